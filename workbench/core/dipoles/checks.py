"""Reasons to doubt a dipole fit. Each becomes a warning that says what to do."""

from dataclasses import dataclass

import numpy as np

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Array, Digitization, Dipoles, Evoked, Surface
from workbench.core.data.geometry import unit
from workbench.core.data.layout import is_on_scalp, placed
from workbench.core.data.modalities import (
    is_eeg,
    usual_kinds,
    without_common_mode,
)
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.errors import listing
from workbench.core.feedback import warn
from workbench.core.forward.heads.placed_head import PlacedHead
from workbench.core.forward.spheres.fit import head_sphere
from workbench.core.noise.broken_channels import (
    BROKEN_RATIO,
    NEIGHBOURS,
    broken_channels,
    electrode_neighbours,
)
from workbench.core.noise.whitening import FEWEST_QUIET
from workbench.core.running.memory import record_cache

_FEWEST_CHANNELS = 20
# Of a dipole's power. One lobe's channels hold a third to a half of that of a source beneath them.
_LEAST_COVERED = 0.2
# Of the power in the first half of a baseline. Slow noise alone reaches about five times that.
_RISEN, _STILL_QUIET = 15.0, 3.0
_DENSE_CAP = 50  # Among fewer electrodes, a shallow source may show in one alone.
_LONE_SIZE = 10.0  # Standard deviations of the noise.
# In white noise the best dipole of a whole head rarely lowers chi2 by more than this.
_CHANCE_CHI2 = 30.0
# Head points further than this angle from a dipole say nothing of the scalp above it.
_NEAR_COSINE = np.cos(np.radians(25))


@dataclass(frozen=True)
class Limits:
    """Where the warnings begin. No paper gives these, so a site may set its own."""

    centre_mm: float = 15
    boundary_mm: float = 1
    scalp_mm: float = 5
    largest_nam: float = 1000
    one_channel_percent: float = 50
    residual_dipolar_percent: float = 33
    residual_field_percent: float = 10


_USUAL = Limits()


def has_offsets(evoked: Evoked, rows: Array | None = None) -> bool:
    """Whether an average has no baseline, and most of its MEG or EEG is off zero before time 0."""
    if evoked.baseline:
        return False
    sensors = evoked.sensors
    rows = sensors.of_kind(*usual_kinds(sensors)) if rows is None else rows[sensors.good[rows]]
    before = evoked.data[rows][:, evoked.times < 0]
    if before.shape[1] < 10 or not len(before):
        return False
    before, electric = without_common_mode(sensors, rows, before), is_eeg(sensors, rows)
    off = np.abs(before.mean(axis=1)) > before.std(axis=1)
    return any(2 * off[kind].sum() > kind.sum() for kind in (electric, ~electric))


def quiet_baseline(evoked: Evoked, rows: Array) -> tuple[float, float] | None:
    """The part (s) of the baseline before the EEG among `rows` rises, if it does so within it.

    It does where the events mark a peak, as those of spikes do.
    """
    rows = rows[is_eeg(evoked.sensors, rows) & evoked.sensors.good[rows]]
    begin, end = evoked.baseline or (evoked.start, 0.0)
    within = np.flatnonzero((evoked.times >= begin - 1e-6) & (evoked.times <= end + 1e-6))
    if len(rows) < 2 or len(within) < 2 * FEWEST_QUIET or abs(end) > 1.5 / evoked.sfreq:
        return None
    data, half = (
        without_common_mode(evoked.sensors, rows, evoked.data[rows][:, within]),
        len(within) // 2,
    )
    power = ((data - data[:, :half].mean(axis=1, keepdims=True)) ** 2).mean(axis=0)
    usual = power[:half].mean()
    if not power[-1] > _RISEN * usual:
        return None
    last = max(int(np.flatnonzero(power <= _STILL_QUIET * usual)[-1]), half)
    return float(evoked.times[within[0]]), float(evoked.times[within[last]])


def check_data(evoked: Evoked, rows: Array, broken: dict[int, str] | None = None) -> None:
    """Warn about data that would mislead a fit to the channels `rows`. `broken` is what
    `broken_channels` found, if it has run."""
    if len(rows) < _FEWEST_CHANNELS:
        warn(f"Only {len(rows)} channels were fitted; use at least {_FEWEST_CHANNELS}.")
    for row, reason in (broken_channels(evoked, rows) if broken is None else broken).items():
        if row in rows:
            warn(
                f"{evoked.sensors.names[row]} looks broken ({reason}) but is not marked bad, "
                "and may rule the fit. Mark it bad and fit again."
            )
    if has_offsets(evoked, rows):
        warn("Most channels have an offset before the stimulus. Give a baseline to remove it.")
    if is_on_scalp(evoked.sensors) and _has_room_field(evoked, rows):
        warn("The room's field rules these channels, and lowers g. Remove it first, with hfc.")


def _has_room_field(evoked: Evoked, rows: Array) -> bool:
    """Whether a uniform field explains most of the average, before the stimulus too."""
    rows = np.intersect1d(rows, placed(evoked.sensors))
    data = np.nan_to_num(evoked.data[rows])
    uniform = np.linalg.qr(evoked.sensors.coils.axes[rows, 2])[0]
    explained = ((uniform.T @ data) ** 2).sum(axis=0) > 0.9 * (data**2).sum(axis=0)
    return len(rows) >= _FEWEST_CHANNELS and bool(explained.mean() > 0.5)


def ruling_channels(dipoles: Dipoles, fitter: DipoleFitter, limits: Limits) -> dict[int, Array]:
    """The rows of channels that alone hold most of a dipole's field, in units of the noise, each
    with the dipoles (n,) that it rules."""
    if dipoles.patterns is None:
        return {}
    power = (dipoles.patterns[:, fitter.rows] / fitter.whitener.deviations) ** 2
    share = limits.one_channel_percent / 100
    if is_on_scalp(fitter.sensors):  # A shallow source does give one such sensor most of its field.
        share += (1 - share) * 0.6
    ruled = power.max(axis=1) > share * power.sum(axis=1)
    rulers = fitter.rows[power.argmax(axis=1)]
    return {int(row): ruled & (rulers == row) for row in np.unique(rulers[ruled])}


def lone_channels(fitter: DipoleFitter, data: Array) -> dict[int, int]:
    """The rows of fitted channels that stand far out from all their neighbours in a column of
    `data` (all channels, n), each with the first such column. A brain's field never does."""
    electric, deviations = is_eeg(fitter.sensors, fitter.rows), fitter.whitener.deviations
    found = _lone_coils(fitter, fitter.rows[~electric], deviations[~electric], data)
    if electric.sum() >= _DENSE_CAP:
        found |= _lone_electrodes(fitter, fitter.rows[electric], deviations[electric], data)
    return found


def _lone_electrodes(
    fitter: DipoleFitter, rows: Array, deviations: Array, data: Array
) -> dict[int, int]:
    rows, near = electrode_neighbours(fitter.sensors, rows)
    if not len(rows):
        return {}
    sizes = np.abs(data[rows] - np.median(data[rows][near], axis=1))
    loudest, columns = sizes.argmax(axis=0), np.arange(data.shape[1])
    nearby = sizes[near[loudest], columns[:, None]].max(axis=1)
    lone = sizes.max(axis=0) > np.maximum(_LONE_SIZE * np.median(deviations), BROKEN_RATIO * nearby)
    return dict(zip(rows[loudest[lone]].tolist()[::-1], columns[lone].tolist()[::-1], strict=True))


def _lone_coils(
    fitter: DipoleFitter, rows: Array, deviations: Array, data: Array
) -> dict[int, int]:
    if len(rows) <= NEIGHBOURS or fitter.sensors.sss:
        return {}
    sizes = np.abs(data[rows]) / deviations[:, None]
    columns = np.flatnonzero(sizes.max(axis=0) > _LONE_SIZE)
    if not len(columns):
        return {}
    loudest, centres = sizes[:, columns].argmax(axis=0), fitter.sensors.coils.centres[rows]
    apart = np.vecdot(centres, centres) - 2 * centres[loudest] @ centres.T  # In the right order.
    apart[np.arange(len(loudest)), loudest] = np.inf
    nearby = sizes[np.argpartition(apart, NEIGHBOURS)[:, :NEIGHBOURS], columns[:, None]]
    lone = sizes[loudest, columns] > BROKEN_RATIO * nearby.max(axis=1)
    return dict(zip(rows[loudest[lone]].tolist()[::-1], columns[lone].tolist()[::-1], strict=True))


def check_dipoles(dipoles: Dipoles, fitter: DipoleFitter, limits: Limits = _USUAL) -> None:
    """Warn about fitted dipoles that no brain would hold."""
    for row, ruled in ruling_channels(dipoles, fitter, limits).items():
        warn(
            f"{_which(dipoles, ruled)} ruled by {fitter.sensors.names[row]}, which holds over "
            f"{limits.one_channel_percent:g}% of the modelled signal. Look at that channel; if "
            "it is faulty, mark it bad and fit again."
        )
    at_edge = fitter.lattice.outside(dipoles.position, limits.boundary_mm / 1e3)
    central = np.linalg.norm(dipoles.position - dipoles.origin, axis=1) < limits.centre_mm / 1e3
    for affected, trouble in [
        (
            at_edge & (fitter.position is None),
            "at the boundary of the search: the best fit would lie outside the brain",
        ),
        (
            central & (fitter.modality == "meg"),
            f"within {limits.centre_mm:g} mm of the head model's centre, where MEG is nearly blind",
        ),
        (
            dipoles.amplitude > limits.largest_nam / 1e9,
            f"stronger than {limits.largest_nam:g} nAm, which is implausible for a brain source",
        ),
    ]:
        if affected.any():
            warn(f"{_which(dipoles, affected)} {trouble}. Check the time, channels and head model.")
    is_free_meg = fitter.position is None and fitter.modality == "meg"
    if is_free_meg and (third := dipoles.free == fitter.whitener.rank - 3).any():
        warn(
            f"{_which(dipoles, third)} where the head model lets the moment take a third "
            "direction, with which a deep dipole can imitate other sources. Compare with a fit "
            "in a sphere."
        )


def check_coverage(dipoles: Dipoles, fitter: DipoleFitter) -> None:
    """Warn if the selected MEG channels see only the fringe of a dipole's field.

    g counts those channels alone, so it stays high while the place may be centimetres off.
    """
    if dipoles.patterns is None or fitter.modality != "meg" or fitter.position is not None:
        return
    shares, has_peak = [], np.zeros(len(dipoles), bool)
    for rows in map(fitter.sensors.of_kind, ("mag", "grad")):
        if (fitted := np.isin(rows, fitter.rows)).any():
            power = dipoles.patterns[:, rows] ** 2
            shares.append(power[:, fitted].sum(axis=1) / power.sum(axis=1).clip(1e-300))
            has_peak |= fitted[power.argmax(axis=1)]
    if shares and (aside := ~has_peak & (np.mean(shares, axis=0) < _LEAST_COVERED)).any():
        warn(
            f"{_which(dipoles, aside)} away from the selected channels, which see only the edge "
            "of the field. Select the channels over both of its extrema, and fit again."
        )


def check_inside(dipoles: Dipoles, fitter: DipoleFitter, limits: Limits = _USUAL) -> None:
    """Warn about dipoles outside the brain, by the inner skull, the scalp or the head points."""
    model = fitter.head
    is_own = model.anatomy and not (model.adapts and model.anatomy.is_template)
    head = model.anatomy and model.head_to_mri and PlacedHead(model.anatomy, model.head_to_mri)
    head = head if is_own else None
    surfaces, margin = head.anatomy.surfaces if head else {}, limits.scalp_mm / 1e3
    shallow = f"beyond the {{}} or less than {limits.scalp_mm:g} mm under it"
    if head and (known := [name for name in ("inner_skull", "scalp") if name in surfaces]):
        places = head.head_to_mri.move(dipoles.position, "head")
        depths = _index(surfaces[known[0]]).clearance(places)[0]
        if known[0] == "scalp":
            outside, where = depths < margin, shallow.format("scalp")
        else:
            outside, where = depths < -1e-4, "beyond the inner skull"
    else:
        outside = _scalp_depths(fitter.sensors.digitization, dipoles.position) < margin
        where = shallow.format("digitised scalp")
    if outside.any():
        warn(
            f"{_which(dipoles, outside)} outside the brain: {where}. Look for an artefact at that "
            "time, and check the head position and the head model."
        )


@record_cache(1)
def _index(surface: Surface) -> MeshIndex:
    return MeshIndex(surface)


def _scalp_depths(digitization: Digitization | None, positions: Array) -> Array:
    """How far `positions` (n, 3) lie under the head points; infinite if there are too few."""
    centre = head_sphere(digitization).centre
    if digitization is None or centre is None:
        return np.full(len(positions), np.inf)
    points = digitization.of("scalp", "electrode") - centre
    points = points[np.isfinite(points).all(axis=1)]
    radii, cosines = np.linalg.norm(points, axis=1), unit(positions - centre) @ unit(points).T
    nearest = np.argpartition(-cosines, 3, axis=1)[:, :3]  # The median of three ignores a stray.
    covered = cosines.max(axis=1) > _NEAR_COSINE
    scalp = np.where(covered, np.median(radii[nearest], axis=1), np.median(radii))
    return scalp - np.linalg.norm(positions - centre, axis=1)


def check_residual(
    dipoles: Dipoles, fitter: DipoleFitter, data: Array, limits: Limits = _USUAL
) -> None:
    """Warn if one more dipole would explain much of what each leaves of `data` (channels, n)."""
    least = limits.residual_field_percent / 100
    poor = np.flatnonzero(1 - dipoles.g > least)
    if not len(poor):
        return
    white = fitter.whiten(data[:, poor], dipoles.time[poor])
    explained = np.empty(len(poor))
    for at in range(0, len(poor), 256):
        part, rows = slice(at, at + 256), poor[at : at + 256]
        if fitter.modality == "both" and dipoles.patterns is not None:  # They have the EEG's gain.
            fields = dipoles.amplitude[rows, None] * dipoles.patterns[rows]
            model = fitter.whitener(fields[:, fitter.rows])
        else:
            model = (dipoles.moment[rows, None] @ fitter.field.lead(dipoles.position[rows]))[:, 0]
        explained[part] = fitter.lattice.scan(white[part] - model).max(axis=0)
    dipolar = np.zeros(len(dipoles), bool)
    dipolar[poor] = (
        (explained > limits.residual_dipolar_percent / 100 * dipoles.chi2[poor])
        & (explained > least * (white**2).sum(axis=1))
        & (explained > _CHANCE_CHI2)
    )
    if dipolar.any():
        warn(
            f"{_which(dipoles, dipolar)} not the whole field: the residual still looks dipolar. "
            "Select the channels around one pattern, or add a dipole in a multi-dipole model."
        )


def _which(dipoles: Dipoles, affected: Array) -> str:
    if all(names := [dipoles.review(row).name for row in np.flatnonzero(affected).tolist()]):
        return f"{listing(names)} {'is' if len(names) == 1 else 'are'}"
    first = f"{dipoles.time[affected][0] * 1e3:z.1f} ms"
    if affected.sum() == 1:
        return f"The dipole at {first} is"
    return f"{affected.sum()} of {len(dipoles)} dipoles, the first at {first}, are"
