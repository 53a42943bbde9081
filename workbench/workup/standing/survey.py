"""The facts of a study from which its stages and its next steps follow."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.core.anatomy.appearance import needs_segmenting
from workbench.core.cleaning.ssp.homogeneous import is_corrected
from workbench.core.data import (
    Anatomy,
    Averages,
    Coregistration,
    Covariance,
    Events,
    Findings,
    Forward,
    HeadPositions,
    Recording,
    SourceSpace,
    Spikes,
    Structure,
    Table,
)
from workbench.core.data.modalities import modalities
from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE
from workbench.core.forward.heads.model import HeadModel
from workbench.core.record import RECORD_TYPES
from workbench.core.signal.events.triggers.ports import stimulus_rows
from workbench.report.archive import FinalReport, final_reports, findings_digest
from workbench.study.graph import RETIMING, Item
from workbench.study.patient.findings import PROPOSED, ListedFinding, findings_of
from workbench.study.patient.register import Visit
from workbench.study.study import Study
from workbench.workup.left_out import ever_left_out

FEWEST_TRIALS = 5
"""A run in which no code comes so often is at rest: its events only mark its parts."""
_CLEAN = "clean as it is"
_CLEANING = {
    "sss": "SSS",
    "hfc": "HFC",
    "regress-references": "references",
    "rebuild-electrodes": "electrodes",
    "projections": "SSP",
    "remove-components": "ICA",
    "clean": "usual chain",
}
_GROUNDWORK = (
    *(Recording, Events, Table, HeadPositions, Covariance),
    *(Anatomy, Coregistration, HeadModel, SourceSpace, Forward),
    *(RECORD_TYPES[tag] for tag in ("annotations", "projections", "components")),
)


def note_clean(study: Study, data: Item) -> None:
    """Remember that no cleaning was proposed for `data`, which takes too long to find again."""
    if not study.read_only:
        study.set_setting(_CLEAN, sorted({*study.setting(_CLEAN, []), data.key}))


class RunFacts(NamedTuple):
    """What a recording or averages allow. Nothing, while they cannot be read."""

    can_be_modelled: bool = False
    lacks_electrodes: bool = False
    needs_sss: bool = False
    cleaning: tuple[str, ...] = ()
    has_triggers: bool = False
    has_trials: bool = False
    is_averaged: bool = False


def _measured(data: Recording | Averages) -> RunFacts:
    sensors, kinds = data.sensors, modalities(data.sensors)
    is_placed = sensors.electrodes is not None and np.isfinite(sensors.electrodes.xyz).any()
    done = {"SSS": sensors.sss_rank is not None, "HFC": is_corrected(sensors)}
    found = RunFacts(
        bool(kinds),
        kinds == ("eeg",) and not is_placed,
        sensors.needs_sss and "meg" in kinds and not done["SSS"],
        tuple(name for name, is_done in done.items() if is_done),
    )
    if isinstance(data, Averages):
        return found._replace(is_averaged=True)
    return found._replace(
        has_triggers=bool(data.events or len(stimulus_rows(sensors))),
        has_trials=data.trials is not None,
        is_averaged=data.averaged > 1,
    )


def _most_trials(events: Events) -> int:
    return max(events.histogram().values(), default=0)


def _tally(spikes: Spikes) -> tuple[int, int]:
    return int((spikes.verdicts == CANDIDATE).sum()), int((spikes.verdicts == ACCEPTED).sum())


def _head(anatomy: Anatomy) -> tuple[bool, bool]:
    return anatomy.is_template, needs_segmenting(anatomy)


@dataclass(frozen=True)
class SurveyedRun:
    """An `opened` run. `data` is what a step would now take of it: cropped, cleaned and so on.

    `analyses` are its results beyond the groundwork, the oldest first.
    """

    opened: Item
    data: Item
    measured: RunFacts
    cleaning: tuple[str, ...]
    events: Item | None
    has_stimuli: bool
    analyses: tuple[Item, ...]


class SpikeTally(NamedTuple):
    """A list in use, with its counts."""

    item: Item
    candidates: int
    accepted: int


class Survey:
    """What the report leaves out, and other people's files, do not count."""

    def __init__(self, study: Study) -> None:
        self.resolver = resolver = study.resolver
        self.graph, self.patient, gone = resolver.graph, resolver.patient, resolver.left_out()
        self.items = [each for each in self.graph if each.number not in gone]
        self.stale = [each for each in self.items if each.number in self.graph.stale]
        self.visits = [v for v in self.patient.visits if any(e.number not in gone for e in v.runs)]
        self.finals: list[FinalReport] = final_reports(study)
        self.unusable = {each.path for each in ever_left_out(study)}
        self.found_clean = set(study.setting(_CLEAN, []))
        made: dict[int, list[Item]] = {}
        for item in (each for each in self.items if not each.adjusts):
            for run in self.graph.runs_of(item):
                made.setdefault(run.number, []).append(item)
        opened = (each for visit in self.visits for each in visit.runs if each.number not in gone)
        self.runs = [self._surveyed(each, made[each.number]) for each in opened]

    def _surveyed(self, run: Item, made: list[Item]) -> SurveyedRun:
        resolver, graph = self.resolver, self.graph
        later = [e for e in made if e.holds(Recording) and e.step in (*RETIMING, "clean")]
        data = graph.chain([run, *later][-1])[-1]
        measured = resolver.fact(data, _measured, RunFacts())
        steps = (
            each.step
            for each in graph.ancestry(data)
            if each.step != "projections" or each.inputs.get("add")
        )
        cleaning = dict.fromkeys([*measured.cleaning, *filter(None, map(_CLEANING.get, steps))])
        events = resolver.context(data).events if data.holds(Recording) else None
        is_repeated = bool(events and resolver.fact(events, _most_trials, 0) >= FEWEST_TRIALS)
        analyses = tuple(each for each in made if not each.holds(*_GROUNDWORK))
        has_stimuli = is_repeated or measured.has_trials
        return SurveyedRun(run, data, measured, tuple(cleaning), events, has_stimuli, analyses)

    @cached_property
    def mri(self) -> Item | None:
        """The patient's own, segmented if it has been."""
        item = self.resolver.anatomy
        is_own = (
            item in self.items and item and not self.resolver.fact(item, _head, (True, False))[0]
        )
        return item if is_own else None

    @property
    def needs_segmenting(self) -> bool:
        return bool(self.mri and self.resolver.fact(self.mri, _head, (False, False))[1])

    def head_of(self, visit: Visit) -> str:
        """Return what the visit is placed on: "MRI", "template", or nothing."""
        placing = self.resolver.context(self.first_run(visit)).placing
        return "" if not placing else "template" if placing.anatomy.is_template else "MRI"

    def first_run(self, visit: Visit) -> Item:
        return next(each.opened for each in self.runs if each.opened in visit.runs)

    @cached_property
    def placeable(self) -> list[Visit]:
        """The visits that have digitised points."""
        return [e for e in self.visits if self.resolver.header(self.first_run(e)).points]

    @cached_property
    def spikes(self) -> list[SpikeTally]:
        used = (self.resolver.context(each.data).spikes for each in self.runs)
        lists = {each.number: each for each in used if each and each in self.items}
        return [SpikeTally(e, *self.resolver.fact(e, _tally, (0, 0))) for e in lists.values()]

    @cached_property
    def provisional(self) -> set[int]:
        """The numbers of what is made of lists that still have candidates."""
        lists = (self.graph.original(each.item) for each in self.spikes if each.candidates)
        return {each.number for item in lists for each in self.graph.descendants(item)}

    @cached_property
    def findings(self) -> list[ListedFinding]:
        return findings_of(self.resolver, skip_unreadable=True)

    @cached_property
    def accepted(self) -> list[ListedFinding]:
        return [each for each in self.findings if each.number]

    @cached_property
    def to_review(self) -> list[ListedFinding]:
        """Single spikes' dipoles are judged by their clusters, and other fits only for a report.

        Without one in view, only the newest fit counts, until something else is made of its run.
        """
        proposed = [e for e in self.findings if e.verdict == PROPOSED and e.kind != "spike"]
        if self.is_clinical:
            return proposed
        newest = {each.analyses[-1].number for each in self.runs if each.analyses}
        return [each for each in proposed if self.graph.original(each.item).number in newest]

    @cached_property
    def is_clinical(self) -> bool:
        """Whether anything in the study is made for a report."""
        kinds = Spikes, Findings, Structure, ReportNotes, PinnedView
        is_begun = self.finals or any(each.holds(*kinds) for each in self.items)
        return bool(is_begun) and not self.patient.is_group

    @cached_property
    def is_final(self) -> bool:
        """Whether the last finalised report has the runs, the findings and the text of today."""
        known = [each.findings for each in self.finals[-1:]]  # Release 1 kept no digest.
        return bool(known) and known[0] in ("", findings_digest(self.resolver))
