"""The source montage: one trace for each region of the brain (Scherg and others 2002)."""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.clinical.sources.traces import Band, band_passed, mixed, source_sensors
from workbench.core.data import Array, Recording, Sensors, Transform
from workbench.core.data.modalities import is_eeg
from workbench.core.forward.conductor import Conductor, LeadField, search_region
from workbench.core.noise.whitening import after_sss, fixed_noise, whitener
from workbench.core.record import record

# The centres of the right side's regions, in MNI millimetres, in chains as EEG is read.
_CHAINS = (
    {
        "temp ant": (44, 8, -24),
        "temp mid": (54, -22, -4),
        "temp post": (50, -56, 4),
        "temp base": (42, -38, -22),
    },
    {
        "front pole": (24, 54, 4),
        "front inf": (44, 28, 14),
        "front sup": (28, 20, 48),
        "central inf": (51, -10, 30),
        "central sup": (32, -20, 58),
        "pariet inf": (46, -48, 38),
        "pariet sup": (26, -62, 50),
        "occipital": (30, -84, 8),
    },
)
_MIDLINE = {
    "frontal": (0, 44, 32),
    "premotor": (0, 6, 56),
    "central": (0, -34, 60),
    "parietal": (0, -70, 38),
    "occipital": (0, -86, 8),
}
REGION_CENTRES = {
    f"{side} {name}": (sign * x, y, z)
    for chain in _CHAINS
    for side, sign in (("L", -1), ("R", 1))
    for name, (x, y, z) in chain.items()
} | {f"Mid {name}": centre for name, centre in _MIDLINE.items()}
"""Each trace's name, and its region's centre in MNI millimetres."""

_LEAST_DEPTH = 0.012
_REGULARISATION = 0.2
_STRETCH, _TURN = 0.5, 0.04


def region_centres(mni_to_head: Transform, conductor: Conductor, sensors: Sensors) -> Array:
    """Return the regions' centres (regions, 3) in the head frame, well inside the conductor."""
    centres = mni_to_head.move(np.array(list(REGION_CENTRES.values())) / 1e3, "mni")
    inside = search_region(conductor, sensors)
    for _ in range(4):
        depths, outward = inside.clearance(centres)
        centres = centres - np.maximum(_LEAST_DEPTH - depths, 0)[:, None] * outward
    return centres


def regional_weights(sensors: Sensors, rows: Array, lead: Array) -> tuple[Array, Array]:
    """Return the channels used (m,), and what turns them into currents: (regions, axes, m).

    `lead` (regions, 3, len(rows)) is the field of each region's centre. All regions are solved for
    together, so that each takes its own activity away from the others. A current at a centre comes
    out at about its true size, less where the channels see it badly. MEG alone has two axes.
    """
    white = whitener(sensors, rows, after_sss(sensors, fixed_noise(sensors)))
    lead, matrix = lead[..., np.isin(rows, white.rows)], white.matrix.copy()
    electric = is_eeg(sensors, white.rows)
    for kind in (each for each in (electric, ~electric) if each.any()):  # They count equally.
        matrix[:, kind] /= np.linalg.norm(lead[..., kind] @ matrix[:, kind].T)
    count = 3 if electric.any() else 2
    fields = lead @ matrix.T
    axes = np.linalg.svd(fields, full_matrices=False)[0][..., :count].mT
    # Signs by the head's axes, so that the two sides mirror each other as far as they can.
    axes *= np.where(axes @ [0, 1, 1] < 0, -1, 1)[..., None]
    fields = axes @ fields
    columns = fields.reshape(-1, len(matrix))
    products = columns @ columns.T
    products += _REGULARISATION * products.diagonal().mean() * np.eye(len(columns))
    inverse = np.linalg.solve(products, columns).reshape(fields.shape)
    # With unit gain, faint regions would magnify their neighbours' spikes. Scaled by the root of
    # its gain (Pascual-Marqui 2002), no region outdoes the one at whose centre a current lies.
    gains, turns = np.linalg.eigh(inverse @ fields.mT)
    scales = (turns / np.sqrt(gains.clip(1e-9) * np.median(gains))[:, None]) @ turns.mT
    return white.rows, scales @ inverse @ matrix


@record("strongest-direction")
class StrongestDirection:
    """One trace of each region, from the `axes` channels that it has in `currents`.

    A trace is the current along the direction of its largest deflection within about half a second.
    The direction turns only at the quietest moment of each half second, so no wave is cut.
    """

    currents: Recording
    axes: int

    def read(self, start: int, stop: int, channels: Array) -> Array:
        sfreq, total = self.currents.sfreq, self.currents.n_samples
        cell, turn = max(round(_STRETCH * sfreq), 2), round(_TURN * sfreq / 2) * 2 + 1
        first, last = max((start // cell - 3) * cell, 0), min((stop // cell + 4) * cell, total)
        rows = (np.asarray(channels)[:, None] * self.axes + np.arange(self.axes)).ravel()
        currents = self.currents.read(first, last, rows).reshape(len(channels), self.axes, -1)
        traces = [_along_the_strongest(each, cell, turn) for each in currents]
        return np.array(traces)[:, start - first : stop - first]


def _along_the_strongest(current: Array, cell: int, turn: int) -> Array:
    """The trace (n,) of a `current` (axes, n), whose direction takes `turn` samples to change."""
    known = np.nan_to_num(current)
    power = (known**2).sum(axis=0)
    around = scipy.ndimage.correlate1d(power, np.ones(2 * turn + 1))
    cells = np.pad(around, (0, -len(around) % cell), constant_values=np.inf).reshape(-1, cell)
    cuts = cells.argmin(axis=1) + cell * np.arange(len(cells))
    # A high-pass leaves nothing at a recording's very ends, and so no direction.
    cuts = np.r_[0, cuts[(cuts > turn) & (cuts < len(power) - turn)]]
    moments = np.add.reduceat(known[:, None] * known * power, cuts, axis=2)
    directions = np.linalg.eigh(moments.T)[1][..., -1]
    directions *= np.where(directions.sum(axis=1) < 0, -1, 1)[:, None]
    held = np.repeat(directions, np.diff(np.r_[cuts, len(power)]), axis=0).T
    return (scipy.ndimage.uniform_filter1d(held, turn) * current).sum(axis=0)


def montage_of(
    recording: Recording, rows: Array, conductor: Conductor, mni_to_head: Transform, band: Band
) -> Recording:
    """Return the regions' currents (A·m) within `band` (Hz), from the good channels `rows`."""
    sensors = recording.sensors
    lead = LeadField(conductor, sensors, rows).lead(region_centres(mni_to_head, conductor, sensors))
    used, weights = regional_weights(sensors, rows, lead)
    currents = band_passed(mixed(recording, used, weights.reshape(-1, len(used))), band)
    names = list(REGION_CENTRES)
    sides = {side: tuple(n for n in names if n[0] == side[0]) for side in ("Left", "Right")}
    return replace(
        currents,
        sensors=replace(source_sensors(currents.sensors, names), regions=sides),
        source=StrongestDirection(currents, weights.shape[1]),
        filters=(),
    )
