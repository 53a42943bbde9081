"""The filter through which Browse shows recordings. No step sees it until it is applied.

It stands in for the recording's own filter rather than adding to it, so the traces are those that
applying it would give.
"""

from dataclasses import replace
from typing import Any

from workbench import api
from workbench.core.data import Recording
from workbench.core.filters.fir import Filter
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.filter_edges import Edges
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.steps.step import Step

_DETECTORS = api.find_spikes, api.find_similar_spikes  # They take any filter off again.


def chosen(desk: Desk) -> Edges | None:
    """The user's choice, for all recordings. Without one, each shows with its own filter."""
    return desk.view.display_filter


def choose(desk: Desk, edges: Edges | None) -> None:
    desk.remember("display filter", edges)
    desk.changed.emit()


def displayed_edges(desk: Desk, recording: Recording) -> Edges:
    wanted = chosen(desk)
    return wanted.within(recording.sfreq) if wanted else Edges.of(recording)


def filtered(recording: Recording, edges: Edges) -> Recording:
    """With `edges` in place of its own filter: the recording itself if they are the same."""
    if edges == Edges.of(recording):
        return recording
    return replace(recording, filters=(Filter(*edges),))


def stored_band(recording: Recording) -> tuple[float, float] | None:
    """The pass band that the samples had before any filter of ours, if the file gives it."""
    return recording.filters[0].band_before if recording.filters else recording.sensors.band


def apply(desk: Desk, item: Item, edges: Edges) -> None:
    """Make `edges` the one filter of the recording, as one change."""

    def change(edit: Edit) -> None:
        original, *links = edit.graph.chain(item)
        present = [each for each in links if each.step == api.filter_recording.name]
        for link in present[1:] if any(edges) else present:  # A script may have made several.
            edit.remove(link)
        if any(edges):
            edit.adjust(original, api.filter_recording, **edges._asdict())

    item = desk.graph.original(item)
    desk.edit("Apply the display filter" if any(edges) else "Take the filter off", change)


def unseen_by(desk: Desk, step: Step[Any], item: Item) -> str:
    """A sentence if `step` takes the recording `item` with another filter than Browse shows."""
    if step.adjusts or step in _DETECTORS or not step.sees(api.filter_recording.name):
        return ""
    if not (chosen(desk) and item.holds(Recording)):
        return ""
    recording = desk.result(desk.graph.chain(item)[-1])
    shown, own = displayed_edges(desk, recording), Edges.of(recording)
    if shown == own:
        return ""
    given = f"with its own filter ({own.words()})" if any(own) else "unfiltered"
    more = ", and adds the filter in its form, if any" if "lowpass" in step.parameters else ""
    return (
        f"Browse's filter ({shown.words() or 'off'}) is for display only. "
        f"{step.title} is given the recording {given}{more}."
    )
