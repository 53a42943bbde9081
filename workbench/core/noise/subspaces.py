"""The directions that SSS, projections and ICA leave to the data, and so their rank.

Channels are divided by `deviations` (len(rows),) first, so that their units do not matter.
"""

from dataclasses import dataclass

import numpy as np

from workbench.core.data import Array, Covariance, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.modalities import is_eeg
from workbench.core.data.operators import (
    Projection,
    RemovedComponent,
    patterns_on,
    removed_subspace,
)
from workbench.core.multipoles.operator import Expansion, inner_fields, sensor_array, separation
from workbench.core.running.memory import record_cache

FIXED_NOISE = {"grad": 5e-13, "mag": 20e-15, "eeg": 0.2e-6}
# An OPM has about 15 fT/√Hz, where a SQUID has 3.
ON_SCALP_NOISE = FIXED_NOISE | {"mag": 100e-15}
_ROUNDING = 1e-6
# With this share of the channels that SSS used, repeating it gives nearly the same operator.
_NEARLY_ALL = 0.9


def removed_directions(
    sensors: Sensors, rows: Array, deviations: Array, noise: Covariance | None = None
) -> Array:
    """An orthonormal basis (len(rows), k) of what projections and ICA took from data or `noise`.

    Both subtract some amount of their patterns from each sample, whatever rule sets the amount.
    So data and lead field agree exactly once both have lost these directions. The EEG's
    reference is such a subtraction, so its common mode is always among them.
    """
    names = sensors.names_of(rows)
    theirs = (noise.projections, noise.removed) if noise else ((), ())
    projections, removed = map(sensors.own_projections, theirs)
    if electrodes := sensors.names_of(rows[is_eeg(sensors, rows)]):
        projections += (Projection("Reference", electrodes, np.ones((1, len(electrodes)))),)
    projected = removed_subspace(sensors.projections + projections, names)
    directions = np.linalg.qr(projected / deviations[:, None])[0]
    patterns = patterns_on(sensors.removed + removed, names)
    if not patterns.size:
        return directions
    return _range(np.hstack([directions, _unit_columns(patterns / deviations[:, None])]))


@dataclass(frozen=True)
class SssSpace:
    """What SSS left of n scaled channels, less what was removed afterwards.

    `basis` (n, rank) is orthonormal, and `coordinates` (rank, n) gives a field's parts along it.
    If `whole`, that includes SSS itself, which changes a lead field as it changed the data and
    leaves those as they are. A part of the array cannot repeat SSS. `dimensions` is the rank
    before the later removals.
    """

    basis: Array
    coordinates: Array
    whole: bool
    dimensions: int


def sss_space(sensors: Sensors, rows: Array, deviations: Array, removed: Array) -> SssSpace | None:
    """The space of channels `rows` without the directions `removed`. Channels beside MEG are free.

    None if there was no SSS, or its geometry is unknown.
    """
    is_meg = np.isin(rows, sensors.of_kind(*MEG, with_bads=True))
    if not (sensors.sss and is_meg.any() and (model := _model(sensors, tuple(rows[is_meg])))):
        return None
    fields, to_moments = model
    scale = deviations[is_meg]
    inner = _range(_unit_columns(fields / scale[:, None]))
    basis = np.hstack([np.zeros((len(rows), inner.shape[1])), np.eye(len(rows))[:, ~is_meg]])
    basis[is_meg, : inner.shape[1]] = inner
    coordinates = basis.T.copy()
    if to_moments is not None:
        coordinates[: inner.shape[1], is_meg] = (inner.T / scale) @ fields @ (to_moments * scale)
    left = complement(_range(coordinates @ removed))
    return SssSpace(basis @ left, left.T @ coordinates, to_moments is not None, basis.shape[1])


@record_cache(4)
def _model(sensors: Sensors, rows: tuple[int, ...]) -> tuple[Array, Array | None] | None:
    """The kept inner fields (len(rows), k), and the fit (k, len(rows)) if the rows allow it."""
    sss, meg = sensors.sss, sensors.of_kind(*MEG, with_bads=True)
    if not (sss and sensors.coils.counts[meg].all() and np.isfinite(sss.origin).all()):
        return None
    array, kept = sensor_array(sensors), np.asarray(sss.kept, bool)
    pose = sensors.device_to_head  # The expansion has the head's axes, whatever the origin's frame.
    origin = pose.move(sss.origin, "device") if pose and sss.frame == "device" else sss.origin
    expansion = Expansion(origin, sss.inner_order, sss.outer_order)
    fields = inner_fields(array, expansion, pose, kept)[np.searchsorted(meg, rows)]
    if not np.isfinite(fields).all():
        return None
    if len(rows) < _NEARLY_ALL * (sss.channels or len(meg)) or len(rows) <= len(kept):
        return fields, None
    to_moments = separation(array, expansion, pose, np.isin(meg, rows), kept).to_moments
    return fields, to_moments[:, np.searchsorted(np.sort(rows), rows)]


def sss_operator(sensors: Sensors, rows: Array) -> Array | None:
    """What SSS does to the MEG channels `rows`, as a matrix; None if that cannot be rebuilt."""
    inner, to_moments = (sensors.sss and _model(sensors, tuple(rows))) or (None, None)
    return None if inner is None or to_moments is None else inner @ to_moments


def as_measured(sensors: Sensors, fields: Array) -> Array:
    """What SSS, ICA and the projections leave of the `fields` (all channels, n) of sources.

    A removed pattern whose unmixing is unknown stays: ICA takes little of other sources.
    """
    fields, meg = fields.copy(), sensors.of_kind(*MEG, with_bads=True)
    if (operator := sss_operator(sensors, meg)) is not None:
        fields[meg] = operator @ fields[meg]
    for each in sensors.removed:
        rows = [sensors.find(name) for name in each.channels]
        if isinstance(each, RemovedComponent) and None not in rows:
            fields[np.array(rows)] -= each.vectors.T @ (each.unmixing @ fields[np.array(rows)])
    sensors.projector.apply(fields)
    return fields


def eeg_rank(sensors: Sensors, rows: Array | None = None) -> int:
    """The independent signals that models find in electrodes `rows`; by default the good ones."""
    rows = sensors.of_kind("eeg") if rows is None else rows
    return len(rows) and len(rows) - removed_directions(sensors, rows, np.ones(len(rows))).shape[1]


def meg_rank(sensors: Sensors, rows: Array | None = None) -> int:
    """The independent signals that models find in MEG channels `rows`; by default the good ones."""
    rows = sensors.of_kind(*MEG) if rows is None else rows
    if not len(rows):
        return 0
    deviations = np.array([FIXED_NOISE[sensors.kinds[row]] for row in rows])
    removed = removed_directions(sensors, rows, deviations)
    if space := sss_space(sensors, rows, deviations, removed):
        return len(space.coordinates)
    return max(min(len(rows), sensors.sss_rank or len(rows)) - int(removed.shape[1]), 0)


def complement(basis: Array) -> Array:
    """The orthonormal directions (n, n - k) that the orthonormal `basis` (n, k) lacks."""
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]


def _unit_columns(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return columns[:, lengths > 0] / lengths[lengths > 0]


def _range(columns: Array) -> Array:
    basis, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, strengths > _ROUNDING]
