"""Navigator images and de-identified exports from the window."""

import mne
import nibabel
import numpy as np
import pydicom
import pytest
from PySide6.QtTest import QTest

from tests.support.identities import DICOM_PATIENT, FIRST, LAST, plant, traces_in
from tests.support.mri import write_dicom
from workbench import api
from workbench.core.data.symbols import SYMBOLS
from workbench.gui.panels.clinical.navigator import NavigatorDialog


@pytest.fixture
def study(data, tmp_path):
    evoked = mne.read_evokeds(data / "vectorview/left_auditory-ave.fif", 0, verbose="error")
    plant(evoked).comment = f"Tone {LAST}"
    evoked.save(tmp_path / "x-ave.fif")
    with api.Study.create(tmp_path / "x.study") as study, study.edit("Prepare") as edit:
        averages = edit.run(api.read, path=tmp_path / "x-ave.fif")
        subject = edit.run(api.read, path=data / "subjects/sample")
        trans = edit.run(api.read, path=data / "vectorview/sample_audvis_trunc-trans.fif")
        edit.run(api.coregister, averages, subject, trans=trans, refine=False)
        fit = edit.run(api.fit_dipole, averages, time=90, sphere=(0, 0, 40), channels=["Right"])
        edit.adjust(fit, api.review_dipoles, edit=["accept 1", f"name 1 N100m of {FIRST}"])
    return tmp_path / "x.study"


def export(user, kind):
    tree, item = user.window.tree, user.desk.graph.holding(kind)[0]
    user.click(tree.viewport(), tree.visualItemRect(tree.nodes[item.number]).center())
    user.press("Ctrl+E")


def settle(user):
    """Let the pause after typing pass, and the preview follow."""
    QTest.qWait(400)
    user.wait()


def navigator(user, answer, path, diameter="5"):
    user.step("Clinic", "Navigator images")
    dialog = user.window.findChild(NavigatorDialog)
    user.type(dialog.fields["diameter"].boxes[0], diameter)
    answer(path)
    user.click(dialog.export_button)


def test_images_are_made_and_exported_with_and_without_the_name(user, study, tmp_path, answer):
    user.open(study)
    navigator(user, answer, tmp_path / "x.nii", diameter="8")
    image = nibabel.load(tmp_path / "x.nii")
    values = image.get_fdata()
    ras = nibabel.affines.apply_affine(image.affine, np.argwhere(values == values.max()))
    assert ras[:, 0].mean() > 30
    assert len(ras) * np.prod(image.header.get_zooms()) == pytest.approx(np.pi / 6 * 8**3, rel=0.25)

    answer(tmp_path / "a.csv", tmp_path / "b.csv")
    export(user, api.Dipoles)
    user.desk.remember("deidentify", True)
    export(user, api.Dipoles)
    navigator(user, answer, tmp_path / "series")
    assert traces_in(tmp_path / "a.csv") == {"Planted", LAST}
    assert traces_in(tmp_path / "b.csv") == set() == traces_in(tmp_path / "series")
    assert api.read(tmp_path / "b.csv").review(0).name in api.free_text(user.desk.study).values()
    assert pydicom.dcmread(tmp_path / "series/MEG0001.dcm").PatientIdentityRemoved == "YES"


def test_the_preview_shows_the_patient_the_legend_and_the_markers(user, study):
    with api.Study.open(study) as opened:
        opened.run(api.report_notes, patient="Łęcka, Zoë", patient_id="A-17")
        opened.adjust(
            opened.findings[0].item, api.review_dipoles, edit=["accept 1", "group 1 auditory"]
        )
    user.open(study)
    user.step("Clinic", "Navigator images")
    dialog = user.window.findChild(NavigatorDialog)
    assert dialog.patient.text().startswith("Łęcka, Zoë  ·  ID A-17")
    assert [(row[0], *row[2:4]) for row in dialog.table.rows] == [(1, "Auditory", "right")]
    axial, colour = dialog.slices[2], list(bytes.fromhex(SYMBOLS["auditory"].colour[1:]))

    def columns_of(wanted):
        x, y = axial.pixels(axial.point).astype(int)
        near = user.pixels(axial)[y - 12 : y + 12, x - 12 : x + 12].astype(int)
        return x - 12 + np.nonzero(np.abs(near - wanted).max(axis=2) < 25)[1]

    assert axial.sides()[1] == "R" and columns_of(colour).min() > axial.width() / 2
    user.click(dialog.fields["segmentation"].box, (8, 8))
    user.type(dialog.fields["diameter"].boxes[0], "15")
    settle(user)
    assert not len(columns_of(colour)) and len(columns_of([255] * 3)) > 120
    user.type(dialog.fields["diameter"].boxes[0], "99")
    settle(user)
    assert "diameter cannot be" in dialog.error.text and not dialog.export_button.isEnabled()
    dialog.reject()


@pytest.mark.slow
def test_another_name_than_the_mris_needs_a_tick(user, study, data, tmp_path, answer):
    t1 = nibabel.load(data / "subjects/sample/mri/T1.mgz")
    write_dicom(tmp_path / "t1", np.asarray(t1.dataobj), t1.affine, **DICOM_PATIENT)
    with api.Study.open(study) as opened:
        opened.run(api.read, tmp_path / "t1")
        opened.run(api.report_notes, patient="Other, Bea", patient_id="902")
    user.open(study)
    user.step("Clinic", "Navigator images")
    dialog = user.window.findChild(NavigatorDialog)
    assert "the name differs" in dialog.error.text and not dialog.export_button.isEnabled()
    user.click(dialog.same_patient, (8, 8))
    assert dialog.patient.text().endswith("in a new study")
    answer(tmp_path / "out")
    user.click(dialog.export_button)
    assert pydicom.dcmread(tmp_path / "out/SEGMENTS.dcm").PatientName == "Other^Bea"


def test_dipoles_of_another_visit_are_not_exported(user, study, tmp_path):
    [evoked] = mne.read_evokeds(tmp_path / "x-ave.fif", verbose="error")
    for point in evoked.info["dig"]:
        point["r"] = point["r"] * 1.01
    evoked.save(tmp_path / "later-ave.fif")
    with api.Study.open(study) as opened:
        fit = opened.run(api.fit_dipole, tmp_path / "later-ave.fif", time=90, sphere=(0, 0, 40))
        own, [placed] = opened.findings[0].item, opened.graph.holding(api.Coregistration)
        accepted = opened.adjust(fit, api.review_dipoles, edit=["accept 1"])
        with pytest.raises(api.InputError, match="other digitised points"):
            opened.run(api.navigator_images, [accepted], placed)
        opened.run(api.navigator_images, [own], placed)
    user.open(study)
    export(user, api.NavigatorImages)
    assert "does not mark the study's accepted findings" in user.window.error.text
    user.step("Clinic", "Navigator images")
    dialog = user.window.findChild(NavigatorDialog)
    assert "Coregister later-ave.fif" in dialog.error.text and not dialog.export_button.isEnabled()
    dialog.reject()
