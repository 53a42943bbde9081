"""The walk of docs/guides/report.md: from a recording and a T1 to the final report."""

import tempfile
from pathlib import Path

import numpy as np

from tests.guides.counting import CountingUser
from tests.support.reports import text_of
from workbench import api
from workbench.demo import patient
from workbench.demo.mri import write_mri

_COMMENT = "All data are simulated. The hand area lies behind the lesion."


def simulated(folder):
    api.write(patient.simulate_patient(), recording := Path(folder) / "simulated_raw.fif")
    return recording, write_mri(Path(folder), patient.LESION)


def walk(user, recording, mri, output):
    user.answer(user.window.workspace.file_button, ask_files=[recording])
    user.workspace("Anatomy")
    user.answer(user.window.workspace.file_button, ask_files=[mri.t1])
    anatomy = user.panel
    user.click(anatomy.place_button)
    assert anatomy.coregistration.isVisible() and anatomy.head.fit.median_distance < 0.002
    user.picture("report-coregistration")

    user.tab(anatomy.pages.tabBar(), "Surgery")
    for view in (anatomy.views.sagittal, anatomy.views.coronal):
        user.click(view, view.pixels(np.array(mri.lesion) / 1e3))
    user.click(anatomy.surgery.grow_button)
    user.answer(anatomy.surgery.vessels_button, ask_file=mri.angiogram)
    assert [each.kind for each in anatomy.views.head.structures] == ["vessels", "lesion"]
    user.picture("report-lesion")

    form = user.step("Clinic", "Map function")
    user.fill("event", str(patient.MEDIAN_NERVE))
    user.choose(form.fields["side"].choice, "right")
    user.click(form.run_button)
    report = user.panel
    user.trigger(report.findings.commands["accept"])
    position = user.desk.result(report.in_view(user.desk)[0]).dipoles.position[0] * 1e3
    assert np.linalg.norm(position - patient.SI) < 5
    user.picture("report-finding")

    user.tab(report.tabs.tabBar(), "Preview")
    user.type(report.choices.patient["patient"], "Simulated patient")
    user.type(report.choices.patient["patient_id"], "DEMO")
    user.type(report.choices.texts["question"], "Where is the hand area?")
    user.type(report.choices.texts["impression"], _COMMENT)
    user.answer(report.finalise, confirm=True, ask_output=output)
    text = text_of(output)
    wanted = "Final report 1", "Simulated patient", _COMMENT, "Hand N20m, left", "From the lesion"
    assert [each for each in (*wanted, "Approved by") if each not in text] == []
    assert "Not reviewed" not in text
    user.picture("report-preview")


def draw(folder):
    with tempfile.TemporaryDirectory() as inputs:
        user = CountingUser(folder)
        try:
            walk(user, *simulated(inputs), Path(inputs) / "report.pdf")
        finally:
            user.close()
