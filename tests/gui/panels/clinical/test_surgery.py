"""The Surgery page of the Anatomy workspace."""

import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine
from PySide6.QtGui import QColor

from tests.support.structures import near, pose, rescanned, save
from workbench import api
from workbench.core.anatomy.appearance import STRUCTURES


def _coloured(user, view, kind):
    """The (x, y) of the pixels that have the hue of a kind of structure."""
    pixels, wanted = user.pixels(view), np.array(QColor(STRUCTURES[kind]).getRgb()[:3])
    tints, wanted = pixels - pixels.mean(axis=2, keepdims=True), wanted - wanted.mean()
    strength = np.linalg.norm(tints, axis=2)
    alike = tints @ wanted > 0.98 * strength * np.linalg.norm(wanted)
    return np.argwhere(alike & (strength > 35))[:, ::-1]


def _surgery(user):
    user.tab(user.workspace("Anatomy").pages.tabBar(), "Surgery")
    return user.panel.surgery, user.panel.views


def test_a_lesion_grows_from_a_click_and_is_undone(user, tmp_path):
    shape, affine = (90, 90, 90), pose([0, 0, 0], [90, -90, -90]) @ np.diag([-2, 2, 2, 1])
    centre = np.array([-35.0, 10, 20])
    voxels = 100 * near(shape, affine, np.zeros((1, 3)), 80) - 60 * near(
        shape, affine, centre[None], 15
    )
    user.open(save(tmp_path / "t1.nii", voxels, affine))
    page, views = _surgery(user)
    user.click(views.axial, views.axial.pixels(centre / 1e3))
    user.click(page.grow_button)
    assert page.parts.rows == [("Lesion", pytest.approx(14.1, rel=0.1))]
    for view in (views.axial, views.coronal):
        shown = _coloured(user, view, "lesion")
        assert len(shown) > 300 and view.sides()[0] == "L"
        np.testing.assert_allclose(shown.mean(axis=0), view.pixels(centre / 1e3), atol=3)
    assert len(_coloured(user, views.scene, "lesion")) > 100

    user.type(page.tolerance.lineEdit(), "90")
    user.press("Return")
    assert len(page.parts.rows) == 1 and page.parts.rows[0][1] > 100
    assert "leaked" in user.window.workspace.notice.text
    user.press("Ctrl+Z")
    assert page.tolerance.text() == "automatic" and page.parts.rows[0][1] < 16
    user.press("Ctrl+Z")
    assert not page.parts.rows and not len(_coloured(user, views.axial, "lesion"))
    user.click(page.grow_button)
    assert len(page.parts.rows) == 1


def test_a_second_image_is_blended_and_nudged(user, tmp_path):
    shape, affine = (50, 50, 50), pose([0, 0, 0], [-100, -100, -100]) @ np.diag([4, 4, 4, 1])
    ball = near(shape, affine, np.array([[-30.0, 0, 20]]), 14)
    t1 = save(tmp_path / "t1.nii", 100 * near(shape, affine, np.zeros((1, 3)), 80), affine)
    with api.Study.create(tmp_path / "a.study") as study:
        scan = save(tmp_path / "scan.nii", ball, affine)
        study.run(api.import_lesion, t1, scan, image=scan, register=False)
    user.open(tmp_path / "a.study")
    page, views = _surgery(user)

    def green():
        pixels = user.pixels(views.axial).astype(int)
        return np.argwhere(pixels[..., 1] - pixels[..., [0, 2]].max(axis=2) > 60)[:, ::-1]

    assert not len(green())
    user.choose(page.compare, "Both, blended")
    np.testing.assert_allclose(green().mean(axis=0), views.axial.pixels(np.r_[-0.03, 0, 0]), atol=2)
    user.type(page.nudges.boxes["shift"][0].lineEdit(), "40")
    user.press("Return")
    np.testing.assert_allclose(green().mean(axis=0), views.axial.pixels(np.r_[0.01, 0, 0]), atol=2)
    assert "nudged by 40.0 mm" in page.placed.text()
    page.blend.setFocus()
    user.press("Home")
    assert not len(green())
    user.press("Ctrl+Z")
    assert page.nudges.boxes["shift"][0].value() == 0


@pytest.mark.slow
def test_vessels_a_mask_and_their_distances_from_a_dipole(user, data, answer, tmp_path):
    folder = data / "subjects" / "sample"
    user.open(data / "vectorview" / "left_auditory-ave.fif")
    user.open(folder)
    study = user.desk.study
    averages, subject = user.desk.item(api.Averages), user.desk.item(api.Anatomy)
    trans = next((data / "vectorview").glob("sample_audvis*trans.fif"))
    user.desk.command("", lambda _: study.run(api.coregister, averages, subject, trans=trans))
    user.desk.command(
        "",
        lambda _: study.run(api.fit_dipole, averages, time=93, channels="Right"),
        user.desk.select,
    )
    user.wait()
    page, views = _surgery(user)
    head = user.panel.head
    [position] = user.desk.current(api.Dipoles).position
    dipole = head.head_to_mri.then(head.anatomy.to_scanner).move(position, "head") * 1e3

    t1, motion = nibabel.load(folder / "mri" / "T1.mgz"), pose([8, 0, -10], [10, -15, 20])
    mask = near(t1.shape, t1.affine, dipole[None] - [30, 0, 0], 12)
    answer(save(tmp_path / "mask.nii", mask, t1.affine))
    user.click(page.import_button)
    voxels, affine = rescanned(t1, motion, "flat", dipole - [50, 0, 0], (190, 220, 90), (1.5,) * 3)
    course = dipole + np.linspace([-10, -35, 0], [-10, 35, 0], 200)
    voxels += 200 * near(voxels.shape, affine, apply_affine(motion, course), 2)
    answer(save(tmp_path / "angiogram.nii", voxels, affine))
    user.click(page.vessels_button)
    assert user.panel.head.item == subject and user.panel.head.fit
    [(_, to_lesion, _, to_vessel)] = page.distances.rows
    assert to_lesion == pytest.approx(18, abs=1.5) and to_vessel == pytest.approx(8, abs=1)

    user.click(views.axial, (60, 60))
    user.click_row(page.distances, 0)
    assert np.allclose(views.point, head.head_to_mri.move(position, "head"))
    vessel = _coloured(user, views.axial, "vessels")
    assert views.axial.sides()[1] == "R" and len(vessel) > 100
    assert vessel[:, 0].min() > views.axial.width() / 2
    user.trigger(user.panel.sides["Top"])
    assert np.median(_coloured(user, views.scene, "vessels")[:, 0]) > views.scene.width() / 2

    pictures = []
    for title in ("The T1", "The second image", "Both, in squares"):
        user.choose(page.compare, title)
        pictures.append(user.pixels(views.axial))
    first, second, both = pictures
    differ = (first != second).any(axis=2)
    shares = [(both == each).all(axis=2)[differ].mean() for each in (first, second)]
    assert differ.mean() > 0.2 and min(shares) > 0.3
