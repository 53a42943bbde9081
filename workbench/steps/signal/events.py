"""Finding and importing events."""

from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Annotated

from workbench.core.data import Events, Recording
from workbench.core.data.events import AT_REST
from workbench.core.errors import InputError
from workbench.core.feedback import note
from workbench.core.signal.events.edits import SYNTAX, edited
from workbench.core.signal.events.names import events_of_annotations
from workbench.core.signal.events.triggers import finding
from workbench.core.signal.events.triggers.rest import Polarity
from workbench.io import formats
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


def _suits_all(edit: str) -> bool:
    """Only adding and deleting name single events."""
    return edit.lower().split()[:1] not in (["add"], ["delete"])


Edits = Annotated[
    Sequence[str],
    Param(
        f"Changes, made in order: {SYNTAX}.",
        label="Edits",
        personal=True,
        shared=_suits_all,
        blank="no changes",
    ),
]


def _label(events: Events) -> str:
    return "1 event" if len(events) == 1 else f"{len(events)} events"


@step(
    "Find events", menu="Recording", name="events", unadjusted_input=True, label=_label, version=2
)
def find_events(
    recording: Recording,
    channel: Annotated[
        str | None,
        Param(
            "The trigger channel, which may be analog. By default every port in use, or the "
            "single lines.",
            suggest="channel",
            blank="every port in use",
            label="Trigger channel",
        ),
    ] = None,
    mask: Annotated[
        int | None,
        Param(
            "The sum of the trigger bits to keep.",
            minimum=1,
            maximum=2**32 - 1,
            blank="all bits",
            label="Trigger bits",
        ),
    ] = None,
    edit: Edits = (),
    polarity: Annotated[
        Polarity,
        Param(
            "The level of a pulse. By default it is told from where the trigger rests.",
            advanced=True,
            label="Pulses are",
            titles={"high": "High", "low": "Low"},
        ),
    ] = "auto",
) -> Events:
    """Find the events on the trigger channels, or else in the annotations.

    Returns each event's code and sample. Samples count from the first stored one.
    """
    events = finding.find_events(recording, channel, mask, polarity)
    if not len(events):
        note(
            "No trigger rises in this recording. Try another channel or mask, or import events. "
            f"{AT_REST}"
        )
    return reduce(edited, edit, events)


@step(
    "Events from annotations", menu="Recording", label=lambda events: f"Annotated: {_label(events)}"
)
def annotation_events(recording: Recording, edit: Edits = ()) -> Events:
    """Make an event of each annotation or CTF marker, named by its label.

    Those that begin with BAD or EDGE are left out. Returns the events, after the edits.
    """
    if not len(events := events_of_annotations(recording)):
        raise InputError("The recording has no annotations other than bad spans and edges.")
    return reduce(edited, edit, events)


@step("Import events", menu="Recording", unadjusted_input=True, version=2)
def import_events(
    recording: Recording,
    path: Annotated[Path, Param("FIF, .eve, BIDS .tsv or .csv.", label="File")],
    edit: Edits = (),
) -> Events:
    """Read a recording's events from a file.

    Returns the events in the recording's samples, after the edits.
    """
    return reduce(edited, edit, formats.read_events(path, recording))


@step(
    "Edit events",
    menu="Recording",
    adjusts=True,
    label=lambda events: f"Edited: {_label(events)}",
)
def edit_events(
    events: Events,
    edit: Edits = (),
) -> Events:
    """Add, delete, name, recode, shift or mask events.

    On the command line, give the edits to `events` or `import-events`, which know the recording.
    Returns the changed events.
    """
    return reduce(edited, edit, events)
