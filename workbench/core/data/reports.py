"""What a person adds to a study's report."""

from workbench.core.record import Array, record

WRITTEN = {
    "question": "Referral question",
    "history": "History",
    "medication": "Medication",
    "state": "State during the recording",
    "eeg_findings": "EEG findings",
    "impression": "Impression",
    "text": "Comments",
}
"""The fields of `ReportNotes` that hold a person's prose, with their headings."""


@record("report-notes")
class ReportNotes:
    """The user's own words, and their choices for the report.

    `question` is the referral's, `state` the patient's during the recording, and `text` any further
    comments. `patient`, `patient_id`, `born` and `handedness` replace what the files say.
    `leave_out` and `include` are numbers of the study's items.
    """

    title: str = ""
    text: str = ""
    patient: str = ""
    patient_id: str = ""
    born: str = ""
    leave_out: tuple[int, ...] = ()
    include: tuple[int, ...] = ()
    radiological: bool = False
    question: str = ""
    history: str = ""
    medication: str = ""
    state: str = ""
    eeg_findings: str = ""
    impression: str = ""
    handedness: str = ""

    @property
    def written(self) -> dict[str, str]:
        """The prose by the name of its field, without the fields that are blank."""
        return {name: text for name in WRITTEN if (text := getattr(self, name)).strip()}


@record("pinned-view")
class PinnedView:
    """A picture for the report: `png` holds the bytes of a PNG file.

    `shows` are the keys of the results that were in view; once one is gone, the picture is stale.
    An `anonymous` one, by the user's word, shows no name, date or face.
    """

    caption: str
    png: Array
    shows: tuple[str, ...] = ()
    anonymous: bool = False
