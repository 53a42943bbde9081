"""Which of a study's results a report holds, and which of them are stale."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from workbench.core.data import (
    Averages,
    Coregistration,
    HeadPositions,
    Recording,
    Spikes,
    Structure,
)
from workbench.core.data.group_tests import GroupTest
from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.core.errors import InputError, PluginError, StudyError, listing
from workbench.core.on_demand import request
from workbench.core.record import RECORD_TYPES
from workbench.report.group_section import group_section
from workbench.report.sections import section_of
from workbench.study.graph import Item
from workbench.study.patient.findings import FITS, ListedFinding, findings_of
from workbench.study.patient.resolver import CORTEX_STEP, notes_item
from workbench.study.storage.links import links_of
from workbench.study.storage.mixed_files import refuse_doubtful
from workbench.study.storage.relinking import study_files
from workbench.study.study import Study

section_of.register(GroupTest, group_section)


def _has_own_section(item: Item) -> bool:
    if item.step == "group-test":  # That of sources is an estimate, whose notes tell the test.
        return True
    if item.kind not in RECORD_TYPES:
        with suppress(PluginError):  # The step still stands among the methods.
            request("record", item.kind)
    kind = RECORD_TYPES.get(item.kind)
    return kind is not None and section_of.dispatch(kind) is not section_of.dispatch(object)


class Contents:
    """The study at one moment. `kept` are its items, inputs first, but for those left out."""

    def __init__(self, study: Study, leave_out: Sequence[int] = ()) -> None:
        self.study, self.resolver = study, study.resolver
        self.graph = self.resolver.graph
        item = notes_item(self.graph)
        self.notes: ReportNotes = study.stored(item) if item else ReportNotes()
        for number in (each for each in leave_out if not self.graph.get(each)):
            raise InputError(f"The study has no result number {number}. The report's log has them.")
        self.gone = self.resolver.left_out(leave_out)
        self.kept = [
            each
            for each in self.graph.in_order
            if each.number not in self.gone and not each.holds(ReportNotes)
        ]

    def result(self, item: Item) -> Any:
        return self.study.stored(item)

    def last(self, item: Item) -> Item:
        """Return the item with its adjustments."""
        return [each for each in self.graph.chain(item) if each.number not in self.gone][-1]

    def holding(self, *kinds: type) -> list[Item]:
        """Return the kept results of these types, as adjusted, in the order of making."""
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
        """Return whether the item gets a section of its own.

        One whose type declares a section, as a plugin's may, needs no asking.
        """
        wanted = _has_own_section(item) or item.number in self.notes.include
        return wanted and not item.holds(*FITS, PinnedView)

    def is_usual(self, item: Item) -> bool:
        """Return whether the report shows the item with no asking, not just among the methods."""
        kinds = (*FITS, PinnedView, Recording, Averages, Coregistration, HeadPositions, Structure)
        return item.holds(*kinds, Spikes) or item.step == CORTEX_STEP or _has_own_section(item)

    @cached_property
    def findings(self) -> list[ListedFinding]:
        """The findings of the study's list that are kept.

        Leaving one out for once renumbers nothing.
        """
        for item in self.holding(*FITS):
            self.result(item)  # Only those that are left out may be unreadable.
        listed = findings_of(self.resolver, skip_unreadable=True)
        return [each for each in listed if each.item.number not in self.gone]

    @cached_property
    def measurements(self) -> list[Item]:
        """The recordings and averages that came from files."""
        return [
            each for each in self.holding(Recording, Averages) if not self.resolver.data_of(each)
        ]

    def refuse_lost_files(self) -> None:
        """Refuse if a file behind the kept results is missing, or is not what it was."""
        refuse_doubtful(self.kept)
        links = {link for item in self.kept for link in links_of(item)}
        files = (each for each in study_files(self.study) if (each.path, each.fingerprint) in links)
        if lost := [
            f"{each.path.name} ({each.state})" for each in files if each.state != "present"
        ]:
            raise StudyError(
                f"No report is finalised while its files cannot be checked: {listing(lost)}. Put "
                "them back or relink them, or open the changed file anew and repeat its analysis."
            )
