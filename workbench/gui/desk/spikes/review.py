"""The list of spikes in view, which answers each key at once while the study catches up."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from workbench import api
from workbench.core.clinical.spikes.review import edited, no_spikes, peak_near, row_at
from workbench.core.data import Recording, Spikes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED, Moment
from workbench.core.errors import InputError, listing
from workbench.core.feedback import collecting_warnings
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.spikes import lists
from workbench.gui.desk.spikes.lists import VERBS, Decision
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.jobs import Job
from workbench.workup.cleaning import clean_like

NO_SPIKE = "There is no spike at the cursor. S marks one, and J goes to the next."
_AT_THE_CURSOR = 0.05
_MOST_UNDONE_AT_ONCE = 200
_PATIENCE = 5.0


class _Listed(NamedTuple):
    """The `spikes` in the recordings `runs`. `item` is None while the study has no such list."""

    item: Item | None
    runs: Sequence[Item]
    spikes: Spikes | None


class _Undoable(NamedTuple):
    """One change to the list, and where the cursor was for it."""

    before: _Listed
    after: _Listed
    moment: Moment


def list_in_view(desk: Desk) -> Item | None:
    """Return the list that is selected or was fitted for the selected item, or else the visit's."""
    graph, recording = desk.graph, desk.item(Recording)
    if selected := graph.get(desk.focus.selected):
        own = [selected] if selected.holds(Spikes) else []
        own = own or desk.resolver.inputs_of(graph.original(selected), Spikes)
        whole = own and recording and lists.list_of_visit(desk.resolver, recording)
        if whole and own[0] in graph.ancestry(whole):  # Its parts are reviewed within it.
            return whole
        if own and (graph.runs_of(own[0]) or recording):
            return graph.chain(own[0])[-1]
    if not recording:
        return None
    if found := lists.list_of_visit(desk.resolver, recording):
        return found
    # A list from a file belongs to no recording, so it is that of a study's only one.
    loose = [each for each in desk.resolver.originals(Spikes) if not graph.runs_of(each)]
    is_alone = len(desk.resolver.originals(Recording)) == 1
    return graph.chain(loose[-1])[-1] if loose and is_alone else None


class SpikeReview(QObject):
    """The desk's one review, for Browse and the Spikes workspace alike.

    The spike in hand is that at the cursor in the recording in view. A decision changes `spikes`
    before the call returns, and so does undoing it. So each key acts on the list that the keys
    before it have left, however slowly the study saves them.

    `changed` says that the list or the place in it has changed, and `returned` that undoing or
    redoing has taken the cursor to its spike.
    """

    changed = Signal()
    returned = Signal()

    @classmethod
    def of(cls, desk: Desk) -> "SpikeReview":
        """Return the desk's review."""
        return desk.findChild(cls) or cls(desk)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._desk = desk
        self._stored: tuple[object, _Listed, Item | None] | None = None
        self._ahead: _Listed | None = None
        self._jobs: list[Job] = []
        self._done, self._undone = list[_Undoable](), list[_Undoable]()
        self._is_saving = False
        # The tree and the forms need not keep up with the keys.
        self._turned = QTimer(self, singleShot=True, interval=250)
        self._turned.timeout.connect(desk.changed)
        desk.worker.started.connect(self._job_started)
        desk.worker.finished.connect(self._job_finished)
        desk.leaving.connect(self._forget)

    def _in_the_study(self) -> tuple[_Listed, Item | None]:
        """The list as it is saved, and the recording in view."""
        desk = self._desk
        state = desk.graph, desk.focus.latest
        if not self._stored or self._stored[0] != state:
            item, recording = list_in_view(desk), desk.item(Recording)
            spikes: Spikes | None = desk.result(item) if item else None
            runs = lists.recordings_of(desk.graph, item) if item else []
            if spikes is not None and not runs:
                if spikes.later_runs or not recording:
                    raise InputError(
                        "This list of several runs was read without its recordings. Open them, and "
                        "read it with Clinic > More on spikes > Import spikes."
                    )
                runs = [recording]
            self._stored = state, _Listed(item, runs, spikes), recording
        return self._stored[1:]

    @property
    def _listed(self) -> _Listed:
        return self._ahead or self._in_the_study()[0]

    @property
    def item(self) -> Item | None:
        """The list's item, with its review."""
        return self._in_the_study()[0].item

    @property
    def spikes(self) -> Spikes | None:
        """The list, with every decision that has been made."""
        return self._listed.spikes

    @property
    def runs(self) -> list[Item]:
        """The list's recordings, as adjusted."""
        graph = self._desk.graph
        known = (graph.runs_of(e)[0] if not graph.get(e.number) else e for e in self._listed.runs)
        return [graph.chain(each)[-1] for each in known]

    @property
    def missing_runs(self) -> list[Item]:
        """The visit's recordings that the list does not cover."""
        resolver, runs = self._desk.resolver, self.runs
        if not (self.item and resolver.graph.runs_of(self.item)):
            return []
        others = lists.visit_runs(resolver, runs[0])
        return [e for e in others if not any(resolver.share_a_run(e, run) for run in runs)]

    @property
    def _joinable_runs(self) -> list[Item]:
        """One that lacks some of the list's channels would keep all spikes from being fitted."""

        def names(run: Item) -> set[str]:
            return set(self._desk.result(run).sensors.names)

        return [each for each in self.missing_runs if names(self.runs[0]) <= names(each)]

    @property
    def moment(self) -> Moment | None:
        """The cursor's place in the list; None if that does not cover the recording in view."""
        recording = self._in_the_study()[1]
        run = lists.place_among(self._desk.graph, self.runs, recording) if recording else None
        return None if run is None else Moment(run, self._desk.cursor.moment)

    @property
    def row(self) -> int | None:
        """The row of the spike in hand."""
        spikes, moment = self.spikes, self.moment
        return (
            row_at(spikes, moment.time, moment.run, _AT_THE_CURSOR) if spikes and moment else None
        )

    def tally(self) -> str:
        """Return how far the review has come, as "3 accepted, 1 rejected, 8 to review"."""
        verdicts = self.spikes.verdicts.tolist() if self.spikes else []
        accepted, rejected, left = map(verdicts.count, (ACCEPTED, REJECTED, CANDIDATE))
        return f"{accepted} accepted, {rejected} rejected, {left} to review"

    def go_to(self, moment: Moment) -> None:
        """Put that run in view, and the cursor at that time."""
        desk, present = self._desk, self.moment
        if not present or present.run != moment.run:
            run, selected = self.runs[moment.run], desk.graph.get(desk.focus.selected)
            if selected and len(own := desk.graph.runs_of(selected)) > 1:
                is_its_run = desk.graph.runs_of(run)[0] in own
                desk.focus.turn_to(run) if is_its_run else desk.focus.select(run)
            else:
                desk.focus.select(run)
            self._turned.start()
        desk.cursor.set_moment(moment.time)
        self.changed.emit()

    def judge(self, rows: Sequence[int], verdict: int) -> bool:
        """Give these spikes the verdict. Return whether that was done."""
        what = f"{len(rows)} spikes" if rows[1:] else "a spike"
        return self._change(f"{VERBS[verdict].capitalize()} {what}", VERBS[verdict], rows)

    def note(self, rows: Sequence[int], what: str, value: str) -> None:
        """Set the spikes' "type", where they are "seen", or the "channels" of their fits."""
        titles = {"seen": "Say where a spike shows"}
        self._change(titles.get(what, f"Set a spike's {what}"), what, rows, value)

    def move(self, row: int, time: float) -> None:
        """Pin a spike to the sample at `time` (s), and go there."""
        assert self.spikes
        run = int(self.spikes.run[row])
        time = round(time * (sfreq := self.spikes.runs[run].sfreq)) / sfreq
        if self._change("Move a spike", "move", [row], lists.milliseconds(time)):
            self.go_to(Moment(run, time))

    def mark(self, shown: Recording | None) -> None:
        """Make a candidate at the cursor, or at the peak near it in `shown`, and go there."""
        desk, recording = self._desk, self._in_the_study()[1]
        assert recording
        item, runs, spikes = self._listed
        time = peak_near(shown, desk.cursor.moment) if shown else desk.cursor.moment
        if not self.moment:
            new = lists.visit_runs(desk.resolver, recording)
            if spikes is not None:
                new = [new[lists.place_among(desk.graph, new, recording) or 0]]
            empty = [no_spikes(desk.result(each)) for each in new]
            runs, spikes = (
                [*runs, *new],
                Spikes.joined(empty if spikes is None else [spikes, *empty]),
            )
        assert spikes is not None
        run = lists.place_among(desk.graph, runs, recording) or 0
        own = spikes.runs[run]
        time = (
            min(max(round(time * own.sfreq), 0), desk.result(recording).n_samples - 1) / own.sfreq
        )
        if (row := row_at(spikes, time, run)) is not None:
            self.go_to(spikes.moment(row))
        elif self._save("Mark a spike", _Listed(item, runs, spikes), "add", [Moment(run, time)]):
            self.go_to(Moment(run, time))

    def _change(self, title: str, verb: str, rows: Sequence[int], value: str = "") -> bool:
        if not (rows and (spikes := self.spikes)):
            self._desk.complain(NO_SPIKE)
            return False
        return self._save(title, self._listed, verb, list(map(spikes.moment, rows)), value)

    def _save(
        self, title: str, listed: _Listed, verb: str, moments: list[Moment], value: str = ""
    ) -> bool:
        desk = self._desk
        assert listed.spikes is not None
        decisions = [Decision(verb, listed.runs[run], time, value) for run, time in moments]
        try:
            with collecting_warnings():  # The study gives them too.
                texts = [each.text(at.run) for each, at in zip(decisions, moments, strict=True)]
                after = listed._replace(spikes=edited(listed.spikes, texts))
        except InputError as error:
            desk.complain(str(error))
            return False
        # A search may be under way, whose list is then the one to take the decision.
        is_the_visits = self.item == lists.list_of_visit(desk.resolver, decisions[0].run)
        target = None if is_the_visits else self.item
        self._done = [
            *self._done[-_MOST_UNDONE_AT_ONCE:],
            _Undoable(self._listed, after, moments[0]),
        ]
        self._ahead, self._undone, self._is_saving = after, [], True
        try:
            work = partial(lists.record, spikes=target, decisions=decisions)
            desk.edit(title, work, partial(self._follow, self.item))
        finally:
            self._is_saving = False
        self.changed.emit()
        return True

    def _follow(self, old: Item | None, new: Item) -> None:
        """A list that was selected gives way to the one that has taken its place."""
        graph = self._desk.graph
        if old and graph.get(old.number) and graph.get(new.number):
            is_another = graph.original(old) != graph.original(new)
            if is_another and self.item in graph.chain(old):
                self._desk.select(new)

    def _job_started(self, job: Job) -> None:
        """Undoing one of the decisions just made needs no answer from the study."""
        stacks = {"Undo": (self._done, self._undone), "Redo": (self._undone, self._done)}
        source, target = stacks.get(job.title, ([], []))
        if self._is_saving:
            self._jobs.append(job)
        elif source:
            target.append(step := source.pop())
            self._jobs.append(job)
            self._ahead = step.before if job.title == "Undo" else step.after
            if step.moment.run < len(self._ahead.runs):
                self.go_to(step.moment)
            self.changed.emit()
            self.returned.emit()
        elif job.title != "Redo":
            self._done, self._undone = [], []

    def _job_finished(self, job: Job) -> None:
        if job in self._jobs:
            self._jobs.remove(job)
            if job.error or job.cancelled:
                self._done, self._undone = [], []
            if not self._jobs:
                self._ahead = None
                self.changed.emit()

    def finish(self) -> None:
        """Let the study save the decisions that are queued. Other jobs are cancelled for that."""
        for job in self._desk.worker.jobs if self._jobs else ():
            if job not in self._jobs:
                job.cancel()
        for job in self._jobs:
            if not job.finished.wait(_PATIENCE):
                break

    def _forget(self) -> None:
        self.finish()
        self._stored = self._ahead = None
        self._jobs, self._done, self._undone = [], [], []

    def search(self, step: api.Step[Any], **arguments: Any) -> None:
        """Run a detector on all of the visit's runs. The decisions so far are kept."""
        desk = self._desk
        if recording := desk.item(Recording):
            runs = self.searched_runs(recording)
            work = partial(lists.search, step=step, recording=runs, **arguments)
            self._with_all_runs(step.title, work)

    def search_for_similar(self) -> None:
        """Add the spikes that are like the one at the cursor."""
        if recording := self._desk.item(Recording):
            run = lists.place_among(self._desk.graph, self.searched_runs(recording), recording)
            if run is None:
                self._desk.complain("This run lacks channels that the list's runs have.")
                return
            time = round(self._desk.cursor.moment * 1e3, 3)
            self.search(api.find_similar_spikes, time=time, run=run + 1)

    def searched_runs(self, recording: Item) -> list[Item]:
        """Return the list's runs in its order, and then the visit's others."""
        runs = lists.visit_runs(self._desk.resolver, recording)
        return [*self.runs, *self._joinable_runs] if self.runs else runs

    def add_missing_runs(self) -> None:
        """Search the runs that came later, and join them to the list."""
        runs, graph = self._joinable_runs, self._desk.graph
        if others := [graph.original(e).label for e in self.missing_runs if e not in runs]:
            self._desk.complain(
                f"Not added, for want of channels that the list's runs have: {listing(others)}. "
                "Work up such a run in a study of its own."
            )
        if (item := self.item) and runs:
            work = partial(lists.extended, spikes=item, runs=runs)
            self._with_all_runs("Add runs", partial(work, start=api.find_spikes))

    def _with_all_runs(self, title: str, change: Callable[[Edit], Item]) -> None:
        """Runs that are new to a work-up are cleaned first, or no spike could be fitted."""
        runs, missing = self.runs, self._joinable_runs

        def work(study: api.Study) -> Item:
            if missing:
                clean_like(study, missing, runs[0])
            with study.edit(title) as edit:
                return change(edit)

        self._desk.command(title, work, self._desk.select)

    def best_candidate(self, run: int | None = None) -> int | None:
        """Return the row of the undecided spike with the highest score, of one `run` or of all."""
        if not (spikes := self.spikes):
            return None
        rows = np.flatnonzero((spikes.verdicts == CANDIDATE) & (run is None or spikes.run == run))
        scores = np.nan_to_num(spikes.scores[rows], nan=np.inf)
        return int(rows[scores.argmax()]) if len(rows) else None
