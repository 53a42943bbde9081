"""Whose a study's files are, and which runs make a visit. The runs are simulated."""

import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support.commands import refusal, run
from tests.support.mri import write_dicom
from tests.support.patients import ADA, BEA, averaged, run_file
from tests.support.reports import text_of
from workbench import api
from workbench.core.data.identity import Identity, difference, person_in
from workbench.study.patient.headers import Header, share_points
from workbench.study.patient.register import Register

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
JANE = Identity("Jane Ann", "Müller-Doe", "00417", "1961-04-17", "female")


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"given_name": "JANE", "family_name": "MUELLER DOE"}, ""),
        ({"given_name": "", "family_name": "Muller-Doe, J. A."}, ""),
        (
            {
                "given_name": "mne_anonymize",
                "family_name": "mne_anonymize",
                "birth_date": "1950-01-01",
            },
            "",
        ),
        ({"id": "MR-99"}, ""),
        ({"id": "417", "birth_date": ""}, ""),
        ({"given_name": "Joan"}, "name"),
        ({"given_name": "M", "family_name": "Müller"}, "name"),
        ({"birth_date": "1961-04-18"}, "date of birth"),
        ({"given_name": "", "family_name": "", "sex": "male"}, "sex"),
        ({"given_name": "", "family_name": "", "id": "418"}, "ID"),
    ],
)
def test_two_headers_are_of_one_person_or_not(changes, expected):
    first, second = person_in(JANE), person_in(replace(JANE, **changes))
    assert difference(first, second) == difference(second, first) == expected


def test_numbered_subjects_are_different_people():
    assert difference(Identity(family_name="sub-01"), Identity(family_name="sub-02")) == "name"


def test_runs_that_share_their_points_are_one_visit(study, clinic, data):
    room = data / "vectorview/141027_cropped_90Hz_raw.fif"  # It names a man called Empty Room.
    for path in (clinic.later, room, *clinic.runs):
        study.run(api.read, path)
    patient = study.patient
    assert patient.title == "Ada Müller, ID 417, born 1961-04-17" and not patient.identity.sex
    assert [(each.title, [r.label for r in each.runs]) for each in patient.visits] == [
        ("Visit 1, 2024-03-04", ["run1_raw.fif", "run2_raw.fif"]),
        ("Visit 2, 2024-04-04", ["later_raw.fif"]),
    ]
    assert [each.label for each in patient.empty_rooms] == [room.name] and not patient.others
    study.run(api.report_notes, patient="A. Miller")
    assert study.patient.title == "A. Miller, ID 417, born 1961-04-17"


def test_ctf_runs_of_one_day_share_their_remeasured_landmarks(data):
    points = api.read(data / "other-systems/ctf/somMDYO-18av.ds").sensors.digitization
    first = Header(date="2000-04-13", system="CTF", points=points)
    again = replace(first, points=replace(points, xyz=points.xyz + 0.0005))
    assert share_points(first, again) and not share_points(first, replace(again, date="2000-04-14"))
    assert not share_points(*(replace(each, system="Neuromag") for each in (first, again)))


def test_another_patients_file_is_refused_and_leaves_no_trace(study, clinic, tmp_path):
    study.run(api.read, clinic.runs[0])
    scan = np.ones((8, 8, 4), np.int16)
    write_dicom(tmp_path / "mri", scan, np.eye(4), PatientName="OTHER^BEA", PatientID="1")
    for path in (clinic.stranger, tmp_path / "mri"):
        with pytest.raises(api.InputError, match=r"(?i)another patient \(Bea Other.*Ada Müller"):
            study.run(api.read, path)
    with pytest.raises(api.InputError, match="another patient"):
        study.run(api.average, clinic.stranger)
    assert len(study.graph) == 1 and len(study._store.result_keys()) == 1
    own = {"PatientName": "MUELLER^ADA", "PatientID": "MR-1", "PatientBirthDate": "19610417"}
    write_dicom(tmp_path / "own", scan, np.eye(4), **own, PatientSex="F")
    study.run(api.read, tmp_path / "own")
    assert study.patient.identity.sex == "female" and study.patient.identity.id == "417"


def test_a_file_that_is_vouched_for_lets_its_like_in(study, clinic, data, tmp_path):
    married = ADA | {"last_name": "Smith"}
    first, second = (run_file(data, tmp_path / f"{n}_raw.fif", n, married) for n in (5, 6))
    study.run(api.read, clinic.runs[0])
    study.run(api.read, first, patient="same")
    study.run(api.read, second)
    assert len(study.patient.visits[0].runs) == 3 and study.patient.identity.name == "Ada Müller"
    with pytest.raises(api.InputError, match="another patient"):
        study.run(api.read, clinic.stranger)


def test_another_person_lends_the_report_nothing(study, clinic, tmp_path):
    study.run(api.read, clinic.runs[0])
    theirs = averaged(study, study.run(api.read, clinic.stranger, patient="other"))
    fit = study.run(api.fit_dipole, theirs, 100, sphere=(0, 0, 40))
    study.run(api.read, clinic.subject)
    assert study.context(theirs).anatomy is None and study.context(study.graph[1]).anatomy
    text = text_of(api.report(study, tmp_path / "a.html"))
    assert "no accepted dipole, and none to review" in text
    assert "Sex not recorded Handedness not recorded" in text and "Bea" not in text
    assert "not this patient's: bea_raw.fif" in text
    study.adjust(fit, api.review_dipoles, edit=["accept 1"])
    with pytest.raises(api.StudyError, match=r"Finding 1.*another person \(bea_raw.fif\)"):
        api.report(study, tmp_path / "b.html")


def test_a_first_file_that_is_left_out_names_nobody(study, clinic, monkeypatch):
    monkeypatch.setattr(Register, "check", lambda *_: None)  # As in release 1.
    stray, own = (study.run(api.read, each) for each in (clinic.stranger, clinic.runs[0]))
    assert study.patient.others == (own,)
    study.run(api.report_notes, leave_out=[stray.number])
    assert study.patient.others == (stray,) and study.patient.identity.name == "Ada Müller"


def test_a_grand_average_takes_other_peoples_files_and_names_nobody(study, clinic, tmp_path):
    files = [tmp_path / "a-ave.fif", tmp_path / "b-ave.fif"]
    for raw, path in zip((clinic.runs[0], clinic.stranger), files, strict=True):
        api.write(api.average(raw, window=(-100, 200)), path)
    study.run(api.grand_average, files)
    assert study.patient.is_group and study.patient.title == "Group"
    text = text_of(api.report(study, tmp_path / "a.html"))
    assert "combines several people" in text and "Müller" not in text
    assert mne.read_evokeds(files[1], verbose="error")[0].info["subject_info"]["sex"] == BEA["sex"]
    assert "another patient" in refusal("merge-runs", *files)


def test_the_command_line_adds_all_files_or_none(clinic, tmp_path):
    folder = tmp_path / "a.study"
    assert "bea_raw.fif names another patient" in refusal(
        "add-files", folder, *clinic.runs, clinic.stranger
    )
    assert not folder.exists()
    run("add-files", folder, *clinic.runs)
    assert "give patient as same" in refusal("add-files", folder, clinic.later, clinic.stranger)
    run("add-files", folder, clinic.stranger, "--patient other")
    assert run("patient", folder)[0].partition("\n\n")[0].splitlines() == [
        "Patient: Ada Müller, ID 417, born 1961-04-17",
        "Visit 1, 2024-03-04",
        "  Run: [1] run1_raw.fif",
        "  Run: [2] run2_raw.fif",
        "Another person: [3] bea_raw.fif",
    ]


@pytest.mark.parametrize("fault", ["missing", "changed"])
def test_a_lost_input_blocks_finalising(study, clinic, tmp_path, fault):
    path = shutil.copy(clinic.runs[0], tmp_path / "a_raw.fif")
    study.run(api.find_events, path)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.unlink() if fault == "missing" else path.write_bytes(content)
    with pytest.raises(api.StudyError, match=rf"a_raw.fif \({fault}\)"):
        api.finalise_report(study)
    assert not api.final_reports(study)
    shutil.copy(clinic.runs[0], path)
    assert api.finalise_report(study).name == "report-1.pdf"
