"""The lines on a surface that part its labels."""

from typing import Any

import numpy as np
import scipy

from workbench.core.data import Array

_ROUNDING, _LEAST_SHARE = 4, 0.04


def border_segments(xyz: Array, triangles: Array, labels: Array) -> Array:
    """Return the segments (m, 2, 3) that run between vertices of different `labels` (n,).

    The vertices `xyz` (n, 3) may be in any unit. Lift them along their normals to draw the lines
    over the surface.
    """
    mixed, parted, ahead, meeting = _crossings(triangles, labels)
    points = xyz[triangles[mixed]]
    ends = (meeting[:, None] @ points)[np.nonzero(parted)[0], 0]
    return np.stack([(ahead @ points)[parted], ends], axis=1)


def _crossings(triangles: Array, labels: Array) -> tuple[Array, Array, Array, Array]:
    """Return the mask of the m triangles that borders cross, and which of their sides (m, 3).

    Then come, as weights of the corners, a point on each side (m, 3, 3) and the point at which the
    borders meet (m, 3). Side k runs from corner k to the next.
    """
    corners = labels[triangles]
    parted = corners != np.roll(corners, -1, axis=1)
    mixed = parted.any(axis=1)
    tails, parted = triangles[mixed], parted[mixed]
    shares = np.full(parted.shape, 0.5)
    if mixed.any():
        shares[parted] = _ties(triangles, labels, tails[parted], np.roll(tails, -1, axis=1)[parted])
    ahead = (1 - shares)[..., None] * np.eye(3) + shares[..., None] * np.roll(np.eye(3), 1, axis=1)
    return mixed, parted, ahead, (parted[..., None] * ahead).sum(1) / parted.sum(1)[:, None]


def _ties(triangles: Array, labels: Array, tails: Array, heads: Array) -> Array:
    """Return how far along each edge the two ends' labels, once blurred, are equally strong.

    A border through the edges' middles would have a tooth in every triangle.
    """
    count, own = len(labels), np.unique(labels, return_inverse=True)[1]
    is_near = np.zeros(count, bool)
    is_near[tails] = True
    for _ in range(2):
        near = triangles[is_near[triangles].any(axis=1)]
        is_near[near] = True
    pairs = near.repeat(3, axis=1).ravel(), np.tile(near, 3).ravel()
    links = scipy.sparse.csr_array((np.ones(len(pairs[0])), pairs), shape=(count, count))
    averaging = scipy.sparse.diags_array(1 / np.maximum(links.sum(axis=1), 1)) @ links
    votes = scipy.sparse.csr_array((np.ones(count), own, np.arange(count + 1)))
    for _ in range(_ROUNDING):
        votes = averaging @ votes
    here, there = (
        np.maximum(votes[end, own[end]] - votes[end, own[other]], 1e-3)
        for end, other in [(tails, heads), (heads, tails)]
    )
    return np.asarray(here / (here + there)).clip(_LEAST_SHARE, 1 - _LEAST_SHARE)


def cut_along_borders(triangles: Array, labels: Array) -> tuple[Any, Array, Array]:
    """Split the triangles that `border_segments` cross, so that each has one label.

    Return the sparse weights (k, n) that make the k vertices from the n, the triangles, and the
    old vertex (k,) whose label each has. The first n vertices are the old ones.
    """
    mixed, _, ahead, meeting = _crossings(triangles, labels)
    cut, count = triangles[mixed], len(labels)
    # Each corner keeps the kite between the points on its sides and that where borders meet.
    shares = np.empty((len(cut), 3, 3, 3))
    shares[:, :, 0], shares[:, :, 2] = ahead, np.roll(ahead, 1, axis=1)
    shares[:, :, 1] = meeting[:, None]
    rows = np.arange(9 * len(cut))
    weights = scipy.sparse.csr_array(
        (shares.ravel(), (rows.repeat(3), cut.repeat(9, axis=0).ravel())), shape=(len(rows), count)
    )
    owners, first = cut.ravel(), count + rows[::3]
    kites = [np.column_stack([owners, first + k, first + k + 1]) for k in (0, 1)]
    return (
        scipy.sparse.vstack([scipy.sparse.eye_array(count), weights], format="csr"),
        np.vstack([triangles[~mixed], *kites]),
        np.r_[np.arange(count), owners.repeat(3)],
    )
