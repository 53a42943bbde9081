"""One patient and one study for the series, the segmentation and the report, read by DCMTK."""

from datetime import date

import nibabel
import numpy as np
import pytest

from tests.support.commands import refusal, run
from tests.support.dicom_tools import attributes, errors, segments, tool
from tests.support.identities import DICOM_PATIENT, FIRST, LAST, NUMBER, traces_in
from tests.support.mri import write_dicom
from tests.support.patients import SPHERE, SUBJECT, TRANS
from workbench import api
from workbench.io.dicom.filing import patient_and_study
from workbench.study.patient.archiving import dicom_document, filing_of

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
PDF = b"%PDF-1.7\nan odd number of bytes."[:-1]
WHO = ("PatientName", "PatientID", "PatientBirthDate")
ITS_OWN = (f"{LAST}^{FIRST}", NUMBER, "19571123")


@pytest.fixture(scope="module")
def series(data, tmp_path_factory):
    t1, folder = nibabel.load(data / SUBJECT / "mri/T1.mgz"), tmp_path_factory.mktemp("t1")
    write_dicom(folder, np.asarray(t1.dataobj), t1.affine, **DICOM_PATIENT)
    return folder


def mapped(data, folder, series=None):
    """A study with one finding on a FreeSurfer subject, and the `series` that this was made of."""
    study = api.Study.create(folder / "a.study")
    averages = study.run(api.read, data / "vectorview/left_auditory-ave.fif")
    if series:
        study.run(api.read, series, patient="same")
    subject = study.run(api.read, data / SUBJECT)
    study.run(api.coregister, averages, subject, trans=data / TRANS, refine=False)
    fit = study.run(api.fit_dipole, averages, time=90, sphere=SPHERE, channels=["Right"])
    study.adjust(fit, api.review_dipoles, edit=["accept 1", "name 1 Tone"])
    return study


@pytest.mark.parametrize(
    ("is_dicom", "hides"),
    [(False, False), *(pytest.param(*e, marks=pytest.mark.slow) for e in [(1, 0), (1, 1), (0, 1)])],
)
def test_the_three_objects_are_of_one_study(data, series, tmp_path, is_dicom, hides):
    name = f"{LAST}, {FIRST}" if is_dicom else "Łęcka-山田, Zoë"
    with mapped(data, tmp_path, is_dicom and series) as study:
        study.run(api.report_notes, patient=name, patient_id=NUMBER, born="23.11.1957")
        (tmp_path / "report.dcm").write_bytes(dicom_document(study, PDF, hides, True))
    api.navigator(tmp_path / "a.study", tmp_path / "out", bool(hides))
    files = [tmp_path / "report.dcm", *sorted((tmp_path / "out").iterdir())[::-40]]
    assert errors(*files) == set()
    [(*who, uid)] = {tuple(map(attributes(e).get, (*WHO, "StudyInstanceUID"))) for e in files}
    assert (uid == DICOM_PATIENT["StudyInstanceUID"]) == (is_dicom and not hides)
    if hides:
        assert traces_in(tmp_path / "out") | traces_in(files[0]) == set()
        assert f"{date.today():%Y%m%d}" not in tool("dcmdump", *files)
    else:
        assert who == [name.replace(", ", "^"), NUMBER, "19571123"]
    [segment] = segments(files[1])
    assert segment.ras[:, 0].min() > 30 and segment.label.startswith("1. ")
    tool("dcm2pdf", files[0], tmp_path / "back.pdf")
    assert (tmp_path / "back.pdf").read_bytes() == PDF


def test_what_is_typed_meets_what_the_series_says(data, series, tmp_path):
    def filed(**typed):
        study.run(api.report_notes, **typed)
        values = patient_and_study(filing_of(study, False))
        assert values["FrameOfReferenceUID"] == DICOM_PATIENT["FrameOfReferenceUID"]
        is_joined = values["StudyInstanceUID"] == DICOM_PATIENT["StudyInstanceUID"]
        return *map(values.get, WHO), is_joined

    with api.Study.create(tmp_path / "a.study") as study:
        study.run(api.read, series)
        assert filed() == filed(patient=f"Plantede {LAST.upper()}") == (*ITS_OWN, True)
        assert filed(born="11/23/1957") == filed(born="last autumn") == (*ITS_OWN, True)
        assert filed(patient_id="0042") == (ITS_OWN[0], "0042", ITS_OWN[2], False)
        for typed, cause in [
            ({"patient": "Bea Other"}, "name differs"),
            ({"born": "1 May 1960"}, "date of birth differs"),
            ({"patient_id": "4\\2"}, "cannot hold the patient ID"),
        ]:
            with pytest.raises(api.InputError, match=cause):
                filed(**typed)


@pytest.mark.slow
def test_another_name_goes_onto_an_mri_only_on_the_users_word(data, series, tmp_path):
    with mapped(data, tmp_path, series) as study:
        study.run(api.report_notes, patient="Bea Other", patient_id="902")
    line = "navigator", tmp_path / "a.study", "-o", tmp_path / "out"
    assert "--same-patient" in refusal(*line) and not (tmp_path / "out").exists()
    assert "a new study" in run(*line, "--same-patient")[1]
    with api.Study.open(tmp_path / "a.study") as study:
        (tmp_path / "report.dcm").write_bytes(dicom_document(study, PDF, False, False))
        study.run(api.report_notes, patient="Cleo Third")
        with pytest.raises(api.InputError, match="Cleo Third"):
            dicom_document(study, PDF, False, False)
    image, report = map(attributes, (tmp_path / "out/MEG0001.dcm", tmp_path / "report.dcm"))
    assert (image["PatientName"].rstrip("^"), image["PatientID"]) == ("Bea Other", "902")
    assert image["StudyInstanceUID"] == report["StudyInstanceUID"] != "1.2.3.20190417.1"
    assert report["DocumentTitle"] == "MEG report, draft"


def test_a_report_needs_no_mri(data, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        study.run(api.read, data / "vectorview/left_auditory-ave.fif")
        study.run(api.report_notes, patient="Ada Müller", patient_id="417", born="03/04/1961")
        (tmp_path / "x.dcm").write_bytes(dicom_document(study, PDF, False, True))
        with pytest.raises(api.InputError, match="Only a PDF"):
            dicom_document(study, b"<html>", False, True)
    name, *others = map(attributes(tmp_path / "x.dcm").get, WHO)
    assert (name.rstrip("^"), *others) == ("Ada Müller", "417", "")
    assert errors(tmp_path / "x.dcm") == set()
