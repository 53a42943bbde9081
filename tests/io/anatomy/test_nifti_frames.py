"""NIfTI's qform and sform, with every pair of codes."""

from dataclasses import replace
from itertools import product

import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec

from workbench import api
from workbench.core.anatomy.frames import coordinates
from workbench.core.feedback import collecting_warnings

SHAPE, SPOT = (30, 32, 34), (8, 20, 22)
SCANNER = mne.transforms.rotation(0.1, 0, -0.2) @ from_matvec(3 * np.eye(3), [-40, -50, -45])
TURNED = mne.transforms.translation(2, 8, -5) @ mne.transforms.rotation(y=0.1) @ SCANNER
SCALED = np.diag([1.08, 1.02, 1.1, 1]) @ TURNED


def saved(path, qform, sform, unit="mm", shape=SHAPE, spot=SPOT):
    """Each form is an affine in mm and its code. One small cube is bright."""
    voxels = np.zeros(shape, np.uint8)
    voxels[tuple(slice(at - 1, at + 2) for at in spot)] = 9
    image = nibabel.Nifti1Image(voxels, None)
    scale = np.diag([{"mm": 1, "meter": 1e-3, "micron": 1e3}[unit]] * 3 + [1])
    image.set_qform(scale @ qform[0], qform[1])
    image.set_sform(scale @ sform[0], sform[1])
    image.header.set_xyzt_units(unit)
    image.to_filename(path)
    return path


def read(path):
    with collecting_warnings():
        return api.read(path)


def spot_in(anatomy):
    found = coordinates(anatomy, anatomy.t1.positions(np.array(SPOT)))
    return {frame: xyz * 1e3 for frame, xyz in found.items()}


@pytest.mark.parametrize("unit", ["mm", "meter", "micron"])
def test_no_pair_of_codes_scales_the_head(tmp_path, unit):
    for q, s in set(product(range(6), repeat=2)) - {(0, 0), (0, 1), (0, 2)}:
        anatomy = read(saved(tmp_path / "t1.nii", (SCANNER, q), (SCALED, s), unit))
        np.testing.assert_allclose(anatomy.t1.voxel_size, 0.003, rtol=1e-5)
        found = spot_in(anatomy)
        if q:
            np.testing.assert_allclose(found["Scanner"], apply_affine(SCANNER, SPOT), atol=1e-3)
        assert ("MNI" in found) == bool({q, s} & {3, 4})
        if s in (3, 4):
            standard = found["MNI" if s == 4 else "Talairach"]
            np.testing.assert_allclose(standard, apply_affine(SCALED, SPOT), atol=1e-3)


@pytest.mark.parametrize("code", [1, 2])
@pytest.mark.parametrize(
    "sform", [TURNED, SCANNER @ from_matvec([[1, 0, 0], [0, 1, 0.3], [0, 0, 1]])]
)
def test_an_sform_that_keeps_the_size_is_followed(tmp_path, code, sform):
    anatomy = api.read(saved(tmp_path / "t1.nii", (SCANNER, 1), (sform, code)))
    np.testing.assert_allclose(spot_in(anatomy)["Scanner"], apply_affine(sform, SPOT), atol=1e-3)
    mask = read(saved(tmp_path / "mask.nii", (SCANNER, 1), (sform, code)))
    api.write(api.import_lesion(anatomy, mask), tmp_path / "out.nii")
    header = nibabel.load(tmp_path / "out.nii").header
    for affine, is_set in (header.get_sform(True), header.get_qform(True)):
        assert not is_set or np.allclose(affine, sform, atol=1e-3)


def test_a_t1_that_release_1_scaled_is_outdated(tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        for sform, is_outdated in [((SCALED, 4), True), ((SCANNER, 1), False)]:
            item = study.run(api.read, saved(tmp_path / f"{sform[1]}.nii", (SCANNER, 1), sform))
            assert not study.why_outdated(item)
            assert ("sform" in study.why_outdated(replace(item, release=1))) == is_outdated


def test_forms_that_disagree_on_left_and_right_are_refused(tmp_path):
    mirrored = np.diag([-1, 1, 1, 1]) @ SCALED
    with pytest.raises(api.FileError, match="left and right"):
        api.read(saved(tmp_path / "t1.nii", (SCANNER, 1), (mirrored, 4)))


@pytest.fixture
def head(tmp_path):
    return read(saved(tmp_path / "t1.nii", (SCANNER, 1), (SCALED, 4)))


@pytest.mark.parametrize(
    ("qform", "sform", "shape"),
    [
        ((SCANNER, 1), (SCALED, 4), SHAPE),
        ((SCANNER, 1), (SCALED, 5), SHAPE),
        ((SCALED, 0), (SCALED, 2), SHAPE),  # As nibabel makes it from the T1's affine.
        ((SCALED, 0), (SCALED, 4), (31, 32, 34)),
        ((SCANNER, 1), (SCANNER, 0), (31, 32, 34)),
        ((SCANNER, 0), (SCANNER, 2), (31, 32, 34)),
    ],
)
def test_maps_and_masks_land_where_their_codes_say(tmp_path, head, qform, sform, shape):
    path, truth = saved(tmp_path / "map.nii", qform, sform, shape=shape), head.t1.positions(SPOT)
    lattice = truth + 0.002 * (np.indices((15,) * 3).reshape(3, -1).T - 7)
    marked = api.import_prior(api.SourceSpace(head, lattice, 0.002), path).values > 0
    np.testing.assert_allclose(lattice[marked].mean(axis=0), truth, atol=3e-4)
    with collecting_warnings():
        mask = api.import_lesion(head, api.read(path)).mask
    centre = mask.positions(np.argwhere(mask.data)).mean(axis=0)
    np.testing.assert_allclose(centre, truth, atol=3e-4)


def test_a_map_that_spm_normalised_is_known_by_its_grid(tmp_path, head):
    grid, spot = from_matvec(np.diag([-3, 3, 3]), [78, -112, -70]), (30, 40, 30)
    path = saved(tmp_path / "spmT.nii", (grid, 2), (grid, 2), shape=(53, 63, 52), spot=spot)
    truth = head.to_mni.inverse().move(apply_affine(grid, spot) / 1e3, "mni")
    lattice = truth + 0.002 * (np.indices((15,) * 3).reshape(3, -1).T - 7)
    with pytest.warns(api.WorkbenchWarning, match="grid of MNI space"):
        marked = api.import_prior(api.SourceSpace(head, lattice, 0.002), path).values > 0
    np.testing.assert_allclose(lattice[marked].mean(axis=0), truth, atol=3e-4)


def test_a_map_that_cannot_be_placed_is_refused(tmp_path, head):
    sources = api.SourceSpace(replace(head, to_mni=None), np.zeros((1, 3)), 0.002)
    for code, words in [(4, "lies in the mni frame"), (5, "template that it does not name")]:
        with pytest.raises(api.WorkbenchError, match=words):
            api.import_prior(sources, saved(tmp_path / "map.nii", (SCALED, 0), (SCALED, code)))
