"""The cortex from a bare T1, against FreeSurfer's surfaces and labels of two measured heads."""

import tarfile
from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from scipy import ndimage

from tests.support.central_sulcus import check_against_freesurfer
from tests.support.spoilt_mri import spoilt, with_contrast
from workbench import api
from workbench.cli import main
from workbench.core.anatomy.cortex.reconstruction.inflation import folded
from workbench.core.anatomy.cortex.reconstruction.sheet import ClosedSheet
from workbench.core.anatomy.mesh.distances import MeshIndex, enclosed_volume, is_closed
from workbench.core.anatomy.naming.central_sulcus import central_sulci
from workbench.core.anatomy.registration.to_template import coarsened
from workbench.core.feedback import reporting_to

ECOG = "subjects/sample_ecog"
CENTRAL = (1022, 1024, 2022, 2024)


def bare(anatomy):
    return api.Anatomy("head", anatomy.t1, anatomy.to_scanner)


def made(anatomy, **options):
    with api.collecting_warnings():
        return checked(api.cortex(anatomy, **options))


def checked(result):
    """Each surface is a closed sheet without handles or crossings, on its own side."""
    for side, each in zip((-1, 1), result.cortex, strict=True):
        sheet = ClosedSheet(each.white.triangles)
        assert is_closed(each.white)
        assert len(each.white.xyz) - len(each.white.triangles) / 2 == 2
        assert not folded(sheet, each.sphere).any()
        for xyz in (each.white.xyz, each.pial):
            assert sheet.crossings(xyz * 1e3).mean() < 1e-4
            assert np.percentile(side * result.to_mni.move(xyz, "mri")[:, 0], 1) > -0.005
        assert (
            enclosed_volume(replace(each.white, xyz=each.pial)) / enclosed_volume(each.white) > 1.1
        )
        assert set(each.labels) == set(range(-1, 34))
    return result


def apart(ours, theirs, name):
    """The worse of both sides and directions: the median and 90% distance in mm, and the angle."""
    figures = []
    for pair in zip(ours.cortex, theirs.cortex, strict=True):
        a, b = (h.white if name == "white" else replace(h.white, xyz=h.pial) for h in pair)
        for first, second in ((a, b), (b, a)):
            found = MeshIndex(second).nearest(first.xyz[::10])
            cosine = np.median((found.normals * first.normals()[::10]).sum(axis=1))
            mm = np.percentile(np.abs(found.distances) * 1e3, [50, 90])
            figures.append([*mm, np.degrees(np.arccos(cosine))])
    return np.max(figures, axis=0)


@pytest.fixture
def agrees(note_figure, ecog):
    def agrees(ours):
        white, pial = (apart(ours, ecog, name) for name in ("white", "pial"))
        note_figure("white: median, 90%, degrees", white.round(2).tolist())
        note_figure("pial: median, 90%", pial[:2].round(2).tolist())
        assert (white < [0.7, 2, 15]).all()
        assert pial[0] < 1

    return agrees


@pytest.fixture
def overlaps(note_figure):
    def overlaps(folder, truth):
        """Dice's overlap of each parcel's voxels. Both volumes are conformed."""
        ours, theirs = (nibabel.load(each) for each in (folder / "mri/aparc+aseg.mgz", truth))
        np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-3)
        a, b = (np.asarray(each.dataobj).ravel() for each in (ours, theirs))
        own, other, both = (np.bincount(x, minlength=3000) for x in (a, b, a[a == b]))
        dice = 2 * both / np.maximum(own + other, 1)
        parcels = [number for number in np.flatnonzero(other) if number > 1000 and number % 1000]
        note_figure("Dice", round(dice[parcels].mean(), 3))
        note_figure("Dice, central gyri", dice[list(CENTRAL)].round(3).tolist())
        assert len(parcels) == 68
        assert dice[parcels].mean() > 0.7
        assert dice[list(CENTRAL)].mean() > 0.8

    return overlaps


@pytest.fixture(scope="module")
def ecog(data):
    return api.read(data / ECOG)


@pytest.mark.slow
def test_the_command_makes_a_subject_like_freesurfers_that_mne_opens(
    data, ecog, agrees, overlaps, tmp_path
):
    assert main(["cortex", str(data / ECOG / "mri/T1.mgz"), "-o", str(tmp_path / "own")]) == 0
    ours = checked(api.read(tmp_path / "own"))
    agrees(ours)
    overlaps(tmp_path / "own", data / ECOG / "mri/aparc+aseg.mgz")
    check_against_freesurfer(data, central_sulci(ours))
    assert ours.cortex_quality.verdict == "good"
    assert "inner_skull" in ours.surfaces
    for own, theirs in zip(ours.cortex, ecog.cortex, strict=True):
        assert own.unsure.mean() < 0.01
        nearest = MeshIndex(theirs.white).nearest(own.white.xyz[::20]).triangles
        same = theirs.white.triangles[nearest, 0]
        assert np.corrcoef(own.depth[::20], theirs.depth[same])[0, 1] > 0.8
        assert np.corrcoef(own.curvature[::20], theirs.curvature[same])[0, 1] > 0.7
        assert np.median(np.linalg.norm(own.sphere[::20] - theirs.sphere[same], axis=1)) < 0.06
    sources = mne.setup_source_space("own", "oct4", subjects_dir=tmp_path, add_dist=False)
    [hand] = mne.read_labels_from_annot("own", regexp="postcentral-lh", subjects_dir=tmp_path)
    assert [each["nuse"] for each in sources] == [258, 258]
    place = hand.pos[np.linalg.norm(hand.pos - hand.pos.mean(axis=0), axis=1).argmin()]
    assert api.place_at(ours, place).name == "left postcentral gyrus"


@pytest.mark.slow
def test_a_stripped_brain_of_weak_contrast_gets_freesurfers_labels(data, overlaps, tmp_path):
    ours = made(data / "heads/seeg_brain.mgz")
    api.write(ours, tmp_path / "own")
    overlaps(tmp_path / "own", data / "heads/seeg_aparc+aseg.mgz")
    assert ours.cortex_quality.verdict == "fair"


@pytest.mark.slow
@pytest.mark.parametrize(("bias", "noise"), [(0.5, 0.08), (-0.4, 0.03)])
def test_spoilt_copies_give_the_same_surfaces(ecog, agrees, bias, noise):
    agrees(made(spoilt(bare(ecog), bias, noise)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        "heads/colin27_T1.nii.gz",
        "heads/volunteer_T1.nii.gz",
        "subjects/sample/mri/brain.mgz",
        "dicom/t1-series.tar.xz",
    ],
)
def test_each_head_and_its_spoilt_copy_agree(data, path, note_figure, tmp_path):
    if path.endswith(".xz"):
        with tarfile.open(data / path) as archive:
            archive.extractall(tmp_path, filter="data")
    head = api.read(tmp_path if path.endswith(".xz") else data / path)
    clean, copy = made(head), made(spoilt(head, 0.4, 0.04))
    figures = apart(clean, copy, "white")
    note_figure("median, 90%, degrees", figures.round(2).tolist())
    note_figure("edge", [round(each.cortex_quality.edge, 2) for each in (clean, copy)])
    assert clean.cortex_quality.verdict == "good"
    assert (figures < [0.7, 2, 15]).all()


@pytest.mark.slow
def test_a_metastasis_makes_the_cortex_around_it_unsure(data):
    ours = made(data / "heads/metastasis_T1c.nii.gz")
    left, right = ours.cortex
    in_mni = ours.to_mni.move(left.white.xyz, "mri")
    assert ours.cortex_quality.verdict == "fair"
    assert left.unsure[np.linalg.norm(in_mni - [-0.035, -0.065, 0.012], axis=1) < 0.025].all()
    assert left.unsure[in_mni[:, 1] > 0].mean() < 0.02
    assert right.unsure.mean() < 0.1


@pytest.mark.slow
def test_a_marker_on_the_left_and_a_given_lesion_stay_on_their_sides(ecog):
    """The marker is a simulated tumour, and the file stores its axes mirrored."""
    t1 = ecog.t1
    xyz = t1.positions(np.moveaxis(np.indices(t1.data.shape, np.float32), 0, -1))
    left, right = ecog.to_mni.inverse().move(np.array([[-30, 20, 30], [30, -60, 35]]) / 1e3, "mni")
    marker, drawn = (np.linalg.norm(xyz - each, axis=-1) < 0.008 for each in (left, right))
    head = spoilt(bare(replace(ecog, t1=replace(t1, data=np.where(marker, 170, t1.data)))), 0, 0.02)
    mask = replace(head, t1=replace(t1, data=drawn.astype(np.uint8)))
    ours = made(head, lesion=mask)
    for each, place, first in zip(ours.cortex, (left, right), (1000, 2000), strict=True):
        distances = np.linalg.norm(each.white.xyz - place, axis=1)
        assert each.unsure[distances < 0.016].mean() == 1
        assert each.unsure[distances > 0.04].mean() < 0.01
        numbers = ours.parcellation.sample((each.white.xyz + each.pial) / 2, nearest=True)
        assert set(numbers[distances < 0.016]) <= {0, 2, 41, *range(first, first + 36)}
        assert (numbers // 1000 == first // 1000).mean() > 0.8
    assert api.place_at(ours, left).side == "left"


def without_crown(subject):
    heights = subject.t1.indices(subject.cortex[0].pial)[:, 1]
    first = int(heights.min()) + 18
    affine = subject.t1.affine.copy()
    affine[:3, 3] = subject.t1.positions(np.array([0, first, 0]))
    return api.Volume(subject.t1.data[:, first:], affine)


def blanked_crown(subject):
    data = subject.t1.data.copy()
    data[:, : len(data) - without_crown(subject).data.shape[1]] = 0
    return replace(subject.t1, data=data)


def noisy(subject):
    return spoilt(subject, 0, 0.25).t1


def blurred(subject):
    return replace(subject.t1, data=ndimage.gaussian_filter(subject.t1.data.astype("f4"), 2.2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda subject: with_contrast(subject, 200, 110, 75), "T2"),
        (lambda subject: with_contrast(subject, 20, 100, 75), "infant"),
        (lambda subject: with_contrast(subject, 20, 88, 90), "infant"),
        (without_crown, "cut off"),
        (blanked_crown, "cut off"),
        (noisy, "noisy"),
        (blurred, "blurred"),
    ],
)
def test_a_scan_that_shows_no_sound_cortex_is_refused_with_the_cause(ecog, spoil, cause):
    with pytest.raises(api.InputError, match=cause):
        made(api.Anatomy("head", spoil(ecog)))


def test_coarse_voxels_are_refused_by_their_size(data, ecog):
    with pytest.raises(api.InputError, match=r"slices are 5\.5 mm thick"):
        api.cortex(data / "heads/thick_slices_T1.nii.gz")
    with pytest.raises(api.InputError, match="2 × 2 × 2 mm"):
        api.cortex(api.Anatomy("head", coarsened(ecog.t1, 0.002)))
    with pytest.raises(api.InputError, match="no MRI volume"):
        api.cortex(replace(ecog, t1=None))


def test_it_can_be_cancelled(ecog):
    def cancel(fraction):
        if fraction > 0.005:
            raise api.CancelledError("Cancelled.")

    with reporting_to(cancel), pytest.raises(api.CancelledError):
        api.cortex(ecog)
