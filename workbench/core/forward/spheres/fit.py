"""Spheres fitted to points and surfaces. Head frame, metres."""

from typing import NamedTuple

import numpy as np

from workbench.core.anatomy.source_spaces.placing import vertex_areas
from workbench.core.data import Array, Digitization, Surface

FEWEST_POINTS = 10
_STRAY = 0.025
_HEAD_RADII = (0.05, 0.13)
# Points that spread less than this across their best plane leave the centre open.
_FLAT = 0.008


class HeadSphere(NamedTuple):
    """The `centre` (3,), None if the points fix none, and how many points were of each kind."""

    centre: Array | None
    used: int
    face: int
    strays: int


def sphere_centres(points: Array, weights: Array) -> Array:
    """Return the centres (k, 3) of the spheres through `points` (n, 3), one a row of `weights`.

    The fit is linear: it minimises the weighted squares of |x - c|² - r².
    """
    middle = points.mean(axis=0)
    design = np.column_stack([2 * (points - middle), np.ones(len(points))])
    normal = (weights @ (design[:, :, None] * design[:, None]).reshape(-1, 16)).reshape(-1, 4, 4)
    right = weights @ (design * ((points - middle) ** 2).sum(axis=1, keepdims=True))
    return middle + (np.linalg.pinv(normal) @ right[:, :, None])[:, :3, 0]


def surface_centre(surface: Surface, chosen: Array | bool = True) -> Array:
    """Return the centre (3,) of the sphere that fits a surface, or its `chosen` vertices.

    On a small patch the linear fit favours small spheres, so Gauss-Newton steps on the true
    distances follow it.
    """
    areas = vertex_areas(surface) * chosen
    centre, roots = sphere_centres(surface.xyz, areas[None])[0], np.sqrt(areas)[:, None]
    for _ in range(30):
        offsets = surface.xyz - centre
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        design = np.hstack([offsets / distances, np.ones_like(distances)])
        shift = np.linalg.lstsq(design * roots, distances * roots)[0][:3, 0]
        centre = centre + shift
        if np.linalg.norm(shift) < 1e-6:
            break
    return centre


def head_sphere(digitization: Digitization | None) -> HeadSphere:
    """Fit the scalp points and electrodes, without those on the face and the strays."""
    points = digitization.of("scalp", "electrode") if digitization else np.empty((0, 3))
    points = points[np.isfinite(points).all(axis=1)]
    face = (points[:, 1] > 0) & (points[:, 2] < 0)
    points = points[~face]
    if len(points) < FEWEST_POINTS:
        return HeadSphere(None, len(points), int(face.sum()), 0)
    # From a typical head, so that far strays have no say even in the first round.
    centre, used = np.array([0.0, 0.0, 0.04]), np.ones(len(points), bool)
    for done in range(10):
        distances, before = np.linalg.norm(points - centre, axis=1), used
        radius = np.median(distances[used])
        used = np.abs(distances - radius) < _STRAY
        if used.sum() < FEWEST_POINTS or (done and np.array_equal(used, before)):
            break
        centre = sphere_centres(points, used[None] * 1.0)[0]
    sound = (
        used.sum() >= FEWEST_POINTS
        and _HEAD_RADII[0] < radius < _HEAD_RADII[1]
        and np.linalg.eigvalsh(np.cov(points[used].T))[0] > _FLAT**2
    )
    return HeadSphere(
        centre if sound else None, int(used.sum()), int(face.sum()), int((~used).sum())
    )
