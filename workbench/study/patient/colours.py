"""The colours of a study's conditions, which follow from the order of its items."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from workbench.core.data import Averages, Events, Evoked
from workbench.core.data.condition_colours import ConditionColours
from workbench.core.data.events import ARTEFACT_CODES
from workbench.core.errors import WorkbenchError
from workbench.study.graph import Graph, Item

_KNOWN: WeakKeyDictionary[Graph, ConditionColours] = WeakKeyDictionary()


def condition_colours(graph: Graph, result: Callable[[Item], Any]) -> ConditionColours:
    """Return the colours of the events and averages in `graph`, whose results `result` reads."""
    if graph not in _KNOWN:
        colours, lists = ConditionColours(), list[tuple[Item, Events]]()
        for item in sorted(graph.holding(Events, Averages), key=lambda each: each.number):
            with suppress(WorkbenchError):  # The views say what is wrong with it.
                if isinstance(found := result(item), Events):
                    lists.append((item, found))
                    for code in sorted(found.histogram().keys() - ARTEFACT_CODES):
                        colours.meet(found.name_of(code), str(code))
                    continue
                axes = graph.time_axes(item)
                own = [events for each, events in reversed(lists) if graph.time_axes(each) & axes]
                for evoked in found:
                    _meet_average(colours, evoked, own)
        _KNOWN[graph] = colours
    return _KNOWN[graph]


def _meet_average(colours: ConditionColours, evoked: Evoked, lists: list[Events]) -> None:
    """An average of events that all have one code stands for that code."""
    for events in lists if evoked.epochs else ():
        assert evoked.epochs
        for code in np.unique(
            events.codes[np.isin(events.samples, evoked.epochs.onsets[:1])]
        ).tolist():
            if np.isin(evoked.epochs.onsets, events.samples[events.codes == code]).all():
                colours.named_codes.setdefault((events.origin, code), evoked.name)
                colours.meet(evoked.name, events.name_of(code))
                return
    colours.meet(evoked.name)
