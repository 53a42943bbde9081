"""Homogeneous field correction: projecting out the fields of far sources, known from geometry.

Tierney et al. 2021 for the uniform field, and 2022 for its gradients.
"""

from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Projection, Sensors
from workbench.core.data.geometry import unit
from workbench.core.data.layout import focus, placed
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn
from workbench.core.multipoles.basis import component_count, degrees_and_orders, multipole_fields

STANDING_OUT = 40.0
"""The `outer_excess` from which a field is the room's."""
_PREFIX = "HFC: "  # As mne names them, so that each program knows the other's.
_CHANNELS_PER_TERM = 3
# A channel whose residual is this many times the median has no say in the fit.
_STRAY, _ROUNDS = 3.0, 6


def is_homogeneous(projection: Projection) -> bool:
    return projection.name.startswith(_PREFIX)


def is_corrected(sensors: Sensors) -> bool:
    return any(is_homogeneous(each) and each.enabled for each in sensors.projections)


def magnetometers(sensors: Sensors) -> Array:
    """Return the rows of the magnetometers with known coils, bad ones included.

    Gradiometers, axial ones too, are blind to a uniform field.
    """
    rows = placed(sensors)
    if not len(rows):
        return rows
    coils = sensors.coils.pick(rows)
    return rows[np.minimum.reduceat(coils.weights, coils.starts) > 0]


def outer_patterns(sensors: Sensors, rows: Array, order: int) -> Array:
    """Return what channels `rows` read of each outer term up to `order`, as unit rows (k, rows)."""
    centre = focus(sensors.coils.pick(placed(sensors)))
    return unit(multipole_fields(sensors.coils.pick(rows), centre, 0, order).T)


def highest_order(channels: int) -> int:
    """Return the highest order, up to 3, that leaves most of so many channels to the brain."""
    return sum(_CHANNELS_PER_TERM * component_count(order) <= channels for order in (1, 2, 3))


def with_correction(sensors: Sensors, order: int) -> Sensors:
    """Return the sensors with a projection for each outer term up to `order`.

    These replace an earlier correction, unless that has been applied for good.
    """
    rows = magnetometers(sensors)
    _check(sensors, int(sensors.good[rows].sum()), order)
    if len(unplaced := np.setdiff1d(sensors.of_kind("mag"), placed(sensors))):
        names = sensors.names_of(unplaced)
        warn(f"Marked bad, since they cannot be corrected without a place: {listing(names)}.")
        sensors = sensors.with_bads(names)
    kept = [each for each in sensors.projections if each.applied or not is_homogeneous(each)]
    terms = zip(*degrees_and_orders(order), outer_patterns(sensors, rows, order), strict=True)
    made = [
        Projection(f"{_PREFIX}l={degree} m={m}", sensors.names_of(rows), pattern[None])
        for degree, m, pattern in terms
    ]
    return replace(sensors, projections=(*kept, *made))


def _check(sensors: Sensors, count: int, order: int) -> None:
    if not count:
        raise InputError(
            "Homogeneous field correction needs magnetometers whose places and directions are "
            "known, and these data have none. Gradiometers do not see a uniform field."
        )
    if sensors.sss_rank or sensors.compensation:
        done = "SSS" if sensors.sss_rank else "Compensation by reference sensors"
        raise InputError(f"{done} has removed the uniform field already. Leave this step out.")
    if order > highest_order(count):
        terms = component_count(order)
        raise InputError(
            f"Order {order} removes {terms} field patterns, which would leave little of the "
            f"brain's signal in {count} good magnetometers. It needs {_CHANNELS_PER_TERM * terms}."
        )


def outer_excess(sensors: Sensors, data: Array, order: int) -> float:
    """Return how far the outer terms of this `order` stand out in `data` (all channels, samples).

    That is their power for each pattern, over that of the patterns which no term up to it has.
    """
    rows = np.intersect1d(magnetometers(sensors), sensors.of_kind("mag"))
    rows = rows[np.isfinite(data[rows]).all(axis=1)]
    if order > highest_order(len(rows)):
        return 0.0
    basis = np.linalg.qr(outer_patterns(sensors, rows, order).T, mode="complete")[0]
    powers = (basis.T @ data[rows]).var(axis=1)
    first, stop = component_count(order - 1), component_count(order)
    return float(powers[first:stop].mean() / (powers[stop:].mean() or np.inf))


def without_outer_fields(data: Array, patterns: Array) -> Array:
    """Return `data` (channels, samples) less the fields `patterns` (k, channels), and its means.

    Unlike a projection, this keeps a faulty channel's fault to itself: the fields are fitted to the
    channels that agree with each other. Flat channels stay flat.
    """
    data = np.where(np.isfinite(data).all(axis=1, keepdims=True), data, 0.0)
    live = np.ptp(data, axis=1) > 0
    data = (data - data.mean(axis=1, keepdims=True)) * live[:, None]
    if not live.any():
        return data
    products, used = data @ data.T, live
    for _ in range(_ROUNDS):
        rest = np.eye(len(data))
        rest[:, used] -= patterns.T @ np.linalg.pinv(patterns[:, used].T)
        sizes = np.sqrt(np.vecdot(rest @ products, rest).clip(0))
        used = live & (sizes <= _STRAY * np.median(sizes[live]))
    return rest @ data * live[:, None]
