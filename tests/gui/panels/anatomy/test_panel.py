"""The Anatomy workspace."""

import mne
import nibabel
import numpy as np
import pytest
from PySide6.QtCore import Qt

from tests.support.mri import write_dicom
from tests.support.window import where
from workbench import api


@pytest.fixture
def sample(user, data):
    user.open(data / "vectorview" / "left_auditory-ave.fif")
    user.open(data / "subjects" / "sample")
    user.tab(user.panel.pages.tabBar(), "Coregister")
    return user


def _bright(pixels):
    """The (x, y) of the white pixels away from the letters at the edges."""
    return np.argwhere(pixels[22:-22, 22:-22].min(axis=2) > 240)[:, ::-1] + 22


@pytest.mark.parametrize("axes", ["RAS", "LIA", "PSL", "IRP"])
def test_a_left_marker_is_on_the_side_marked_l_in_every_view(user, tmp_path, axes):
    x, y, z = np.mgrid[-90:90:3, -90:90:3, -90:90:3]
    voxels = 60.0 * (x**2 + y**2 + z**2 < 80**2) + 200 * (
        (x + 45) ** 2 + (y - 21) ** 2 + (z - 12) ** 2 < 27**2
    )
    image = nibabel.Nifti1Image(voxels, nibabel.affines.from_matvec(3 * np.eye(3), [-90, -90, -90]))
    turn = nibabel.orientations.ornt_transform(
        *map(nibabel.orientations.axcodes2ornt, ["RAS", axes])
    )
    image.as_reoriented(turn).to_filename(tmp_path / "marker.nii.gz")
    user.open(tmp_path / "marker.nii.gz")
    panel, views = user.panel, user.panel.views
    for box, text in zip(panel.position.boxes["Scanner"], ["-45", "21", "12"], strict=True):
        user.type(box, text)
    user.press("Return")
    user.drag(views.axial, [(100, 100), (100, 70), (10, 70)], Qt.KeyboardModifier.ShiftModifier)
    assert views.contrast == pytest.approx((0.4, 0.7))

    for convention, left_side in [("Neurological", 0), ("Radiological", 1)]:
        user.choose(panel.convention, convention)
        for view in (views.axial, views.coronal):
            marker = _bright(user.pixels(view))
            assert view.sides()[left_side] == "L" and len(marker) > 500
            assert ((marker[:, 0] > view.width() / 2) == left_side).all()
        assert views.sagittal.sides() == ("A", "P")
        assert _bright(user.pixels(views.sagittal))[:, 0].mean() < views.sagittal.width() / 2

    user.click(views.coronal, _bright(user.pixels(views.coronal)).mean(axis=0))
    assert float(panel.position.boxes["Scanner"][0].text()) == pytest.approx(-45, abs=1.5)
    user.trigger(panel.sides["Back"])  # From behind, the patient's left is on the left.
    scene = user.pixels(views.scene)
    dark = np.argwhere(np.ptp(scene, axis=2) + scene.max(axis=2) < 90)[:, ::-1]
    dark = dark[np.abs(dark[:, 1] - views.scene.height() / 2) < 30]
    assert dark[:, 0].mean() > (dark[:, 0].min() + dark[:, 0].max()) / 2 + 5


@pytest.mark.slow
def test_the_crosshair_names_the_place_in_each_frame(user, data):
    user.open(data / "subjects" / "sample_ecog")
    position = user.panel.position
    for box, text in zip(position.boxes["MNI"], ["-11", "-18", "8"], strict=True):
        user.type(box, text)
    user.press("Return")
    assert position.region.text() == "Left thalamus"
    assert [box.text() for box in position.boxes["MNI"]] == ["-11.0", "-18.0", "8.0"]
    assert not position.boxes["Head"][0].isEnabled()
    assert len(where(user.pixels(user.panel.views.axial), "red")) > 300  # The skull's outline.


def test_coregistration_from_landmarks_to_a_file(sample, data, answer, tmp_path):
    user, page = sample, sample.panel.coregistration
    user.click(page.fit_button)
    by_landmarks = user.panel.head.fit.median_distance
    user.click(page.refine_button)
    refined = user.panel.head.fit
    assert refined.median_distance < min(by_landmarks, 0.0025)
    assert f"Median {refined.median_distance * 1e3:.1f} mm" in page.verdict.text()
    assert page.histogram.series[""][1].sum() == 146

    user.type(page.nudges["shift"][2].lineEdit(), "9")
    user.press("Return")
    assert "median" in user.window.workspace.notice.text.lower()
    moved = user.panel.head.fit.head_to_mri.matrix[:3, 3] - refined.head_to_mri.matrix[:3, 3]
    np.testing.assert_allclose(moved, 0.009 * refined.head_to_mri.matrix[:3, 2], atol=1e-6)
    user.press("Ctrl+Z")
    assert page.nudges["shift"][2].value() == 0

    stored = data / "vectorview" / "sample_audvis_trunc-trans.fif"
    answer(tmp_path / "x-trans.fif", stored)
    user.click(page.save_button)
    np.testing.assert_allclose(
        mne.read_trans(tmp_path / "x-trans.fif")["trans"], refined.head_to_mri.matrix, atol=1e-6
    )
    user.click(page.load_button)
    np.testing.assert_allclose(
        user.panel.head.fit.head_to_mri.matrix,
        api.read(stored).directed("head", "mri").matrix,
        atol=1e-6,
    )
    [marks, _] = mne.io.read_fiducials(data / "subjects/sample/bem/sample-fiducials.fif")
    marks = [mark | {"r": mark["r"] + np.float32([0, 0, 0.004])} for mark in marks]
    mne.io.write_fiducials(tmp_path / "x-fiducials.fif", marks, "mri")
    answer(tmp_path / "x-fiducials.fif")
    user.click(page.load_button)
    np.testing.assert_allclose(user.panel.head.fit.landmarks.xyz, [mark["r"] for mark in marks])


@pytest.mark.slow
def test_ears_clicked_on_the_wrong_sides_are_refused(sample):
    user, panel = sample, sample.panel
    for side, landmark in [("Left", "rpa"), ("Right", "lpa")]:
        user.trigger(panel.sides[side])
        scene = panel.views.scene.plotter
        user.click(scene, (scene.width() / 2, scene.height() * 0.6))
        assert np.sign(user.desk.cursor.point[0]) == (-1 if side == "Left" else 1)
        assert abs(user.desk.cursor.point[0]) > 0.06
        user.click(panel.coregistration.set_buttons[landmark])
    user.click(panel.coregistration.fit_button)
    assert "swapped" in panel.coregistration.error.text


@pytest.mark.slow
def test_a_bem_made_here_is_used_by_the_next_fit_which_shows_on_the_right_side(sample):
    user, page = sample, sample.panel.coregistration
    user.click(page.refine_button)
    user.click(page.model_button)
    user.click(user.form.run_button)
    user.workspace("Field maps")
    assert (
        user.form.fields["head"].choice.currentText()
        == "One-compartment BEM of the patient's skull"
    )
    user.choose(user.panel.selection, "Right")
    user.fill("time", "90")
    user.press("Return")
    panel = user.workspace("Anatomy")
    user.tab(panel.pages.tabBar(), "Position")
    user.press("O")
    view = panel.views.coronal
    assert (
        view.sides()[1] == "R" and where(user.pixels(view), "green")[:, 0].min() > view.width() / 2
    )
    assert float(panel.position.boxes["MNI"][0].text()) > 35
    assert panel.position.region.text().startswith("Near right ")


@pytest.mark.slow
def test_without_an_mri_the_template_is_offered_and_labelled(user, data):
    user.open(data / "vectorview" / "left_auditory-ave.fif")
    user.workspace("Anatomy")
    user.click(user.window.workspace.next_button)
    assert "not the patient's own" in user.window.workspace.notice.text
    assert user.panel.position.boxes["Head"][0].isEnabled()
    user.open(data / "other-systems" / "ctf" / "somMDYO-18av.ds")  # Another person.
    assert user.workspace("Anatomy").head.head_to_mri is None


@pytest.mark.slow
def test_a_t1_is_segmented_and_corrected(user, data):
    user.open(data / "subjects" / "sample" / "mri" / "T1.mgz")
    view = user.panel.views.axial
    assert not len(where(user.pixels(view), "red"))
    user.trigger(user.panel.segment)
    assert len(where(user.pixels(view), "red")) > 300
    user.trigger(user.panel.segment)
    assert user.form.revising and "skull_clearance" in user.form.fields


@pytest.mark.slow
def test_a_sensitivity_map_colours_the_brain(demo):
    for title in ("Forward", "Sensitivity"):
        demo.step("Anatomy", title)
        demo.click(demo.form.run_button)
        assert not demo.form.error.text
    views = demo.panel.views
    assert views.head.overlay is demo.desk.current(api.SourceMap)
    for view in (views.axial, views.scene):
        red, green, blue = demo.pixels(view).T
        assert np.count_nonzero(np.maximum(green, blue) > red + 15) > 2000


def test_the_user_picks_one_of_several_dicom_series(user, tmp_path, answer):
    for number, slices in [(1, 8), (2, 12)]:
        write_dicom(
            tmp_path / "scan", np.full((10, 10, slices), 100), np.diag([20.0, 20, 15, 1]), number
        )
    answer("2")
    user.open(tmp_path / "scan")
    assert sorted(user.panel.head.anatomy.t1.data.shape) == [10, 10, 12]
    assert not user.window.error.isVisible()
