"""A visit's list of spikes in the study: which it is, and the changes that the window makes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from workbench import api
from workbench.core.data import Recording, Spikes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED, Moment, SpikeNote
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item
from workbench.study.patient.resolver import Resolver
from workbench.study.steps.step import Step

VERBS = {ACCEPTED: "accept", REJECTED: "reject", CANDIDATE: "undecide"}


class Decision(NamedTuple):
    """An edit of `review-spikes`, for the spike at `time` (s) of the recording `run`.

    It names the run by its item, since the list may be another by the time that it is saved.
    """

    verb: str
    run: Item
    time: float
    value: str = ""

    def text(self, number: int) -> str:
        """Return the edit for a list in which the run has that `number`, from 0."""
        return f"{self.verb} {Moment(number, self.time)} {self.value}".strip()


def takes_runs(step: Step[Any]) -> bool:
    """Return whether a step finds or fits the spikes of several runs."""
    subject = step.subject
    if not (subject and subject.count is None and subject.inputs == (Recording,)):
        return False
    return step.returns is Spikes or any(Spikes in e.inputs for e in step.parameters.values())


def visit_runs(resolver: Resolver, recording: Item) -> list[Item]:
    """Return the recordings of the item's visit as adjusted, each measurement once."""
    graph, visit = resolver.graph, resolver.visit_of(recording)
    own = graph.original(recording)
    is_derived: bool = resolver.fact(own, _holds_sources, False)
    if is_derived and graph.runs_of(own):  # Its run is meant.
        own = graph.runs_of(own)[0]
    runs = [own]
    for run in visit.runs if visit and not own.sources else ():
        if run.holds(Recording) and not any(resolver.share_a_run(run, each) for each in runs):
            runs.append(run)
    return [graph.chain(run)[-1] for run in sorted(runs, key=lambda each: each.number)]


def _holds_sources(recording: Recording) -> bool:
    return "source" in recording.sensors.kinds


def recordings_of(graph: Graph, spikes: Item) -> list[Item]:
    """Return the recordings, as adjusted, in which a list was made; none for one from a file."""
    used = [each for each in graph.ancestry(spikes)[::-1] if each.holds(Recording)]
    own = (next(e for e in used if run in graph.runs_of(e)) for run in graph.runs_of(spikes))
    return [graph.chain(each)[-1] for each in own]


def place_among(graph: Graph, runs: Sequence[Item], recording: Item) -> int | None:
    """Return which of the `runs` the recording is made of, from 0."""
    own = graph.runs_of(recording)
    return next((k for k, run in enumerate(runs) if graph.runs_of(run) == own), None)


def list_of_visit(resolver: Resolver, recording: Item) -> Item | None:
    """Return the list that covers a recording, or else one of the other runs of its visit."""
    runs = [recording, *visit_runs(resolver, recording)]
    lists = (resolver.context(run).spikes for run in runs)
    covered = (each for each in lists if each)
    return next((e for e in covered if _shares(resolver.graph, e, runs)), None)


def _shares(graph: Graph, spikes: Item, runs: Sequence[Item]) -> bool:
    """A file that is open twice has its list only where that was made."""
    return any(run in graph.runs_of(spikes) for each in runs for run in graph.runs_of(each))


def extended(edit: Edit, spikes: Item, runs: Sequence[Item], start: Step[Spikes]) -> Item:
    """Return a list that also covers `runs`. Those without a list get one by the step `start`."""
    lists = [edit.graph.chain(spikes)[-1]]
    for run in runs:
        if not any(edit.resolver.share_a_run(each, run) for each in lists):
            own = edit.resolver.context(run).spikes
            is_apart = own and not any(edit.resolver.share_a_run(own, each) for each in lists)
            lists.append(own if own and is_apart else edit.run(start, [edit.graph.chain(run)[-1]]))
    return _succeeding(edit, lists[:1], edit.run(api.join_spikes, lists)) if lists[1:] else lists[0]


def _succeeding(edit: Edit, earlier: Sequence[Item], spikes: Item) -> Item:
    """Return `spikes`, to which the fits and clusters of the `earlier` lists now belong.

    The review goes on in the new list alone. Left with the old one, they would stay fresh, and be
    reported with spikes that have since been rejected.
    """
    graph = edit.graph
    runs, recordings = graph.runs_of(spikes), recordings_of(graph, spikes)
    for user in (e for old in earlier for link in graph.chain(old) for e in graph.dependants(link)):
        own = graph.runs_of(user)
        if user.step in (api.fit_spikes.name, api.cluster_spikes.name) and runs[: len(own)] == own:
            given = [*(graph[each] for each in user.inputs["recording"]), *recordings[len(own) :]]
            edit.redirect(user, recording=given, spikes=[spikes])
    return spikes


def record(edit: Edit, spikes: Item | None, decisions: Sequence[Decision]) -> Item:
    """Add decisions to the review of `spikes`, or else of the visit's list, and return that.

    The list is begun, or given another run, if need be.
    """
    run = decisions[0].run
    spikes = spikes or list_of_visit(edit.resolver, run)
    spikes = spikes or edit.run(api.mark_spikes, visit_runs(edit.resolver, run))
    if edit.graph.runs_of(spikes):
        named = {each.run.number: each.run for each in decisions}
        spikes = extended(edit, spikes, list(named.values()), api.mark_spikes)
    runs = edit.graph.runs_of(spikes)
    texts = [each.text(place_among(edit.graph, runs, each.run) or 0) for each in decisions]
    present = edit.graph.adjustment(spikes, api.review_spikes.name)
    earlier = present.parameters.get("edit", ()) if present else ()
    return edit.adjust(spikes, api.review_spikes, edit=[*earlier, *texts])


def search(edit: Edit, step: Step[Any], recording: Sequence[Any], **arguments: Any) -> Item:
    """Run a step that proposes spikes in the runs `recording`, and keep the review so far.

    The detector's list takes the place of the earlier candidates; any other is added to them.
    """
    runs = [edit.graph.chain(e)[-1] if isinstance(e, Item) else e for e in recording]
    lists = (edit.resolver.context(each).spikes for each in runs if isinstance(each, Item))
    earlier = list({each.number: each for each in lists if each}.values())
    is_added = step is not api.find_spikes and earlier and all(isinstance(e, Item) for e in runs)
    if is_added:
        earlier = [extended(edit, earlier[0], runs, _start_of(edit.graph, earlier[0]))]
    found = edit.run(step, runs, **arguments)
    if is_added and (alike := _with_runs_of(edit, found, earlier[0])):
        return _succeeding(edit, earlier, edit.run(api.merge_spikes, [*earlier, alike]))
    graph = edit.graph
    decisions = [
        each
        for old in earlier
        for each in _decisions_in(edit.result(old), graph.runs_of(old))
        if each.run in graph.runs_of(found)
    ]
    return _succeeding(edit, earlier, record(edit, found, decisions) if decisions else found)


def _with_runs_of(edit: Edit, part: Item, whole: Item) -> Item | None:
    """Return the list `part` with all runs of `whole`, if its own follow each other there."""
    own, runs = edit.graph.runs_of(part), edit.graph.runs_of(whole)
    first = next((k for k in range(len(runs)) if runs[k : k + len(own)] == own), None)
    if first is None or own == runs:
        return None if first is None else part
    recordings = recordings_of(edit.graph, whole)
    before, after = (
        [edit.run(api.mark_spikes, others)] if others else []
        for others in (recordings[:first], recordings[first + len(own) :])
    )
    return edit.run(api.join_spikes, [*before, part, *after])


def _start_of(graph: Graph, spikes: Item) -> Step[Spikes]:
    """The step that gives a run a list like this one."""
    is_searched = any(each.step == api.find_spikes.name for each in graph.ancestry(spikes))
    return api.find_spikes if is_searched else api.mark_spikes


def remove(edit: Edit, item: Item) -> None:
    """Remove an item. If it is a run, the visit's list is made anew of its others, as reviewed."""
    graph = edit.graph
    listed = edit.resolver.context(item).spikes if item.holds(Recording) else None
    runs = graph.runs_of(listed) if listed else ()
    if not (listed and runs[1:] and item in runs):
        edit.remove(item)
        return
    decisions = _decisions_in(edit.result(listed), runs, with_candidates=True)
    edit.remove(item)
    start, parts = _start_of(graph, listed), []
    for run in (each for each in runs if each != item):
        left = (e for e in edit.resolver.originals(Spikes) if e in graph.ancestry(listed))
        own = next((e for e in left if edit.graph.runs_of(e) == (run,)), None)
        parts.append(graph.chain(own)[-1] if own else edit.run(start, [graph.chain(run)[-1]]))
    spikes = edit.run(api.join_spikes, parts) if parts[1:] else parts[0]
    if kept := [each for each in decisions if each.run != item]:
        record(edit, spikes, kept)


def verdict_count(resolver: Resolver) -> int:
    """Return how many spikes have a verdict in the lists that are in use."""

    def judged(spikes: Spikes) -> int:
        return int(np.sum(spikes.verdicts != CANDIDATE))

    runs = (each for each in resolver.opened if each.holds(Recording))
    used = {e.number: e for run in runs if (e := resolver.context(run).spikes)}
    return sum(resolver.fact(each, judged, 0) for each in used.values())


def _decisions_in(
    spikes: Spikes, runs: Sequence[Item], with_candidates: bool = False
) -> list[Decision]:
    """All that a person has done to a list, as edits for another."""
    decisions, usual = [], SpikeNote()
    for row, (note, verdict) in enumerate(zip(spikes.notes, spikes.verdicts.tolist(), strict=True)):
        run, time = spikes.moment(row)
        values = {
            "type": note.type * (note.type != usual.type),
            "channels": ", ".join(note.channels),
            "move": milliseconds(time) * note.is_pinned,
        }
        is_touched = verdict != CANDIDATE or np.isnan(spikes.scores[row]) or any(values.values())
        if is_touched or with_candidates:
            edits = [("add", ""), (VERBS[verdict], ""), *[("seen", note.seen)] * bool(note.seen)]
            edits += [(verb, value) for verb, value in values.items() if value]
            decisions += [Decision(verb, runs[run], time, value) for verb, value in edits]
    return decisions


def milliseconds(time: float) -> str:
    """Return a time in s as an edit writes it."""
    return f"{round(time * 1e3, 3):.10g}"
