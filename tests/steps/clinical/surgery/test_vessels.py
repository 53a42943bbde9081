"""Rigid registration and vessels, on simulated second scans of a measured head."""

import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy.spatial import KDTree

from tests.support.structures import in_scanner, near, places, pose, rescanned, save, voxels_of
from workbench import api
from workbench.core.anatomy.coregistration.placing import coregister
from workbench.core.clinical.surgery.lesion import centre_of, volume_of
from workbench.core.clinical.surgery.scans import scan_placement
from workbench.demo.mri import ANGIOGRAM_POSE, LESION_RADIUS, write_mri
from workbench.io.anatomy.simulated_head import simulated_sensors

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def head(data):
    """The subject, its T1 as nibabel reads it, and points of its cortex in the scanner, in mm."""
    folder = data / "subjects" / "sample_ecog"
    subject = api.read(folder)
    cortex = subject.to_scanner.move(np.vstack([side.pial for side in subject.cortex]), "mri")
    return subject, nibabel.load(folder / "mri" / "T1.mgz"), cortex[::100] * 1e3


def _error(structure, affine, motion, points):
    """The farthest that the registration leaves any of `points` from its true place, in mm."""
    indices = apply_affine(np.linalg.solve(affine, motion), points)
    placed = in_scanner(structure, structure.image.positions(indices))
    return np.linalg.norm(placed - points, axis=1).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contrast", "height", "up"),
    [
        ("t2", 90, 20),
        *(
            pytest.param(contrast, height, up, marks=slow)
            for contrast in ("t1", "t2", "flat")
            for height, up in [(200, 0), (60, 35), (60, -20), (50, 5)]
        ),
    ],
)
def test_a_mask_follows_its_scan_onto_the_t1(head, tmp_path, contrast, height, up, note_figure):
    subject, t1, cortex = head
    random = np.random.default_rng([height, up + 50, ord(contrast[1])])
    motion = pose(random.uniform(-20, 20, 3), random.uniform(-60, 60, 3))
    middle = cortex.mean(axis=0) + np.array([0, 0, up])
    voxels, affine = rescanned(t1, motion, contrast, middle, (200, 230, height))
    centre = middle + np.array([-20, 5, 0])
    mask = near(voxels.shape, affine, apply_affine(motion, centre)[None], 9)
    files = save(tmp_path / "mask.nii", mask, affine), save(tmp_path / "x.nii", voxels, affine)
    with api.collecting_warnings() as warnings:
        lesion = api.import_lesion(subject, api.read(files[0]), image=api.read(files[1]))
    note_figure("largest error, mm", error := _error(lesion, affine, motion, cortex))
    assert error < 1 and not warnings
    np.testing.assert_allclose(voxels_of(lesion).mean(axis=0), centre, atol=0.7)


@slow
def test_another_persons_scan_is_doubted(head, data):
    with api.collecting_warnings() as warnings:
        other = api.read(data / "subjects" / "sample")
        api.grow_lesion(head[0], (25, 0, 30), tolerance=20, image=other)
    assert "same patient" in warnings[0]


def _rescan(head, folder, motion, height, up=10, mirror=False, contrast="flat"):
    """How far a slab ends from its true place and from its scanner's, in mm; and the warnings."""
    subject, t1, cortex = head
    middle = cortex.mean(axis=0) + np.array([0, 0, up])
    voxels, affine = rescanned(t1, motion, contrast, middle, (200, 230, height), (-2, 2, 1.5))
    stored = np.diag([-1, 1, 1, 1]) @ affine if mirror else affine
    image = api.read(save(folder / "x.nii", voxels, stored))
    with api.collecting_warnings() as warnings:
        placed = scan_placement(subject, image, True, np.zeros(6), of_vessels=True).of(image)
    voxels = np.argwhere(voxels > 50)[::50]
    found = subject.to_scanner.move(placed.positions(voxels), "mri") * 1e3
    true, given = (
        apply_affine(np.linalg.solve(motion, affine), voxels),
        apply_affine(stored, voxels),
    )
    return *(np.linalg.norm(found - each, axis=1).max() for each in (true, given)), warnings


@slow
@pytest.mark.parametrize("height", [12, 20, 30, 90])
def test_a_slab_that_lies_right_stays(head, tmp_path, height):
    assert _rescan(head, tmp_path, np.eye(4), height)[1] < 1e-3


@slow
@pytest.mark.parametrize(("height", "up"), [(12, 0), (12, 40), (20, 25), (20, -30), (30, 10)])
def test_a_thin_slab_of_another_session_is_fitted_or_left(head, tmp_path, height, up, note_figure):
    random = np.random.default_rng([height, up + 50])
    motion = pose(random.uniform(-10, 10, 3), random.uniform(-30, 30, 3))
    error, moved, warnings = _rescan(head, tmp_path, motion, height, up)
    note_figure("error, mm", error if moved > 1e-3 else np.nan)
    assert (error < 1.5 and not warnings) or (moved < 1e-3 and "No fit" in warnings[0])


@slow
def test_crossed_sides_are_found_and_never_move_a_lesion(head, tmp_path):
    error, _, [warning] = _rescan(head, tmp_path, pose([5, 0, -4], [3, 10, 0]), 90, mirror=True)
    assert error < 1 and "left and right exchanged" in warning
    with pytest.raises(api.InputError, match="sides crossed"):
        api.grow_lesion(head[0], (25, 0, 30), image=api.read(tmp_path / "x.nii"))


@pytest.mark.parametrize(
    ("contrast", "blood"), [("t1", 260), pytest.param("flat", 170, marks=slow)]
)
def test_tubes_are_found_but_no_membrane_or_tumour(head, tmp_path, contrast, blood, note_figure):
    subject, t1, cortex = head
    middle, turns = cortex.mean(axis=0), np.linspace(0, 5, 500)
    voxels, affine = rescanned(t1, np.eye(4), contrast, middle, (160, 190, 100), (-1, 1, 1))
    courses = {
        radius: middle
        + np.c_[wide * np.cos(turns), wide * np.sin(turns), up + 3 * np.sin(4 * turns)]
        for radius, wide, up in [(1, 45, 10), (1.5, 42, 22), (3, 32, 33)]
    }
    xyz = places(voxels.shape, affine) - middle
    membrane = (np.abs(xyz - [0, 0, 5]) < [1, 22, 15]).all(axis=-1)
    tumour = near(voxels.shape, affine, middle[None] + [22, 0, -5], 11)
    tubes = sum(near(voxels.shape, affine, course, radius) for radius, course in courses.items())
    voxels += (tubes + membrane + tumour).clip(0, 1) * (blood - voxels)
    image = api.read(save(tmp_path / "x.nii", voxels, affine))
    found = voxels_of(api.find_vessels(subject, image, register=False))
    course = np.vstack(list(courses.values()))
    note_figure("share found", share := np.mean(KDTree(found).query(course)[0] < 1))
    assert share > 0.95
    marked = tuple(apply_affine(np.linalg.inv(affine), found).round().astype(int).T)
    note_figure("share on the tubes", precise := np.mean(tubes[marked] > 0))
    note_figure("share of the membrane", sheet := membrane[marked].sum() / membrane.sum())
    assert precise > 0.8 and sheet < 0.1 and not tumour[marked].any()


@slow
def test_a_plain_t1_is_not_passed_off_as_an_angiogram(head):
    with api.collecting_warnings() as warnings:
        api.find_vessels(head[0])
    assert "Few vessels" in warnings[0]


@slow
def test_the_simulated_patient_from_the_t1_to_the_vessels(tmp_path, note_figure):
    centre = (-36, 32, 82)
    mri = write_mri(tmp_path, centre)
    sensors = simulated_sensors(600, {}, np.random.default_rng(1))
    with api.collecting_warnings() as warnings:
        subject = api.segment(api.read(mri.t1))
        fit = coregister(sensors, subject, subject.landmarks, None, True, np.eye(4), 0.004)
        lesion = api.grow_lesion(subject, mri.lesion)
        vessels = api.find_vessels(subject, api.read(mri.angiogram))
    assert not warnings
    found = fit.head_to_mri.inverse().move(centre_of(lesion), "mri") * 1e3
    note_figure("lesion in the head frame, mm", miss := np.linalg.norm(found - centre))
    assert miss < 2
    assert volume_of(lesion) == pytest.approx(4 / 3 * np.pi * LESION_RADIUS**3, rel=0.1)
    motion = ANGIOGRAM_POSE.copy()
    motion[:3, 3] *= 1e3
    assert _error(vessels, nibabel.load(mri.angiogram).affine, motion, voxels_of(vessels)) < 1
    assert np.linalg.norm(voxels_of(vessels) - voxels_of(lesion).mean(axis=0), axis=1).min() > 8
