"""The changes to a study that reviewing spikes makes. Times are in seconds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench import api
from workbench.core.clinical.spikes.review import peak_near, row_at
from workbench.core.data import Array, Recording, Spikes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED
from workbench.gui.desk.focus import Focus
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item

_LISTS = {ACCEPTED: "accept", REJECTED: "reject", CANDIDATE: "undecide"}
_AT_THE_CURSOR = 0.05


def spikes_of(graph: Graph, focus: Focus, recording: Item) -> Item | None:
    """The recording's list that was last chosen or made, with its review."""
    original = graph.original(recording)
    for item in (each for each in focus.latest_first(graph) if each.holds(Spikes)):
        origins = [each for each in graph.ancestry(item) if each.holds(Recording)]
        if original in origins or (not origins and _is_meant(graph, item, focus)):
            return graph.chain(item)[-1]
    return None


def _is_meant(graph: Graph, item: Item, focus: Focus) -> bool:
    """A list from a file belongs to no recording, and shows for as long as it is the one chosen
    or the study has no other recording."""
    recordings = {graph.original(each).number for each in graph.holding(Recording)}
    return len(recordings) == 1 or graph.get(focus.selected) in graph.chain(item)


def row_near(spikes: Spikes | None, time: float) -> int | None:
    """The spike that the cursor is on, give or take a few pixels."""
    if not spikes:
        return None
    apart = np.abs(spikes.onsets - time)
    return int(apart.argmin()) if apart.min() <= _AT_THE_CURSOR else None


def _ms(onsets: Array | Sequence[float]) -> list[float]:
    return [round(float(onset) * 1e3, 3) for onset in onsets]


def _review_of(edit: Edit, item: Item) -> dict[str, Any]:
    present = edit.graph.adjustment(item, api.review_spikes.name)
    return present.parameters if present else {}


def mark(edit: Edit, focus: Focus, recording: Item, time: float, shown: Recording | None) -> float:
    """Make a candidate of the spike at `time`, and return where its mark is.

    The mark goes to the nearest peak in `shown`, if that is given.
    """
    time = peak_near(shown, time) if shown else time
    item = spikes_of(edit.graph, focus, recording) or edit.run(api.mark_spikes, recording)
    spikes = edit.result(item)
    if (row := row_at(spikes, time)) is not None:
        return float(spikes.onsets[row])
    time = min(round(time * spikes.sfreq), spikes.n_samples - 1) / spikes.sfreq
    edit.adjust(item, api.review_spikes, add=[*_review_of(edit, item).get("add", ()), *_ms([time])])
    return time


def decide(edit: Edit, focus: Focus, recording: Item, times: Sequence[float], verdict: int) -> None:
    item = spikes_of(edit.graph, focus, recording)
    spikes = edit.result(item) if item else None
    rows = [row for time in times if (row := row_near(spikes, time)) is not None]
    if not (item and spikes and rows):
        raise api.InputError(
            "There is no spike at the cursor. S marks one, and J goes to the next."
        )
    old, onsets = _review_of(edit, item), _ms(spikes.onsets[rows])
    changed = set(rows)
    lists = {
        name: [time for time in old.get(name, ()) if row_at(spikes, time / 1e3) not in changed]
        for name in _LISTS.values()
    }
    lists[_LISTS[verdict]] += onsets
    edit.adjust(item, api.review_spikes, **lists)


def search(
    edit: Edit, focus: Focus, recording: Item, step: api.Step[Any], **arguments: Any
) -> Item:
    """Run a detector. Its list takes over the marks and the decisions made so far."""
    earlier = spikes_of(edit.graph, focus, recording)
    item = edit.run(step, edit.graph.chain(recording)[-1], **arguments)
    old = edit.result(earlier) if earlier else None
    if old is None or not (kept := (old.verdicts != CANDIDATE) | np.isnan(old.scores)).any():
        return item
    return edit.adjust(
        item,
        api.review_spikes,
        add=_ms(old.onsets[kept]),
        accept=_ms(old.onsets[old.verdicts == ACCEPTED]),
        reject=_ms(old.onsets[old.verdicts == REJECTED]),
    )
