"""A white surface blown up until its sulci lie open, then into a sphere (Fischl, 1999)."""

import numpy as np

from workbench.core.anatomy.cortex.reconstruction.sheet import ClosedSheet, dots, units
from workbench.core.data import Array
from workbench.core.feedback import checkpoint

_INFLATING, _ROUNDING = 160, 300
_MOMENTUM = 0.9
_EVENINGS, _MEMORY, _GAIN = 30, 0.95, 0.3
_MOST_UNFOLDINGS = 12


def _size(sheet: ClosedSheet, xyz: Array) -> tuple[Array, float]:
    areas = sheet.areas(xyz)
    return areas @ xyz / areas.sum(), float(np.sqrt(areas.sum()))


def inflated(sheet: ClosedSheet, white: Array) -> tuple[Array, Array]:
    """Return the inflated vertices (n, 3), centred on 0 and with the area of `white`, and the depth
    (n,): how far each moved outwards, less the mean."""
    from workbench.core.anatomy.cortex.reconstruction.sheet_kernels import spring_forces

    centre, size = _size(sheet, white)
    xyz, rests = white - centre, sheet.side_lengths(white)
    speed, forces, depth = np.zeros(xyz.shape), np.zeros(xyz.shape), np.zeros(len(xyz))
    for _ in range(_INFLATING // 5):
        checkpoint()
        before, normals = xyz.copy(), sheet.normals(xyz)
        for _ in range(5):
            spring_forces(xyz, sheet.mean.indptr, sheet.mean.indices, rests, 0.5, forces)
            speed *= _MOMENTUM
            speed += forces
            xyz += speed
        depth += dots(xyz - before, normals)
        centre, shrunken = _size(sheet, xyz)
        xyz = (xyz - centre) * (size / shrunken)
    return sheet.smoothed(xyz, 30), depth - depth.mean()


def folded(sheet: ClosedSheet, sphere: Array) -> Array:
    """Return which triangles of a unit sphere face inwards."""
    a, b, c = (sphere[corners] for corners in sheet.triangles.T)
    return dots(a, np.cross(b, c)) <= 0


def unfolded_sphere(sheet: ClosedSheet, sphere: Array) -> Array:
    """Return the unit sphere, smoothed around any triangles that face inwards."""
    for attempt in range(_MOST_UNFOLDINGS):
        checkpoint()
        if not (wrong := folded(sheet, sphere)).any():
            break
        corners = np.bincount(sheet.triangles[wrong].ravel(), minlength=len(sphere)) > 0
        sphere = units(sheet.spanned(sphere, sheet.grown(corners, attempt + 1)))
    return sphere


def rounded(sheet: ClosedSheet, inflated: Array) -> Array:
    """Return a unit vector (n, 3) for each vertex, so that the triangles cover the sphere."""
    xyz, speed = inflated.copy(), np.zeros(inflated.shape)
    for _ in range(_ROUNDING // 20):
        checkpoint()
        # Smoothing alone would end in a needle, so each axis is given the same spread.
        xyz -= xyz.mean(axis=0)
        spreads, axes = np.linalg.eigh(xyz.T @ xyz / len(xyz))
        evening = axes / np.sqrt(3 * spreads) @ axes.T
        xyz, speed = xyz @ evening, speed @ evening
        for _ in range(20):
            speed *= 0.97
            speed += sheet.mean @ xyz
            speed -= xyz
            xyz += speed
    return units(xyz)


def evened(sheet: ClosedSheet, sphere: Array, areas: Array) -> Array:
    """Return the unit sphere with each vertex's share of it nearer to its share of `areas` (n,).

    The sides are springs, and are made stiffer where the sphere is stretched.
    """
    springs, stiffness, speed = sheet.mean.copy(), np.ones(len(areas)), np.zeros(sphere.shape)
    tails = np.repeat(np.arange(len(areas)), np.diff(springs.indptr))
    wanted = sheet.smoothed(areas, 3) * (4 * np.pi / areas.sum())
    for _ in range(_EVENINGS):
        checkpoint()
        stretch = (sheet.smoothed(sheet.areas(sphere), 3) / wanted).clip(0.1, 10)
        stiffness = stiffness**_MEMORY * stretch**_GAIN
        springs.data = np.sqrt(stiffness[tails] * stiffness[springs.indices])
        springs.data /= springs.sum(axis=1)[tails]
        for _ in range(20):
            speed *= _MOMENTUM
            speed += springs @ sphere
            moved = units(speed)
            speed, sphere = moved - sphere, moved
    return unfolded_sphere(sheet, sphere)
