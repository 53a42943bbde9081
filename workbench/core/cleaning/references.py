"""Regression of the MEG on its reference sensors, which the lead field then shares."""

import zlib
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Coils, Compensation, Recording, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import placed
from workbench.core.data.operators import FIRST_FITTED_GRADE
from workbench.core.data.recording import SampleSource
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, stage, warn
from workbench.core.forward.spheres.fit import sphere_centres
from workbench.core.forward.spheres.sphere import Sphere
from workbench.core.record import record

# By chance, each reference explains one part in so many of any brain signal.
_SAMPLES_PER_REFERENCE = 20
_LEAST_VARIANCE = 1e-12
_FEWEST_FOR_A_HELMET, _DEPTHS = 20, (0.35, 0.6)
_STRONGEST_SOURCE = 200e-9  # A·m, as a root mean square.
# Shares of a source's field: what all weak components may cancel, or else each may touch.
_MOST_CANCELLED, _LARGEST_SHARE = 0.2, 0.05
_GRADES = 30_000  # A file has 15 bits for the grade.


@record("regressed-source")
class RegressedSource:
    """A `SampleSource` whose channels `targets` lose `weights` times the channels `references`.

    Those count from their `levels`. Both lists of rows rise.
    """

    source: SampleSource
    targets: Array
    references: Array
    weights: Array
    levels: Array

    def read(self, start: int, stop: int, channels: Array) -> Array:
        if not (cleaned := np.isin(channels, self.targets)).any():
            return self.source.read(start, stop, channels)
        needed = np.union1d(channels, self.references)
        stored = self.source.read(start, stop, needed)
        seen = stored[np.searchsorted(needed, self.references)] - self.levels[:, None]
        data = stored[np.searchsorted(needed, channels)]
        data[cleaned] -= self.weights[np.searchsorted(self.targets, channels[cleaned])] @ seen
        return data


def regressed(recording: Recording, model: Recording) -> Recording:
    """Return the recording less what its references predict, by least squares in `model`.

    That is the recording itself, perhaps in a narrower band, or an empty room. The weights join
    the sensors' `compensation`, so that what the references see of the brain is modelled too.
    """
    sensors = recording.sensors
    if sensors.sss_rank or model.sensors.sss_rank:
        raise InputError("SSS has removed what the references see. Regress them out before it.")
    if model.averaged > 1:
        raise InputError(
            "These are averages, in which the response itself would be regressed out. Use the "
            "continuous recording, or fit on one."
        )
    targets, references = sensors.of_kind(*MEG, with_bads=True), sensors.of_kind("ref_meg")
    if not (len(references) and len(targets)):
        raise InputError("The recording has no good reference sensor, or no MEG.")
    rows = _rows_in(model.sensors, sensors, np.r_[references, targets])
    is_good = model.sensors.good[rows[: len(references)]]
    references, rows = references[is_good], rows[np.r_[is_good, np.ones(len(targets), bool)]]
    products, levels = _products(model, rows, len(references))
    weights = _weights(products, *_brain_fields(sensors, targets, references))
    source = RegressedSource(recording.source, targets, references, weights, levels)
    compensation = _compensation(sensors, targets, references, weights)
    return replace(recording, source=source, sensors=replace(sensors, compensation=compensation))


def _rows_in(other: Sensors, sensors: Sensors, rows: Array) -> Array:
    names = sensors.names_of(rows)
    if lacking := [name for name in names if other.find(name) is None]:
        raise InputError(f"The recording to fit on lacks the channels {listing(lacking)}.")
    if sensors.grade != other.grade:
        raise InputError(
            "The recording to fit on has another noise compensation. Give it the same."
        )
    return np.array([other.index(name) for name in names])


def _products(model: Recording, rows: Array, count: int) -> tuple[Array, Array]:
    """The covariances (rows, count) with the first `count` of the `rows`, and the means of those.

    Each piece between seams counts about its own mean.
    """
    stored = replace(model, sensors=replace(model.sensors, projections=()))
    products, sums = np.zeros((len(rows), count)), np.zeros(count)
    used, free, pieces = 0, 0, stored.pieces(0, stored.n_samples)
    for start, stop in pieces:
        level, total, length = None, np.zeros(len(rows)), 0
        with stage(start / stored.n_samples, stop / stored.n_samples):
            for block in stored.usable_blocks(start, stop, rows):
                if block.size:  # Offsets can be thousands of times the noise.
                    level = block.mean(axis=1) if level is None else level
                    block -= level[:, None]
                    products += block @ block[:count].T
                    total, length = total + block.sum(axis=1), length + block.shape[1]
        if level is not None:
            products -= np.outer(total, total[:count]) / length
            sums += (level * length + total)[:count]
            used, free = used + length, free + length - 1
    low, high = model.sensors.band or (0.0, model.sfreq / 2)
    independent = free * min(2 * (high - low) / model.sfreq, 1.0)
    if not count or independent < _SAMPLES_PER_REFERENCE * count:
        raise InputError(
            f"About {independent:.0f} independent samples are too few for {count} reference "
            "sensors: brain signals would be regressed out too. Fit on a longer recording."
        )
    return products / free, sums / used


def _brain_fields(
    sensors: Sensors, targets: Array, references: Array
) -> tuple[Array, Array, Array]:
    """The fields (dipoles, channels) of unit dipoles all over the helmet's middle.

    They are those at the `references`, those at the `targets`, and what the vendor's compensation
    takes from the latter. A channel without a place has zeros.
    """
    rows, old = np.r_[references, targets], sensors.compensation
    is_placed = np.isin(rows, np.r_[sensors.placed_references, placed(sensors)])
    centres = sensors.coils.centres[np.intersect1d(targets, placed(sensors))]
    if len(centres) < _FEWEST_FOR_A_HELMET:
        return (
            np.zeros((0, len(references))),
            np.zeros((0, len(targets))),
            np.zeros((0, len(targets))),
        )
    [middle] = sphere_centres(centres, np.ones((1, len(centres))))
    positions = middle + np.vstack([depth * (centres - middle) for depth in _DEPTHS])

    def lead(coils: Coils) -> Array:
        field = Sphere(middle).field(replace(coils, frame="head"))
        return field.lead(positions).reshape(-1, len(coils))

    fields = np.zeros((3 * len(positions), len(rows)))
    fields[:, is_placed] = lead(sensors.coils.pick(rows[is_placed]))
    heard, measured = np.hsplit(fields, [len(references)])
    taken = lead(old.references) @ old.weights[targets].T if old else np.zeros_like(measured)
    lengths = np.linalg.norm(measured, axis=1)
    is_seen = lengths > 0.05 * lengths.max()  # A radial dipole has no field to speak of.
    return heard[is_seen], measured[is_seen], taken[is_seen]


def _weights(products: Array, fields: Array, measured: Array, taken: Array) -> Array:
    """Least squares, without the references' components that would cancel the brain's own signals.

    Quiet references hear the brain, and then predict it. Such a component is weak enough to be a
    brain's, and has weights so large that it takes a share of some source's field.
    """
    count = products.shape[1]
    deviations = np.sqrt(np.diag(products[:count]).clip(0))
    if not deviations.any():
        raise InputError("The reference sensors are flat, so they predict nothing.")
    scale = np.divide(1, deviations, np.zeros(count), where=deviations > 1e-9 * deviations.max())
    values, vectors = np.linalg.eigh(scale[:, None] * products[:count] * scale)
    is_kept = values > _LEAST_VARIANCE * values[-1]
    filters = scale[:, None] * vectors[:, is_kept] / np.sqrt(values[is_kept])
    # Uncorrelated components of unit variance, which differ most in what they hear of a brain.
    heard = fields @ filters
    filters = filters @ np.linalg.eigh(heard.T @ heard)[1]
    heard, patterns = fields @ filters, products[count:] @ filters
    is_weak = np.abs(heard).max(axis=0, initial=0) * _STRONGEST_SOURCE > 1
    heard /= (lengths := np.linalg.norm(measured, axis=1, keepdims=True))
    cancelled = (heard * (measured @ patterns) / lengths)[:, is_weak].sum(axis=1)
    cancelled += (measured * taken / lengths**2).sum(axis=1)  # The fit may only undo the vendor's.
    shares = np.abs(heard).max(axis=0, initial=0) * np.linalg.norm(patterns, axis=0)
    is_brain = is_weak & (shares > _LARGEST_SHARE) & (cancelled.max(initial=0) > _MOST_CANCELLED)
    if is_brain.any():
        note(
            f"{is_brain.sum()} of the references' {len(is_brain)} components may be the brain's "
            "own signals, and were not regressed out."
        )
    return patterns[:, ~is_brain] @ filters[:, ~is_brain].T


def _compensation(
    sensors: Sensors, targets: Array, references: Array, weights: Array
) -> Compensation | None:
    """The vendor's weights and the fitted ones as one table, over all references with a place."""
    known, coils, old = sensors.placed_references, sensors.coils, sensors.compensation
    is_placed = np.isin(references, known)
    if not is_placed.all():
        warn(
            f"The file does not say where {listing(sensors.names_of(references[~is_placed]))} lie, "
            "so models take them to be too far away to see the brain."
        )
    if not is_placed.any():
        return old
    table = np.zeros((len(sensors), len(known)))
    for column in range(len(old.references)) if old else ():
        assert old
        table[:, _place_of(old, column, sensors, known)] += old.weights[:, column]
    # The vendor's table may have compensated the references themselves.
    seen = (references[:, None] == known) - table[references]
    table[targets] += weights @ seen
    # Each fit has a grade of its own, so that no lead field or run of another is taken for it.
    digest = zlib.crc32(np.round(table, 5).astype("<f4").tobytes())
    return Compensation(FIRST_FITTED_GRADE + digest % _GRADES, coils.pick(known), table)


def _place_of(old: Compensation, column: int, sensors: Sensors, rows: Array) -> int:
    """Which of the `rows` is the reference of a table's column."""
    own, coils = old.references, sensors.coils.pick(rows)
    gaps = np.abs(coils.centres - own.centres[column]).sum(axis=1)
    gaps += np.abs(coils.axes - own.axes[column]).sum(axis=(1, 2))
    return int(np.argmin(gaps + (coils.types != own.types[column])))
