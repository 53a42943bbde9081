"""What makes signal space separation impossible or doubtful, found before any work is done."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Recording, Sensors, Transform
from workbench.core.data.losses import tell_lost_channels
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn
from workbench.core.forward.spheres.fit import head_sphere, sphere_centres
from workbench.core.multipoles.operator import Expansion, SensorArray, Separation, separation
from workbench.core.multipoles.regularisation import brain_power

_TYPICAL_HEAD = np.array([0.0, 0.0, 0.04])
_TOO_NEAR, _NEAR = 0.03, 0.05
_DOUBTFUL_CONDITION, _HOPELESS_CONDITION = 1e3, 1e5
MUCH_DISTORTION = 0.3
_MANY_BAD = 0.1
_GLIMPSES, _GLIMPSE = 3, 500
_WORSE_FIT = 1.05


def spelt(point: Array) -> str:
    return f"({', '.join(str(round(1e3 * each)) for each in point)}) mm"


def check_first_time(sensors: Sensors) -> None:
    if sensors.sss_rank is not None:
        raise InputError(
            f"These data have been through SSS already (rank {sensors.sss_rank}), which left no "
            "outer field or residual to separate. Start from the original recording."
        )


def helmet_centre(array: SensorArray) -> Array:
    return sphere_centres(array.nominal.centres, np.ones((1, len(array.rows))))[0]


def head_centre(sensors: Sensors) -> Array:
    centre = head_sphere(sensors.digitization).centre
    if centre is None:
        warn(f"Too few head points to fit a sphere: the SSS origin is {spelt(_TYPICAL_HEAD)}.")
        return _TYPICAL_HEAD
    return centre


def check_origin(array: SensorArray, origins: Array, what: str, remedy: str) -> None:
    """The inner expansion holds only about `origins` (n, 3; device frame) amid the sensors."""
    centre, sensors = helmet_centre(array), array.nominal.centres
    radius = np.median(np.linalg.norm(sensors - centre, axis=1))
    nearest = min(np.linalg.norm(origins - sensor, axis=1).min() for sensor in sensors)
    if np.linalg.norm(origins - centre, axis=1).max() > radius:
        raise InputError(f"{what} is outside the helmet. {remedy}")
    if nearest < _TOO_NEAR:
        raise InputError(f"{what} is only {nearest * 1e3:.0f} mm from a sensor. {remedy}")
    if nearest < _NEAR:
        warn(f"{what} is only {nearest * 1e3:.0f} mm from a sensor, which distorts brain signals.")


def check_fit(fit: Separation, good: Array) -> None:
    condition = fit.condition
    advice = "Regularise, lower the orders, or check the origin and the bad channels."
    if not condition < _HOPELESS_CONDITION:
        raise InputError(
            f"The {good.sum()} good channels cannot tell the SSS terms apart "
            f"(condition number {condition:.0e}). {advice}"
        )
    if condition > _DOUBTFUL_CONDITION:
        warn(f"SSS will amplify noise: its condition number is {condition:.0f}. {advice}")
    if (~good).mean() > _MANY_BAD:
        warn(f"SSS rebuilds {(~good).sum()} of {len(good)} MEG channels: it will be noisier.")


def distortion(
    array: SensorArray, expansion: Expansion, pose: Transform | None, good: Array, fit: Separation
) -> float:
    """By what share of their amplitude SSS changes the fields of random currents in the brain."""
    amounts = np.sqrt(brain_power(expansion.inner_order))
    fields = (array.weights[:, None] * array.fields(expansion, pose))[good, : len(amounts)]
    kept, brain = fit.kept[: len(amounts)], fields * amounts
    after = fields[:, kept] @ (fit.to_moments @ np.linalg.solve(fit.mixing, brain))
    return float(np.linalg.norm(after - brain) / np.linalg.norm(brain))


def check_distortion(share: float) -> None:
    if share > MUCH_DISTORTION:
        warn(
            f"With these sensors SSS changes typical brain fields by {share:.0%}, since some look "
            "like interference. Lower the outer order, or check the origin."
        )


def glimpses(recording: Recording, rows: Array, segments: Array) -> list[Array]:
    """Short pieces (rows, samples) of stored samples, from across the longest of `segments`."""
    start, stop = segments[np.diff(segments).argmax()]
    length = min(_GLIMPSE, stop - start)
    starts = np.unique(np.linspace(start, stop - length, _GLIMPSES).astype(int))
    return [recording.source.read(at, at + length, rows) for at in starts.tolist()]


def dead_channels(sensors: Sensors, rows: Array, pieces: list[Array]) -> tuple[str, ...]:
    """The unmarked channels that never change in `pieces`. One would spoil all the others."""
    alive = np.any([np.fmax.reduce(each, 1) > np.fmin.reduce(each, 1) for each in pieces], axis=0)
    if alive.mean() < 0.5:  # Then it is the pieces that are empty.
        return ()
    dead = sensors.names_of(rows[~alive & sensors.good[rows]])
    if dead:
        tell_lost_channels(f"Flat or empty, and so rebuilt by SSS: {listing(dead)}.", sensors, dead)
    return dead


def check_calibration(
    array: SensorArray,
    expansion: Expansion,
    pose: Transform | None,
    good: Array,
    pieces: list[Array],
) -> None:
    """Devices of one model have the same names and places, so only the data can tell them apart."""
    changes = [each[good][:, np.isfinite(each[good]).all(axis=0)] for each in pieces]
    changes = [each - each.mean(axis=1, keepdims=True) for each in changes if each.size]
    if not changes:
        return
    data, whole = np.hstack(changes), replace(expansion, information=None)
    calibrated, plain = (
        np.median(np.linalg.norm(fit.residual(data), axis=1))
        for each in (array, replace(array, coils=array.nominal))
        for fit in [separation(each, whole, pose, good)]
    )
    if calibrated > _WORSE_FIT * plain:
        warn(
            "The data fit the sensor model worse with this calibration than without it. "
            "It may be that of another device."
        )
