"""An averaged CTF data set opens as a recording whose trials are the averages."""

from workbench import api
from workbench.core.data import Recording
from workbench.study.edit import Edit
from workbench.study.graph import Item

_MARK = "Average"


def onsets_of(recording: Recording) -> list[int]:
    """The sample at time 0 of each trial that the data set calls an average."""
    marks = (each for each in recording.annotations if each.label == _MARK)
    is_ctf = recording.sensors.system == "CTF"
    return [round(each.onset * recording.sfreq) for each in marks if is_ctf]


def cut_out(item: Item, edit: Edit) -> Item:
    """Each such trial, whole, as a condition of its own."""
    recording: Recording = edit.result(item)
    onsets, ms = onsets_of(recording), 1e3 / recording.sfreq
    [(start, stop)] = recording.pieces(onsets[0], onsets[0] + 1)
    added = [f"add {at * ms:.3f} {code}" for code, at in enumerate(onsets, start=1)]
    events = edit.run(api.find_events, edit.graph.original(item), edit=["mask 0", *added])
    names = [f"Average {code}={code}" for code in range(1, len(onsets) + 1)]
    window = (round((start - onsets[0]) * ms, 3), round((stop - 1 - onsets[0]) * ms, 3))
    return edit.run(api.average, item, names, window=window, reject=False, events=events)
