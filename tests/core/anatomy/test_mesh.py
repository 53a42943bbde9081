from dataclasses import replace

import numpy as np
import pytest
import pyvista

from workbench import api
from workbench.core.anatomy.mesh.distances import (
    MeshIndex,
    check_nested,
    enclosed_volume,
    icosphere,
)

BALL = icosphere(3)


def ball(radius, shift=0.0):
    return replace(BALL, xyz=BALL.xyz * radius + [shift, 0, 0])


@pytest.mark.parametrize("name", ["inner_skull", "scalp"])
def test_distances_agree_with_vtk(data, name, note_figure):
    surface = api.read(data / "subjects/sample").surface(name)
    mesh = pyvista.PolyData.from_regular_faces(surface.xyz * 1e3, surface.triangles)
    points = surface.xyz + np.random.default_rng(0).normal(0, 0.01, surface.xyz.shape)
    theirs = pyvista.PolyData(points * 1e3).compute_implicit_distance(mesh)["implicit_distance"]
    error = abs(MeshIndex(surface).nearest(points).distances * 1e3 - theirs).max()
    note_figure("mm", error)
    assert error < 0.01
    assert enclosed_volume(surface) * 1e9 == pytest.approx(mesh.volume)


def test_unsound_surfaces_are_refused_with_the_cause():
    check_nested({"scalp": ball(0.09), "skull": ball(0.08)})
    pierced = ball(0.08)
    pierced.xyz[0] *= -1.05
    for inner, cause in [
        (replace(ball(0.08), triangles=BALL.triangles[1:]), "skull surface is open"),
        (pierced, "skull surface intersects itself"),
        (ball(0.08, 0.015), "scalp and skull surfaces intersect"),
        (ball(0.1), "not inside"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            check_nested({"scalp": ball(0.09), "skull": inner})
