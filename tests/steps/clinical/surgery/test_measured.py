"""The measured angiogram and the measured metastasis, with no option but the point."""

import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from tests.support.structures import in_scanner, near, save, voxels_of
from workbench import api
from workbench.core.clinical.surgery.lesion import volume_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*MNI space")]
ARTERIES = np.array([
    [-30, -18, -44], [30, -19, -44], [24, -13, -40], [13, 0, -12], [-21, 1, -12], [0, 12, -8],
    [36, 11, -12], [39, 9, -16],
])  # fmt: skip
"""Bright cuts through the carotid, middle and anterior arteries, model-labelled on the T1 (mm)."""
CYST, NECROSIS, NODULE, WALL = (92, 72, 78), (88, 48, 79), (84, 50, 67), (100, 54, 91)
"""Voxels of the metastasis, model-labelled, as are those of the plexus, a sinus and the oedema."""
OUTSIDE = [(92, 101, 70), (118, 30, 70), (72, 60, 82), (100, 40, 82), (125, 72, 78)]


@pytest.fixture(scope="module")
def volunteer(data):
    return api.segment(api.read(data / "heads/volunteer_T1.nii.gz"))


@pytest.fixture(scope="module")
def angiogram(data):
    image = nibabel.load(data / "heads/volunteer_angiogram.nii.gz")
    return image.get_fdata(dtype=np.float32), image.affine


def planted(seed, centre):
    """10 mm and 10°, each in any direction."""
    shift, axis = Rotation.random(2, random_state=seed).apply([10.0, 0, 0])
    turn = Rotation.from_rotvec(axis, degrees=True)
    return nibabel.affines.from_matvec(turn.as_matrix(), centre + shift - turn.apply(centre))


def placed(subject, path, voxels, affine):
    """The affine (mm) with which the step has placed the voxels, its result and its warnings."""
    with api.collecting_warnings() as warnings:
        vessels = api.find_vessels(subject, api.read(save(path, voxels, affine)))
    found = np.diag([1e3, 1e3, 1e3, 1]) @ subject.to_scanner.matrix @ vessels.image.affine
    return found, vessels, warnings


def misses(voxels, affine):
    """How far each of the T1's arteries is from the angiogram's, in mm."""
    return KDTree(apply_affine(affine, np.argwhere(voxels > 70))).query(ARTERIES)[0]


@pytest.fixture(scope="module")
def as_it_is(volunteer, angiogram, tmp_path_factory):
    return placed(volunteer, tmp_path_factory.mktemp("mra") / "x.nii", *angiogram)


def test_the_angiogram_lands_on_the_arteries_of_the_t1(angiogram, as_it_is, note_figure):
    affine, vessels, [warning] = as_it_is
    note_figure("before, mm", np.median(misses(*angiogram)))
    note_figure("after, mm", (after := misses(angiogram[0], affine)).max())
    assert after.max() < 2 and "left and right exchanged" in warning
    places = voxels_of(vessels)
    assert KDTree(places).query(ARTERIES[3:])[0].max() < 2
    remnant = (np.abs(places - [-45, 30, 11]) < 6).all(axis=1)  # Of tissue, in the frontal lobe.
    assert not remnant.any() and 2.5 < volume_of(vessels) * 1e6 < 4


@pytest.mark.parametrize("seed", range(11, 15))
def test_a_planted_move_is_undone(volunteer, angiogram, as_it_is, tmp_path, seed, note_figure):
    """Odd seeds move the file as it is; even ones start from its right place and hand."""
    (voxels, affine), right = angiogram, as_it_is[0]
    start, bright = affine if seed % 2 else right, np.argwhere(voxels > 70)
    moved = planted(seed, apply_affine(start, bright).mean(axis=0)) @ start
    found, _, warnings = placed(volunteer, tmp_path / "x.nii", voxels, moved)
    apart = np.linalg.norm(apply_affine(found, bright) - apply_affine(right, bright), axis=1)
    note_figure("from the unmoved fit, mm", apart.max())
    note_figure("from the arteries, mm", worst := misses(voxels, found).max())
    assert worst < 2 and apart.max() < 1.5 and len(warnings) == seed % 2


@pytest.mark.parametrize("slices", [(0, 120), (80, 120), (58, 72)])
def test_vessels_that_lie_right_stay(volunteer, angiogram, as_it_is, tmp_path, slices):
    affine = as_it_is[0] @ nibabel.affines.from_matvec(np.eye(3), [0, 0, slices[0]])
    found, *_ = placed(volunteer, tmp_path / "x.nii", angiogram[0][..., slice(*slices)], affine)
    np.testing.assert_allclose(found, affine, atol=1e-3)


def test_another_persons_vessels_stay_and_are_doubted(data, angiogram, tmp_path):
    other = api.read(data / "subjects/sample_ecog")
    found, _, warnings = placed(other, tmp_path / "x.nii", *angiogram)
    np.testing.assert_allclose(found, angiogram[1], atol=1e-3)
    assert "No fit" in warnings[0]


@pytest.mark.parametrize("clicked", [NECROSIS, WALL, (98, 70, 92)])
def test_the_metastasis_is_whole_from_any_of_its_parts(data, clicked, note_figure):
    head = api.read(data / "heads/metastasis_T1c.nii.gz")
    with api.collecting_warnings() as warnings:
        lesion = api.grow_lesion(head, head.t1.positions(np.array(clicked)) * 1e3)
    note_figure("cm³", volume := volume_of(lesion) * 1e6)
    parts = head.t1.positions(np.array([CYST, NECROSIS, NODULE, WALL, *OUTSIDE]))
    assert lesion.mask.sample(parts, nearest=True).tolist() == [1] * 4 + [0] * len(OUTSIDE)
    assert 45 < volume < 60 and not warnings


@pytest.mark.parametrize(
    ("radius", "wall", "core", "bright"), [(10, 2, 0.3, 1.6), (18, 3, 0.6, 1.5), (14, 7, 0.7, 1.8)]
)
@pytest.mark.parametrize("name", ["colin27_T1", "volunteer_T1"])
def test_a_simulated_ring_in_a_measured_head(
    data, tmp_path, name, radius, wall, core, bright, note_figure
):
    image, centre = nibabel.load(data / f"heads/{name}.nii.gz"), np.array([[28.0, -22, 32]])
    voxels = image.get_fdata(dtype=np.float32)
    outer, inner = (near(image.shape, image.affine, centre, e) for e in (radius, radius - wall))
    white = np.percentile(voxels[outer > 0], 75)
    voxels = voxels * (1 - outer) + white * (bright * (outer - inner) + core * inner)
    voxels += np.random.default_rng(radius).normal(0, 0.03 * white, voxels.shape)
    head = api.read(save(tmp_path / "x.nii", voxels, image.affine))
    for offset in (0, radius - wall / 2):
        point = head.to_scanner.inverse().move((centre[0] + [0, offset, 0]) / 1e3, "scanner")
        lesion = api.grow_lesion(head, point * 1e3)
        errors = np.linalg.norm(in_scanner(lesion, lesion.surface.xyz) - centre, axis=1) - radius
        note_figure("mean, mm", errors.mean())
        note_figure("largest, mm", np.abs(errors).max())
        assert abs(errors.mean()) < 1 and np.abs(errors).max() < 2.5
