"""The borders between a surface's labels, on a plane."""

import numpy as np
import pytest
import scipy

from workbench.core.anatomy.mesh.borders import border_segments, cut_along_borders

XYZ = np.c_[np.mgrid[:30, :30].reshape(2, -1).T, np.zeros(900)]
TRIANGLES = scipy.spatial.Delaunay(XYZ[:, :2] @ [[1, 0], [0.01, 1]]).simplices


def areas(xyz, triangles):
    sides = xyz[triangles[:, 1:]] - xyz[triangles[:, :1]]
    return np.cross(sides[:, 0], sides[:, 1])[:, 2] / 2


def test_a_round_border_has_no_teeth():
    segments = border_segments(XYZ, TRIANGLES, np.hypot(*(XYZ[:, :2] - 14.3).T) < 10)
    length = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()
    assert length == pytest.approx(20 * np.pi, rel=0.04)
    assert border_segments(XYZ, TRIANGLES, np.zeros(900)).shape == (0, 2, 3)


@pytest.mark.parametrize("kinds", [1, 2, 5])
def test_cutting_keeps_the_surface_and_gives_each_triangle_one_label(kinds):
    labels = np.random.default_rng(kinds).integers(kinds, size=900)
    weights, triangles, origins = cut_along_borders(TRIANGLES, labels)
    pieces = areas(weights @ XYZ, triangles)
    assert pieces.sum() == pytest.approx(29**2) and pieces.min() > -1e-9
    assert not np.ptp(labels[origins][triangles], axis=1).any()
