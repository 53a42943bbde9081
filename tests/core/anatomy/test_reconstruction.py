"""The parts of making a cortex, on shapes whose answers are known."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import euler_number

from workbench import api
from workbench.core.anatomy.cortex.reconstruction import inflation
from workbench.core.anatomy.cortex.reconstruction.sheet import ClosedSheet
from workbench.core.anatomy.cortex.reconstruction.surfaces import pial_surface, white_surface
from workbench.core.anatomy.cortex.reconstruction.topology import ball_like, sheet_around
from workbench.core.anatomy.mesh.distances import enclosed_volume, icosphere, intersect, is_closed
from workbench.core.anatomy.mesh.voxels import voxels_inside
from workbench.core.anatomy.registration.warp import warp

X, Y, Z = np.indices((48, 48, 48)) - 23.5
RADIUS = np.sqrt(X**2 + Y**2 + Z**2)


@pytest.mark.parametrize("seed", range(6))
def test_any_sponge_becomes_one_sheet_without_handles(seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(24,) * 3), seed / 4)
    margin = np.pad(field / field.std() + 0.3, 2, constant_values=-1)
    assert euler_number(margin > 0, 3) != 1
    solid = ball_like(margin)
    assert (euler_number(solid, 3), ndimage.label(~solid)[1]) == (1, 1)
    assert ndimage.label(solid, np.ones((3, 3, 3)))[1] == 1
    assert np.mean(solid == (margin > 0)) > 0.7
    xyz, triangles = sheet_around(solid)
    surface = api.Surface(xyz, "mri", triangles)
    assert is_closed(surface)
    assert len(xyz) - len(triangles) / 2 == 2
    assert enclosed_volume(surface) > 0


def test_a_thin_handle_is_cut_and_a_small_hole_is_plugged():
    slab = (np.abs(Z + 8) < 4) & (np.hypot(X, Y) < 18)
    hole = np.hypot(X, Y - 10) < 1
    handle = (np.hypot(np.hypot(X, Z + 4) - 10, Y) < 1.3) & (Z > -5)
    solid = ball_like(np.where(slab & ~hole | handle, 1.0, -1.0))
    assert solid[slab & ~hole].all()
    assert solid[slab & hole].any()
    assert not solid[handle].all()
    assert not solid[~slab & ~handle].any()


def test_the_surfaces_of_a_ball_lie_between_its_voxels_and_leave_a_vessel_out():
    stalk = (np.hypot(X, Y) < 1.7) & (Z > 0) & (Z < 22)
    sheet, white = white_surface(np.where(stalk, 1, 12.3 - RADIUS).clip(-1, 1))
    radii = np.linalg.norm(white - 23.5, axis=1)
    assert np.median(np.abs(radii - 12.3)) < 0.15
    assert radii.max() < 12.3 + 1.5 * 3.4  # A stump stays, a little longer than it is wide.
    assert np.median(sheet.curvature(white)) == pytest.approx(-1 / 12.3, rel=0.1)
    everywhere = np.ones(len(white), bool)
    pial = pial_surface(sheet, white, everywhere, (15 - RADIUS).clip(-1, 1), RADIUS - 12.3)
    assert np.median(np.abs(np.linalg.norm(pial - 23.5, axis=1) - 15)) < 0.15


def test_a_folded_sheet_covers_the_sphere_once_and_evenly():
    ball = icosphere(5)
    height = 5 * np.sin(9 * ball.xyz[:, 0]) * np.sin(8 * ball.xyz[:, 1])
    sheet, xyz = ClosedSheet(ball.triangles), ball.xyz * (30 + height[:, None]) * [1, 1.8, 1.2]
    inflated, depth = inflation.inflated(sheet, xyz)
    assert np.corrcoef(depth, height)[0, 1] < -0.5
    sphere = inflation.evened(sheet, inflation.rounded(sheet, inflated), sheet.areas(xyz))
    assert not inflation.folded(sheet, sphere).any()
    assert sheet.areas(sphere).sum() == pytest.approx(4 * np.pi, rel=0.01)
    before, after = (np.log(sheet.areas(s) / sheet.areas(xyz)).std() for s in (ball.xyz, sphere))
    assert after < before / 2


@pytest.mark.parametrize("push", [0, 15, 25])
def test_crossings_are_found_where_a_dent_comes_out_at_the_back(push):
    ball = icosphere(4)
    xyz = 10 * ball.xyz
    xyz[:, 2] -= push * np.exp(-np.sum((ball.xyz - [0, 0, 1]) ** 2, axis=1) / 0.3)
    crossing, dented = (
        ClosedSheet(ball.triangles).crossings(xyz),
        api.Surface(xyz, "mri", ball.triangles),
    )
    assert crossing.any() == intersect(dented, dented) == (push > 20)
    from_ball = np.abs(np.linalg.norm(xyz[crossing], axis=1) - 10)
    assert (from_ball < ClosedSheet(ball.triangles).side_lengths(xyz).max()).all()
    assert (xyz[crossing, 2] < 0).all()


@pytest.mark.parametrize("handedness", [1, -1])
def test_the_voxels_inside_a_ball_are_those_within_its_radius(handedness):
    affine = np.diag([handedness, 1, 1, 1.0])
    affine[:3, 3] = -23.5 * np.diag(affine)[:3]
    ball = icosphere(4)
    inside = voxels_inside(api.Surface(20 * ball.xyz, "mri", ball.triangles), api.Volume(X, affine))
    assert inside[RADIUS < 19.95].all()
    assert not inside[RADIUS > 20].any()


def test_the_warp_recovers_a_smooth_shift():
    moving = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=X.shape), 3)
    moving = (0.5 + moving / moving.std() / 4).astype(np.float32)
    places = np.indices(X.shape) + 3 * np.sin(np.array([Y, Z, X]) / 15)
    found = warp(ndimage.map_coordinates(moving, places, mode="nearest"), moving)
    assert np.median(np.linalg.norm(found - places, axis=0)[RADIUS < 16]) < 0.8
