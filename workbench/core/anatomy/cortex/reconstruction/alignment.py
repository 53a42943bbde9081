"""A hemisphere's sphere, registered to the template's by its folds.

The method is demons on the sphere (Yeo and others 2010). It starts from where the registration of
the volumes puts each vertex, so that it cannot settle on the next sulcus.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy

from workbench.core.anatomy.cortex.reconstruction.inflation import unfolded_sphere
from workbench.core.anatomy.cortex.reconstruction.sheet import ClosedSheet, dots, units
from workbench.core.anatomy.mesh.distances import MeshIndex, icosphere
from workbench.core.data import Array, Hemisphere, Surface
from workbench.core.feedback import checkpoint

_ROWS = 160
_PLACE_UNIT = 0.01
# For each stage: the level of the grid, the smoothing of the features, and the weights of the
# place in the volume, the depth and the curvature.
_STAGES = ((3, 30, (1.0, 0.0, 0.0)), (4, 10, (1.0, 0.5, 0.0)), (5, 1, (0.3, 1.0, 0.5)))
# A suppler warp matches the folds better, and the parcels worse.
_ROUNDS, _STIFFNESS = 40, 4


def _interpolation(sphere: Surface, points: Array) -> scipy.sparse.csr_array:
    found = MeshIndex(sphere).nearest(points)
    places = np.repeat(np.arange(len(points)), 3), sphere.triangles[found.triangles].ravel()
    return scipy.sparse.csr_array((found.weights.ravel(), places), (len(points), len(sphere.xyz)))


@cache
def _chart_points() -> Array:
    polar, azimuth = np.indices((_ROWS + 1, 2 * _ROWS + 1)).reshape(2, -1) * np.pi / _ROWS
    ring = np.sin(polar)
    return np.column_stack([ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)])


def _looked_up(chart: Array, directions: Array) -> Array:
    """The values (n, k) at unit vectors, from those (m, k) at `_chart_points`."""
    polar = np.arccos(directions[:, 2].clip(-1, 1))
    azimuth = np.arctan2(directions[:, 1], directions[:, 0]) % (2 * np.pi)
    places = np.array([polar, azimuth]) * (_ROWS / np.pi - 1e-9)
    (row, column), (down, across) = places.astype(int), (places % 1)[..., None]
    first = row * (2 * _ROWS + 1) + column
    upper, lower = (
        chart[each] * (1 - across) + chart[each + 1] * across
        for each in (first, first + 2 * _ROWS + 1)
    )
    return upper * (1 - down) + lower * down


def _slopes(sheet: ClosedSheet, xyz: Array, values: Array) -> Array:
    """The gradients (n, k, 3) of `values` (n, k) along a unit sphere, from the neighbours'."""

    def spread(first: Array, second: Array) -> Array:
        def outer(a: Array, b: Array) -> Array:
            return a[:, :, None] * b[:, None]

        mean = (sheet.mean @ outer(first, second).reshape(len(xyz), -1)).reshape(len(xyz), -1, 3)
        return mean - outer(sheet.mean @ first, sheet.mean @ second)

    return spread(values, xyz) @ np.linalg.inv(spread(xyz, xyz) + xyz[:, :, None] * xyz[:, None])


def _features(places: Array, depth: Array, curvature: Array) -> Array:
    folds = np.column_stack([depth, curvature.clip(*np.percentile(curvature, [1, 99]))])
    return np.column_stack([places / _PLACE_UNIT, (folds - folds.mean(axis=0)) / folds.std(axis=0)])


def _demons(grid: Surface, sheet: ClosedSheet, own: Array, chart: Array) -> Array:
    """Where each vertex of `grid` goes, so that the chart's features there match `own` (n, k).

    The chart holds the k features and then their gradients.
    """
    count, moved = own.shape[1], grid.xyz
    longest = np.median(sheet.side_lengths(grid.xyz))
    for _ in range(_ROUNDS):
        seen = _looked_up(chart, moved)
        lack, slopes = own - seen[:, :count], seen[:, count:].reshape(-1, count, 3)
        damping = dots(lack, lack) / longest**2 + 1e-6
        normal = slopes.transpose(0, 2, 1) @ slopes + damping[:, None, None] * np.eye(3)
        step = np.linalg.solve(normal, slopes.transpose(0, 2, 1) @ lack[..., None])[..., 0]
        shifts = sheet.smoothed(moved + sheet.smoothed(step, 1) - grid.xyz, _STIFFNESS)
        moved = units(grid.xyz + shifts)
    return unfolded_sphere(sheet, moved)


def aligned(
    sheet: ClosedSheet,
    sphere: Array,
    places: Array,
    depth: Array,
    curvature: Array,
    template: Hemisphere,
) -> tuple[Array, float]:
    """Return the unit vectors (n, 3) on the `template`'s sphere, and the depths' correlation.

    `places` (n, 3) are the white vertices in the template's volume, in m.
    """
    assert template.sphere is not None
    assert template.depth is not None
    assert template.curvature is not None
    model, model_sheet = (
        replace(template.white, xyz=template.sphere),
        ClosedSheet(template.white.triangles),
    )
    wanted = _features(template.white.xyz, template.depth, template.curvature)
    own = sheet.smoothed(_features(places, depth, sheet.smoothed(curvature, 10)), 10)
    to_chart = _interpolation(model, _chart_points())
    nearest = scipy.spatial.KDTree(template.white.xyz).query(places[::20])[1]
    turn = scipy.spatial.transform.Rotation.align_vectors(model.xyz[nearest], sphere[::20])[0]
    sphere = sphere @ turn.as_matrix().T
    for level, rounds, weights in _STAGES:
        checkpoint()
        scales = np.repeat(weights, (3, 1, 1))
        target = model_sheet.smoothed(wanted * scales, rounds)
        slopes = _slopes(model_sheet, model.xyz, target).reshape(len(target), -1)
        found = own[scipy.spatial.KDTree(sphere).query(model.xyz)[1]] * scales
        grid = icosphere(level)
        found = _interpolation(model, grid.xyz) @ model_sheet.smoothed(found, rounds)
        moved = _demons(
            grid, ClosedSheet(grid.triangles), found, to_chart @ np.hstack([target, slopes])
        )
        sphere = units(_looked_up(_to_chart(level) @ moved, sphere))
    sphere = unfolded_sphere(sheet, sphere)
    likeness = np.corrcoef(own[:, 3], _looked_up(to_chart @ wanted, sphere)[:, 3])[0, 1]
    return sphere, float(likeness)


@cache
def _to_chart(level: int) -> scipy.sparse.csr_array:
    return _interpolation(icosphere(level), _chart_points())
