"""Segmentation against FreeSurfer's surfaces, labels and transforms of two measured heads."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.spoilt_mri import spoilt, with_contrast
from workbench import api
from workbench.cli import main
from workbench.core.anatomy.mesh.distances import (
    MeshIndex,
    check_nested,
    enclosed_volume,
    icosphere,
    is_closed,
)
from workbench.core.anatomy.registration.to_template import coarsened, register
from workbench.core.anatomy.segmentation.head import landmarks_on_skin
from workbench.core.feedback import reporting_to
from workbench.io.anatomy.template import mni152_file, template

NESTED = ("scalp", "outer_skull", "inner_skull", "brain")


def segmented(anatomy, **controls):
    """From the T1 alone: the result, checked to be sound, and the warnings."""
    with api.collecting_warnings() as warnings:
        result = api.segment(api.Anatomy("head", anatomy.t1, anatomy.to_scanner), **controls)
    check_nested({name: result.surfaces[name] for name in NESTED})
    assert {len(result.surfaces[name].triangles) for name in NESTED} == {5120}
    for name in ("face", "envelope"):
        assert is_closed(result.surfaces[name])
        assert enclosed_volume(result.surfaces[name]) > 0
        assert len(result.surfaces[name].triangles) <= 150_000
    return result, warnings


def mm_to(surface, xyz):
    return MeshIndex(surface).nearest(xyz).distances * 1e3


def median_mm(ours, theirs, name):
    """The greater of the two directions."""
    a, b = ours.surfaces[name], theirs.surfaces[name]
    return max(np.median(np.abs(mm_to(a, b.xyz))), np.median(np.abs(mm_to(b, a.xyz))))


def labelled(subject):
    return subject.parcellation.positions(np.argwhere(subject.parcellation.data > 0)[::23])


def agreement(ours, subject):
    brain = labelled(subject)
    shifts = ours.to_mni.move(brain, "mri") - subject.to_mni.move(brain, "mri")
    return {
        **{name: median_mm(ours, subject, name) for name in NESTED[:3]},
        "in_skull": np.mean(mm_to(ours.surfaces["inner_skull"], brain) < 0),
        "in_brain": np.mean(mm_to(ours.surfaces["brain"], brain) < 0),
        "mni": np.median(np.linalg.norm(shifts, axis=1)) * 1e3,
    }


@pytest.fixture
def agrees(note_figure):
    def agrees(ours, subject):
        figures = agreement(ours, subject)
        for name, value in figures.items():
            note_figure(name, round(value, 4))
        assert figures["scalp"] < 2
        assert figures["inner_skull"] < 3
        assert figures["in_skull"] > 0.99
        assert figures["mni"] < 5
        return figures

    return agrees


def moved(subject, degrees, scale=1.0):
    matrix = np.eye(4)
    matrix[:3, :3] = scale * Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    matrix[:3, 3] = 0.02, -0.03, 0.04
    move = api.Transform("mri", "mri", matrix)
    return replace(
        subject,
        t1=replace(subject.t1, affine=matrix @ subject.t1.affine),
        parcellation=replace(subject.parcellation, affine=matrix @ subject.parcellation.affine),
        surfaces={name: each.transformed(move) for name, each in subject.surfaces.items()},
        to_mni=move.inverse().then(subject.to_mni),
        landmarks=subject.landmarks and subject.landmarks.transformed(move),
    )


@pytest.fixture(scope="module")
def sample(data):
    return api.read(data / "subjects" / "sample")


@pytest.fixture(scope="module")
def ecog(data):
    return api.read(data / "subjects" / "sample_ecog")


@pytest.mark.slow
def test_a_1_mm_t1_agrees_with_freesurfer(ecog, agrees, note_figure):
    ours, _ = segmented(ecog)
    assert agrees(ours, ecog)["in_brain"] > 0.99
    assert not ours.caveat
    # A smooth hull would lie far from the pial surface over each sulcus.
    pial = [replace(side.white, xyz=side.pial) for side in ecog.cortex]
    envelope = ours.surfaces["envelope"].xyz[::11]
    cerebrum = envelope[ecog.to_mni.move(envelope, "mri")[:, 2] > 0]
    apart = np.median(np.min([np.abs(mm_to(side, cerebrum)) for side in pial], axis=0))
    note_figure("envelope", apart)
    assert apart < 1
    assert np.mean(mm_to(ours.surfaces["brain"], cerebrum) < -6) > 0.2


@pytest.mark.slow
def test_a_spoilt_and_turned_3_mm_t1_keeps_its_surfaces_and_sides(sample, agrees, note_figure):
    subject = spoilt(moved(sample, (20, -12, 15)), 0.4, 0.06)
    ours, _ = segmented(subject)
    agrees(ours, subject)
    errors = np.linalg.norm(ours.landmarks.xyz - subject.landmarks.xyz, axis=1) * 1e3
    note_figure("landmarks", errors.round(1))
    assert errors.max() < 10
    assert np.abs(mm_to(ours.surfaces["face"], ours.landmarks.xyz)).max() < 0.01


def test_an_ear_point_lands_on_the_head_and_not_on_the_nearer_pinna():
    ball = icosphere(4)
    pinna = ball.xyz * [0.002, 0.015, 0.025] + [0.082, 0, 0]
    triangles = np.vstack([ball.triangles, ball.triangles + len(ball.xyz)])
    face = api.Surface(np.vstack([ball.xyz * 0.07, pinna]), "mri", triangles)
    guesses = np.array([[-65, 0, 0], [0, 74, 0], [79, 0, 0]]) / 1e3
    found = landmarks_on_skin(guesses, face).xyz * 1e3
    np.testing.assert_allclose(found, [[-70, 0, 0], [0, 70, 0], [70, 0, 0]], atol=0.5)


@pytest.mark.slow
def test_the_command_estimates_skull_and_scalp_around_a_bare_brain(tmp_path, capsys):
    assert main(["segment", str(mni152_file()), "-o", str(tmp_path)]) == 0
    assert "brain only" in capsys.readouterr().err
    ours = api.read(tmp_path)
    assert "brain only" in ours.caveat
    check_nested({name: ours.surfaces[name] for name in NESTED})
    grey = nibabel.load(mni152_file("gm"))
    voxels = np.argwhere(grey.get_fdata() > grey.get_fdata().max() / 2)[::37]
    in_mni = nibabel.affines.apply_affine(grey.affine, voxels)
    xyz, triangles, footer = mne.read_surface(tmp_path / "inner_skull.surf", read_metadata=True)
    skull = api.Surface((xyz + footer["cras"]) / 1e3, "scanner", triangles)
    assert mm_to(skull, in_mni / 1e3).max() < 0
    found = ours.to_scanner.inverse().then(ours.to_mni).move(in_mni / 1e3, "scanner")
    assert np.linalg.norm(found * 1e3 - in_mni, axis=1).max() < 1


@pytest.mark.slow
def test_a_study_keeps_the_result_with_what_freesurfer_gave(data, sample, agrees, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run(api.segment, study.run(api.read, data / "subjects" / "sample"))
    with api.Study.open(tmp_path / "a.study") as study:
        ours = study.result(item)
    agrees(ours, sample)
    assert set(ours.surfaces) == {*NESTED, "face", "envelope"}
    np.testing.assert_array_equal(ours.landmarks.xyz, sample.landmarks.xyz)
    np.testing.assert_array_equal(ours.to_mni.matrix, sample.to_mni.matrix)
    np.testing.assert_array_equal(ours.parcellation.data, sample.parcellation.data)


def ball(t1):
    xyz = t1.positions(np.moveaxis(np.indices(t1.data.shape), 0, -1))
    radius = np.linalg.norm(xyz / [0.068, 0.085, 0.065], axis=-1)
    return replace(t1, data=100.0 * (radius < 1) + 150.0 * ((radius > 1.1) & (radius < 1.2)))


NO_HEADS = {
    "blank": (lambda t1: replace(t1, data=np.full_like(t1.data, 7)), "it is blank"),
    "noise": (
        lambda t1: replace(t1, data=np.random.default_rng(0).random(t1.data.shape)),
        "No head",
    ),
    "phantom": (ball, "looks like a brain"),
    "wrong unit": (
        lambda t1: replace(t1, affine=t1.affine * [[0.1], [0.1], [0.1], [1]]),
        "26 × 26",
    ),
    "inverted contrast": (
        lambda t1: replace(t1, data=np.where(t1.data > 20, 255 - t1.data, 0)),
        "Fluid is as bright as the brain or brighter",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", NO_HEADS)
def test_what_is_no_head_is_refused(sample, case):
    change, cause = NO_HEADS[case]
    with pytest.raises(api.InputError, match=cause):
        api.segment(api.Anatomy(case, change(sample.t1)))


@pytest.fixture(scope="module")
def ecog_2_mm(ecog):
    return replace(ecog, t1=coarsened(ecog.t1, 0.002))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("levels", "cause"),
    [((220, 110, 75), "as in a T2"), ((25, 85, 60), "Grey matter is brighter than white")],
)
def test_another_contrast_is_refused_by_its_name(ecog_2_mm, levels, cause):
    with pytest.raises(api.InputError, match=cause):
        api.segment(api.Anatomy("head", with_contrast(ecog_2_mm, *levels)))


@pytest.mark.slow
def test_equal_grey_and_white_matter_give_the_same_surfaces(ecog_2_mm, agrees):
    agrees(segmented(replace(ecog_2_mm, t1=with_contrast(ecog_2_mm, 25, 80, 82)))[0], ecog_2_mm)


def test_an_angiogram_is_refused(data):
    with pytest.raises(api.InputError, match="No head"):
        api.segment(data / "heads" / "volunteer_angiogram.nii.gz")


def test_the_template_settles_on_the_brain_under_a_brighter_scalp(data):
    t1, model = api.read(data / "heads" / "thick_slices_T1.nii.gz").t1, template()
    to_head = api.Transform("mri", "mri", register(t1, model.t1))
    white = t1.sample(to_head.move(model.cortex[0].white.xyz, "mri"))
    # In this spin echo the scalp is three times as bright as the brain, and the bone is black.
    assert np.mean(np.abs(white / np.median(white) - 1) < 0.5) > 0.95


@pytest.mark.slow
def test_a_clinical_scan_gets_a_whole_head_and_says_what_is_estimated(data):
    head = api.read(data / "heads" / "thick_slices_T1.nii.gz")
    ours, warnings = segmented(head)
    assert ["Scalp and skull are estimates" in warnings[0], "5.5 mm" in warnings[1]] == [True] * 2
    inner = ours.surfaces["inner_skull"]
    assert 1.2 < enclosed_volume(inner) * 1e3 < 1.9
    crown = inner.xyz[ours.to_mni.move(inner.xyz, "mri")[:, 2] > 0.05]
    assert mm_to(ours.surfaces["face"], crown).max() < -7


@pytest.mark.slow
def test_a_contrast_t1_keeps_its_metastasis_inside_the_brain(data):
    head = api.read(data / "heads" / "metastasis_T1c.nii.gz")
    ours, _ = segmented(head)
    assert "brain only" in ours.caveat
    tissue = head.t1.positions(np.argwhere(head.t1.data > 0)[::37])
    # The stripped volume has a rim of dura and sinuses, but a dent at the lesion is far deeper.
    assert np.mean(mm_to(ours.surfaces["inner_skull"], tissue) < 2) > 0.99
    upper = tissue[ours.to_mni.move(tissue, "mri")[:, 2] > -0.01]
    assert mm_to(ours.surfaces["inner_skull"], upper).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize(("axis", "mm"), [(0, 5), (1, 6), (2, 3)])
def test_thick_slices_give_the_surfaces_of_thin_ones(ecog, agrees, axis, mm):
    stack = np.moveaxis(ecog.t1.data, axis, 0)[: 256 // mm * mm]
    affine = ecog.t1.affine.copy()
    affine[:, 3] += affine[:, axis] * (mm - 1) / 2
    affine[:, axis] *= mm
    slices = np.moveaxis(stack.reshape(-1, mm, 256, 256).mean(axis=1), 0, axis)
    agrees(segmented(replace(ecog, t1=api.Volume(slices, affine)))[0], ecog)


def test_half_a_brain_is_refused(sample):
    with pytest.raises(api.InputError, match=r"outside the volume|whole head"):
        api.segment(api.Anatomy("half", replace(sample.t1, data=sample.t1.data[:48])))


def test_surfaces_alone_are_refused(sample):
    with pytest.raises(api.InputError, match="no MRI volume"):
        api.segment(replace(sample, t1=None))


def test_it_can_be_cancelled(sample):
    def cancel(fraction):
        if fraction > 0.05:
            raise api.CancelledError

    with reporting_to(cancel), pytest.raises(api.CancelledError):
        api.segment(sample)


@pytest.mark.slow
@pytest.mark.parametrize(("bias", "noise", "scale"), [(0.5, 0.08, 1.0), (-0.4, 0.03, 0.88)])
def test_spoilt_copies_of_the_1_mm_t1(ecog, agrees, bias, noise, scale):
    subject = spoilt(moved(ecog, (-25, 10, -20), scale), bias, noise)
    agrees(segmented(subject)[0], subject)


@pytest.mark.slow
def test_the_dicom_series_and_a_spoilt_copy_agree(data, note_figure):
    head = api.read(data / "dicom" / "t1-series.tar.xz")
    (plain, warnings), (copy, _) = segmented(head), segmented(spoilt(head, 0.4, 0.05))
    assert not warnings
    for name in NESTED:
        note_figure(name, apart := median_mm(plain, copy, name))
        assert apart < 1


@pytest.mark.slow
def test_a_crown_that_is_cut_off_is_estimated_and_warned_of(sample, note_figure):
    scalp = sample.surfaces["scalp"].xyz
    top = int(sample.t1.indices(scalp)[:, 1].min()) + 6
    affine = sample.t1.affine.copy()
    affine[:, 3] += top * affine[:, 1]
    ours, warnings = segmented(replace(sample, t1=api.Volume(sample.t1.data[:, top:], affine)))
    assert any("edge of the volume" in each for each in warnings)
    missing = scalp[sample.t1.indices(scalp)[:, 1] < top]
    for name in ("scalp", "face"):
        note_figure(name, worst := np.abs(mm_to(ours.surfaces[name], missing)).max())
        assert worst < 5


@pytest.mark.slow
def test_each_control_moves_its_surface(sample):
    def litres(name, **controls):
        return enclosed_volume(segmented(sample, **controls)[0].surfaces[name]) * 1e3

    for name, control, small, large in [
        ("scalp", "scalp_threshold", 80, 2),
        ("brain", "brain_threshold", 90, 30),
        ("inner_skull", "skull_clearance", 1, 10),
    ]:
        assert litres(name, **{control: small}) + 0.1 < litres(name, **{control: large})
