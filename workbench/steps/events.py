"""Finding and importing events."""

from pathlib import Path
from typing import Annotated

from workbench.core.data import Events, Recording
from workbench.core.feedback import warn
from workbench.core.signal import triggers
from workbench.io import formats
from workbench.study.parameter import Param
from workbench.study.step import step


def _label(events: Events) -> str:
    return f"{len(events)} events"


@step("Find events", menu="Recording", name="events", unadjusted_input=True, label=_label)
def find_events(
    recording: Recording,
    channel: Annotated[
        str | None,
        Param(
            "By default the combined channel, or the single lines.", suggest="channel", blank="auto"
        ),
    ] = None,
    mask: Annotated[
        int | None,
        Param(
            "The sum of the trigger bits to keep.", minimum=1, maximum=2**32 - 1, blank="all bits"
        ),
    ] = None,
) -> Events:
    """Find the events on the trigger channel. Samples count from the first stored one."""
    events = triggers.find_events(recording, channel, mask)
    if not len(events):
        warn("No trigger rises in this recording. Try another channel or mask, or import events.")
    return events


@step("Import events", menu="Recording", unadjusted_input=True)
def import_events(
    recording: Recording,
    path: Annotated[Path, Param("FIF, .eve, BIDS .tsv or .csv.", label="File")],
) -> Events:
    """Read a recording's events from a file."""
    return formats.read_events(path, recording)
