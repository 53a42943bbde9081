"""The user's part in the report: their text, their choice of results, and pinned views."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np

from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.io.pictures import read_as_png
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


# In no menu: the Report workspace revises the notes that there are, and adds no second ones.
@step("Report notes", menu="")
def report_notes(
    text: Annotated[
        str,
        Param(
            "Further comments. An empty line begins a paragraph.", personal=True, label="Comments"
        ),
    ] = "",
    title: Annotated[str, Param("Replaces the template's title.", personal=True)] = "",
    patient: Annotated[str, Param("Replaces the name in the files.", personal=True)] = "",
    patient_id: Annotated[
        str, Param("Replaces the identifier in the files.", label="Patient ID", personal=True)
    ] = "",
    born: Annotated[
        str, Param("Replaces the date of birth in the files.", personal=True, label="Date of birth")
    ] = "",
    radiological: Annotated[
        bool, Param("Slices show the patient's right on the left.", label="Radiological view")
    ] = False,
    leave_out: Annotated[
        Sequence[int],
        Param(
            "Numbers of results to leave out, with all that is made from them.",
            advanced=True,
            personal=True,
            item_numbers=True,
            blank="nothing",
        ),
    ] = (),
    include: Annotated[
        Sequence[int],
        Param(
            "Numbers of further results that get a section, such as tables.",
            advanced=True,
            item_numbers=True,
            blank="nothing more",
        ),
    ] = (),
    *,
    question: Annotated[
        str, Param("What the referrer asks.", label="Referral question", personal=True)
    ] = "",
    history: Annotated[str, Param("The clinical history.", personal=True)] = "",
    medication: Annotated[str, Param("The drugs taken, and any sedation.", personal=True)] = "",
    state: Annotated[
        str, Param("The patient's state during the recording, such as sleep.", personal=True)
    ] = "",
    eeg_findings: Annotated[
        str, Param("Your reading of the EEG.", label="EEG findings", personal=True)
    ] = "",
    impression: Annotated[
        str, Param("Your interpretation. The signatures follow it.", personal=True)
    ] = "",
    handedness: Annotated[
        str, Param("Such as left or right. Replaces that in the files.", personal=True)
    ] = "",
) -> ReportNotes:
    """Add your text to the study's report, and choose what it holds. The latest notes count.

    Return the notes, which the report reads from the study.
    """
    choices = tuple(leave_out), tuple(include), radiological
    prose = question, history, medication, state, eeg_findings, impression
    return ReportNotes(title, text, patient, patient_id, born, *choices, *prose, handedness)


@step("Pin a picture", menu="Clinic", label=lambda view: f"Pinned: {view.caption}")
def pin_view(
    picture: Annotated[Path, Param("A PNG or JPEG file.", personal=True, otherwise="left undone")],
    caption: Annotated[str, Param("Stands under the picture.", personal=True)] = "",
    anonymous: Annotated[
        bool,
        Param(
            "It shows no name, date or face, so a de-identified report may hold it.",
            personal=True,
            otherwise="left unreviewed",
            label="It identifies nobody",
        ),
    ] = False,
    shows: Annotated[
        Sequence[str],
        Param(
            "Keys of the results in it. It goes stale when they change.",
            advanced=True,
            personal=True,
            label="Results in it",
            blank="not tied to any",
        ),
    ] = (),
) -> PinnedView:
    """Put a picture into the study's report. Any plot's context menu pins it in the same way.

    Return the picture as PNG, with its caption.
    """
    png = np.frombuffer(read_as_png(picture), np.uint8)
    return PinnedView(caption or "View", png, tuple(shows), anonymous)
