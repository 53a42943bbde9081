"""A first time-frequency result, with no questions asked."""

from typing import Any

from workbench import api
from workbench.core.data import Averages, Events, Recording
from workbench.core.errors import InputError
from workbench.gui.desk.desk import Desk
from workbench.steps.parameters.rhythms import FREQUENCIES
from workbench.study.edit import Edit
from workbench.study.graph import Item

# Few cycles at the bottom leave a baseline between the edge zone and the stimulus.
_CYCLES = 3, 12
_SHOWN_RATE = 200


def tfr_in_view(desk: Desk) -> None:
    """Of the condition in view if its trials are known, or else of the commonest event."""
    averages, evoked = desk.item(Averages), desk.evoked
    recording, events = desk.item(Recording), desk.context and desk.context.events

    def make(edit: Edit) -> Item:
        trials: dict[str, Any]
        if evoked and (evoked.epochs or not recording):
            trials, sfreq = {"data": averages, "condition": evoked.name}, evoked.sfreq
        elif recording:
            listed = events or edit.run(api.find_events, recording)
            trials = {
                "data": recording,
                "event": [_commonest(edit.result(listed))],
                "events": listed,
            }
            sfreq = edit.result(recording).sfreq
        else:
            raise InputError("Open a recording first.")
        low, high, spacing = FREQUENCIES
        made = edit.run(
            api.tfr,
            **trials,
            frequencies=(low, max(min(high, sfreq // 3), low), spacing),
            cycles=_CYCLES[0],
            top_cycles=_CYCLES[1],
            decimate=max(int(sfreq // _SHOWN_RATE), 1),
        )
        edit.adjust(made, api.tfr_baseline, mode="percent")
        return made

    desk.edit(api.tfr.title, make, desk.reveal)


def _commonest(events: Events) -> str:
    if not (counts := events.histogram()):
        raise InputError(
            "The recording has no events to cut trials around. Add or import some in Browse, or "
            "take spectra or connectivity from the Rhythms menu."
        )
    return str(max(counts, key=counts.__getitem__))
