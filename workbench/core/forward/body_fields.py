"""Rough fields of the heart, the eyes and the brain, from the helmet's geometry alone."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Literal

import numpy as np

from workbench.core.data import Array, Coils, Sensors, Transform
from workbench.core.data.geometry import tangents, unit
from workbench.core.data.layout import focus, placed
from workbench.core.forward.conductor import LeadField
from workbench.core.forward.spheres.fit import head_sphere
from workbench.core.forward.spheres.sphere import DEFAULT_ORIGIN, Sphere
from workbench.core.noise.subspaces import as_measured

Organ = Literal["heart", "eyes"]

# Corners of boxes around them, from the centre of the head's sphere.
_PLACES = {
    "heart": np.array(list(product((-0.08, 0.04), (-0.03, 0.09), (-0.24, -0.36)))),
    "eyes": np.array(list(product((-0.035, 0.035), (0.065, 0.09), (-0.02, -0.045)))),
}
_PATTERNS = 12
# The eyes are so near the brain that two frontal dipoles fit a blink about as well as they do.
_RIVALRY = {"heart": 1.0, "eyes": 0.5}
_SHELL_RADIUS, _SHELL_CLEARANCE, _SHELL_POINTS = 0.07, 0.025, 300
_LOWEST = -0.3  # The sine of the latitude at which the brain ends.


def with_head(sensors: Sensors) -> tuple[Sensors, Array]:
    """Return the sensors with a head in them, and its centre.

    An unknown head sits in the middle.
    """
    coils = sensors.coils.pick(placed(sensors))
    if sensors.device_to_head is not None:
        fitted = head_sphere(sensors.digitization).centre
        origin = np.array(DEFAULT_ORIGIN) if fitted is None else fitted
        return replace(sensors, needs_sss=False), origin
    pose = np.eye(4)
    pose[:3, 3] = -focus(coils) if len(coils) > 20 else 0.0
    seat = Transform("device", "head", pose)
    return replace(sensors, device_to_head=seat, needs_sss=False), np.zeros(3)


def brain_fields(sensors: Sensors, rows: Array, size: float = 1.0) -> Array:
    """Return the fields (n, 2, rows) of two tangential unit dipoles at n places on a shell.

    They are not projected.

    The shell is 70 mm from the centre of the head's sphere, or 25 mm inside the nearest coil,
    times `size`.
    """
    sensors, origin = with_head(sensors)
    centres = sensors.head_position().move(sensors.coils.centres[placed(sensors)], "device")
    nearest = np.linalg.norm(centres - origin, axis=1).min()
    radius = np.clip(nearest - _SHELL_CLEARANCE, 0.02, _SHELL_RADIUS)
    height = np.linspace(_LOWEST, 1, _SHELL_POINTS, endpoint=False)
    around = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(len(height)))
    radial = np.column_stack([around.real, around.imag, height])
    lead = LeadField(Sphere(origin), sensors, rows).lead(origin + size * radius * radial)
    return tangents(radial) @ lead


def _free_fields(coils: Coils, places: Array) -> Array:
    """The fields (6 places, coils), to a factor each, of current elements and of small loops."""
    offsets = coils.points - places[:, None]
    distances, outward = np.linalg.norm(offsets, axis=2, keepdims=True), unit(offsets)
    facing = (outward * coils.normals).sum(axis=2, keepdims=True)
    elements = np.cross(outward, coils.normals) / distances**2
    loops = (3 * facing * outward - coils.normals) / distances**3
    at_points = np.vstack([elements, loops]).transpose(0, 2, 1) * coils.weights
    return np.add.reduceat(at_points, coils.starts, axis=2).reshape(-1, len(coils))


def share_from(
    organ: Organ, sensors: Sensors, rows: Array, scales: Array
) -> Callable[[Array], float]:
    """Return a function that says how much of a field pattern, from 0 to 1, the organ can produce.

    It is 0 where two cortical dipoles explain more, or for the eyes leave under half as much.
    SSS takes the heart's true shape away, so after it all counts that those dipoles leave, five
    times over. Patterns (rows,) are of the cleaned data, with each channel divided by `scales`
    (rows,).
    """
    seated, origin = with_head(sensors)
    every = placed(sensors)

    def seen(fields: Array) -> Array:
        whole = np.zeros((len(sensors), fields[..., 0].size))
        whole[every] = fields.reshape(-1, len(every)).T
        return as_measured(sensors, whole)[rows].T.reshape(*fields.shape[:-1], -1) / scales

    shells = np.vstack([brain_fields(sensors, every, size) for size in (1.0, 0.75)])
    planes = np.ascontiguousarray(unit(seen(shells)))
    if organ == "heart" and sensors.sss_rank:
        return lambda pattern: min(5 * _left_by_two(planes, unit(pattern)), 1.0)
    places, to_head = origin + _PLACES[organ], seated.head_position()
    fields = _free_fields(sensors.coils.pick(every).transformed(to_head), places)
    if compensation := sensors.compensation:
        references = _free_fields(compensation.references.transformed(to_head), places)
        fields -= references @ compensation.weights[every].T
    patterns = np.linalg.svd(unit(seen(fields)), full_matrices=False)[2][:_PATTERNS]

    def share(pattern: Array) -> float:
        explained = float(((patterns @ unit(pattern)) ** 2).sum())
        # On a few channels both models fit anything, and the tie goes to the organ.
        rival = _left_by_two(planes, unit(pattern))
        return explained if rival > _RIVALRY[organ] * (1 - explained) - 1e-9 else 0.0

    return share


def _left_by_two(fields: Array, pattern: Array) -> float:
    """The power that the best two of the dipoles' unit `fields` (n, 2, channels) leave of a unit
    `pattern`. Each dipole is sought in turn, with the other projected out."""
    other = np.zeros((len(pattern), 0))
    flat, whole = fields.reshape(-1, len(pattern)), fields @ fields.mT + 1e-9 * np.eye(2)
    for _ in range(6):
        rest = pattern - pattern @ other @ other.T
        seen = (flat @ np.column_stack([rest, other])).reshape(len(fields), 2, -1)
        amounts, gram = seen[..., 0], whole - seen[..., 1:] @ seen[..., 1:].mT
        gains = (amounts * np.linalg.solve(gram, amounts[..., None])[..., 0]).sum(axis=1)
        other = np.linalg.qr(fields[gains.argmax()].T)[0]
    return float(rest @ rest - gains.max())
