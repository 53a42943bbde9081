"""Which of a study's results a report holds, and which of them are stale."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from workbench.core.data import (
    Averages,
    Coregistration,
    DipoleModel,
    Dipoles,
    Findings,
    HeadPositions,
    Recording,
    Sensors,
    Spikes,
    Structure,
)
from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.core.errors import InputError, PluginError, StudyError, listing
from workbench.core.on_demand import request
from workbench.core.record import RECORD_TYPES
from workbench.report.sections import section_of
from workbench.study.graph import Graph, Item
from workbench.study.study import Study

FITS = (Dipoles, DipoleModel, Findings)


def notes_item(graph: Graph) -> Item | None:
    return next(reversed(graph.holding(ReportNotes)), None)


def _has_own_section(item: Item) -> bool:
    if item.kind not in RECORD_TYPES:
        with suppress(PluginError):  # The step still stands among the methods.
            request("record", item.kind)
    kind = RECORD_TYPES.get(item.kind)
    return kind is not None and section_of.dispatch(kind) is not section_of.dispatch(object)


class Contents:
    """The study at one moment. `kept` are its items, inputs first, but for those left out."""

    def __init__(self, study: Study, leave_out: Sequence[int] = ()) -> None:
        self.study, self.graph = study, study.graph
        item = notes_item(self.graph)
        self.notes: ReportNotes = study.stored(item) if item else ReportNotes()
        for number in (each for each in leave_out if not self.graph.get(each)):
            raise InputError(f"The study has no result number {number}. Methods lists the numbers.")
        known = filter(None, map(self.graph.get, [*self.notes.leave_out, *leave_out]))
        chosen = [self.graph.original(each) for each in known]
        self.gone = {e.number for each in chosen for e in [each, *self.graph.descendants(each)]}
        self.kept = [
            each
            for each in self.graph.in_order
            if each.number not in self.gone and not each.holds(ReportNotes)
        ]

    def result(self, item: Item) -> Any:
        return self.study.stored(item)

    def last(self, item: Item) -> Item:
        """The item with its adjustments."""
        return [each for each in self.graph.chain(item) if each.number not in self.gone][-1]

    def holding(self, *kinds: type) -> list[Item]:
        """The kept results of these types, each with its adjustments, in the order of making."""
        originals = (each for each in self.graph.holding(*kinds) if not each.adjusts)
        return [self.last(each) for each in originals if each.number not in self.gone]

    def is_stale(self, item: Item) -> bool:
        if item.number in self.graph.stale or self.study.is_damaged(item):
            return True
        return item.holds(PinnedView) and not self._keys.issuperset(item.parameters["shows"])

    @cached_property
    def _keys(self) -> set[str]:
        """Of the results that are fresh."""
        return {each.key for each in self.graph if each.number not in self.graph.stale}

    @cached_property
    def stale(self) -> list[Item]:
        originals = (self.graph.original(each) for each in self.kept if self.is_stale(each))
        return list({each.number: each for each in originals}.values())

    def refuse_stale(self) -> None:
        if self.stale:
            names = listing(f"“{each.label}” (number {each.number})" for each in self.stale)
            pins = any(each.holds(PinnedView) for each in self.stale)
            raise StudyError(
                f"No report is made from stale results: {names}. Recompute them"
                f"{' (pin a view anew)' * pins}, or leave them out."
            )

    def has_section(self, item: Item) -> bool:
        """Results with a section of their own, such as plugins', need no asking."""
        wanted = _has_own_section(item) or item.number in self.notes.include
        return wanted and not item.holds(*FITS, PinnedView)

    def is_usual(self, item: Item) -> bool:
        """Whether the report shows the item with no asking, and not just among the methods."""
        kinds = (*FITS, PinnedView, Recording, Averages, Coregistration, HeadPositions, Structure)
        return item.holds(*kinds, Spikes) or _has_own_section(item)

    def data_of(self, item: Item) -> Item | None:
        """The averages or the recording, as they were adjusted, that an item was computed from."""
        for number in self.graph.original(item).sources:
            source = self.graph[number]
            if found := source if source.holds(Averages, Recording) else self.data_of(source):
                return found
        return None

    def sensors_of(self, item: Item) -> Sensors | None:
        data = self.data_of(item)
        return self.result(data).sensors if data else None

    @cached_property
    def measurements(self) -> list[Item]:
        """Those that came from files."""
        return [each for each in self.holding(Recording, Averages) if not self.data_of(each)]
