"""What a person adds to a study's report."""

from workbench.core.record import Array, record


@record("report-notes")
class ReportNotes:
    """The user's own `text`, and their choices for the report.

    `patient`, `patient_id` and `born` replace what the files say. `leave_out` and `include` are
    numbers of the study's items.
    """

    title: str = ""
    text: str = ""
    patient: str = ""
    patient_id: str = ""
    born: str = ""
    leave_out: tuple[int, ...] = ()
    include: tuple[int, ...] = ()
    radiological: bool = False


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
