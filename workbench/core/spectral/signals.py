"""Sensors, regions or dipoles as fixed linear filters on the channels, for single trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.core.data import Array, Covariance, DipoleModel, Dipoles, Evoked, Region, Sensors
from workbench.core.data.estimate import CURRENT
from workbench.core.data.kinds import KINDS
from workbench.core.data.layout import Flattening, knows_sides, placed
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.models.draft import seeds
from workbench.core.dipoles.models.model import check_sources, search_of
from workbench.core.dipoles.models.search import ALIKE, likeness, unmixing
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn
from workbench.core.forward.conductor import Conductor
from workbench.core.imaging.minimum_norm.operator import LinearOperator
from workbench.core.imaging.regions.waveforms import aligned_weights

# An adult's head from above, in the head frame.
_HEAD_CENTRE, _HEAD_RADIUS = np.array([0.0, 0.01]), 0.09
_SI_UNITS = {"fT/cm": "T/m", "fT": "T", "µV": "V", "nAm": "Am"}


@dataclass(frozen=True)
class Signals:
    """The k signals that are followed in single trials: sensors, regions or dipoles.

    They are `filters` (k, len(rows)) times the channels `rows`, or else those channels.
    `kind` is "sensors", "regions" or "dipoles", and `units` are SI. `places` (k, 2) are on a head
    of radius 1 seen from above, x to the subject's right and y forward; NaN if unknown. `notes`
    name the head model and the noise of the filters.
    """

    kind: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    places: Array
    rows: Array
    filters: Array | None = None
    notes: tuple[str, ...] = ()

    def read(self, trials: Evoked) -> Array:
        """Return the accepted trials (trials, k, samples), less their means, as float32."""
        return _filtered(trials, self.rows, self.filters, self.names)


def _filtered(trials: Evoked, rows: Array, filters: Array | None, names: Sequence[str]) -> Array:
    epochs = trials.epochs
    assert epochs
    accepted = epochs.accepted
    out = np.empty((len(accepted), len(names), epochs.length), np.float32)
    rising, order = np.unique(rows, return_inverse=True)
    for number, trial in enumerate(epochs.each(accepted, rising)):
        values = trial[order] if filters is None else filters @ trial[order]
        # An offset would use up the precision, and leak into short wavelets.
        out[number] = values - values.mean(axis=1, keepdims=True)
    if lost := np.flatnonzero(~np.isfinite(out).all(axis=(0, 2))).tolist():
        raise InputError(
            f"The trials of {listing(dict.fromkeys(names[k] for k in lost))} are not all numbers. "
            "Mark the broken channels or spans bad."
        )
    return out


def _from_above(points: Array) -> Array:
    return (points[:, :2] - _HEAD_CENTRE) / _HEAD_RADIUS


def sensor_signals(sensors: Sensors, rows: Array) -> Signals:
    places = np.full((len(sensors), 2), np.nan)
    if sensors.electrodes:
        places = _from_above(sensors.electrodes.xyz)
    if len(coils := placed(sensors)) and knows_sides(sensors):
        flat = Flattening(sensors)(sensors.coils.centres[coils])
        places[coils] = 0.94 * flat / max(np.linalg.norm(flat, axis=1).max(), 1.0)
    units = tuple(_SI_UNITS.get(KINDS[sensors.kinds[row]].unit, "") for row in rows)
    return Signals("sensors", sensors.names_of(rows), units, places[rows], rows)


def region_signals(
    operator: LinearOperator, regions: Sequence[Region], trials: Sequence[Evoked]
) -> Signals:
    """The mean current of each region, with that of opposite banks turned the same way.

    A lattice has no normals: there the direction is the strongest one in the `trials`.
    """
    problem, normals = operator.problem, operator.sources.normals
    names = tuple(each.name for each in regions)
    if normals is None:
        means = [np.average(operator.kernel[each.rows], 0, each.weights) for each in regions]
        filters = _along_strongest(np.array(means) @ problem.whitener, problem.rows, trials, names)
    else:
        white = []
        for each in regions:
            weights = aligned_weights(normals[each.rows], each.weights)[:, None]
            along = weights if operator.fixed else weights * normals[each.rows]
            white.append(np.tensordot(along, operator.kernel[each.rows], 2))
        filters = np.array(white) @ problem.whitener
    positions = problem.forward.positions
    centres = np.array([np.average(positions[each.rows], 0, each.weights) for each in regions])
    units = (CURRENT,) * len(names)
    return Signals("regions", names, units, _from_above(centres), problem.rows, filters)


def _along_strongest(
    vectors: Array, rows: Array, trials: Sequence[Evoked], names: Sequence[str]
) -> Array:
    """Filters (k, 3, channels) for vectors, reduced to (k, channels)."""
    scatter = np.zeros((len(vectors), 3, 3))
    for each in trials:
        for trial in _filtered(each, rows, np.vstack(list(vectors)), list(np.repeat(names, 3))):
            moments = trial.reshape(len(vectors), 3, -1).astype(float)
            scatter += moments @ moments.mT
    directions = np.linalg.eigh(scatter)[1][:, :, -1]
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], 1)
    return np.einsum("ki,kic->kc", directions * np.sign(largest), vectors)


def dipole_signals(
    sensors: Sensors,
    rows: Array,
    given: Sequence[Dipoles | DipoleModel],
    conductor: Conductor,
    noise: Covariance,
) -> Signals:
    """The moments of dipoles that are fitted together, so that none leaks into another."""
    sources, enabled, _ = seeds(given)
    if not enabled.any():
        raise InputError("Every dipole is rejected or switched off. Give others.")
    tables = [each.dipoles if isinstance(each, DipoleModel) else each for each in given]
    origins = np.vstack([each.origin for each in tables])
    origins = origins[np.isfinite(origins).all(axis=1)]
    if (np.linalg.norm(origins - conductor.origin, axis=1) > 0.001).any():
        warn("Some dipoles were fitted in a head model with another origin. Give the same one.")
    own = {
        each.position[row].tobytes(): each.review(row).name
        for each in tables
        for row in range(len(each))
    }
    names = [own[xyz.tobytes()] for xyz in sources.positions]
    names = [
        f"{name} ({k + 1})" if name and names.count(name) > 1 else name or f"Dipole {k + 1}"
        for k, name in enumerate(names)
        if enabled[k]
    ]
    fitter, sources = DipoleFitter(sensors, rows, conductor, noise, 1), sources.pick(enabled)
    check_sources(fitter, sources)
    fields = search_of(fitter).fields(sources)
    if len(mixed := np.flatnonzero(likeness(fields) > ALIKE)):
        warn(
            f"The fields of {listing(names[k] for k in mixed)} can hardly be told from the "
            "others', so their waveforms share their noise. Leave one out."
        )
    filters = unmixing(fields).T @ fitter.whitener.matrix
    units, places = (CURRENT,) * len(names), _from_above(sources.positions)
    return Signals("dipoles", tuple(names), units, places, fitter.rows, filters)
