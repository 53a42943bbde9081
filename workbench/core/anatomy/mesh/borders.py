"""The lines on a surface that part its labels."""

from typing import Any

import numpy as np
import scipy

from workbench.core.data import Array


def border_segments(xyz: Array, triangles: Array, labels: Array) -> Array:
    """Return the segments (m, 2, 3) that run midway between vertices of different `labels` (n,).

    The vertices `xyz` (n, 3) may be in any unit. Lift them along their normals to draw the lines
    over the surface.
    """
    corners = labels[triangles]
    parted = corners != np.roll(corners, -1, axis=1)
    mixed = parted.any(axis=1)
    points, parted = xyz[triangles[mixed]], parted[mixed]
    middles = (points + np.roll(points, -1, axis=1)) / 2
    meeting = (middles * parted[..., None]).sum(axis=1) / parted.sum(axis=1)[:, None]
    return np.stack([middles[parted], meeting[np.nonzero(parted)[0]]], axis=1)


def cut_along_borders(triangles: Array, labels: Array) -> tuple[Any, Array, Array]:
    """Split the triangles that `border_segments` cross, so that each has one label.

    Return the sparse weights (k, n) that make the k vertices from the n, the triangles, and the
    old vertex (k,) whose label each has. The first n vertices are the old ones.
    """
    corners, count = labels[triangles], len(labels)
    parted = corners != np.roll(corners, -1, axis=1)
    mixed = parted.any(axis=1)
    cut, parted = triangles[mixed], parted[mixed]
    # Each corner keeps the kite between its sides' middles and the place where borders meet.
    ahead = (np.eye(3) + np.roll(np.eye(3), 1, axis=1)) / 2
    meeting = parted @ ahead / parted.sum(axis=1)[:, None]
    shares = np.empty((len(cut), 3, 3, 3))
    shares[:, :, 0], shares[:, :, 2] = ahead, np.roll(ahead, 1, axis=0)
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
