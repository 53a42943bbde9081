"""The visit's one list of spikes, and its clusters.

A list is never replaced, only built on, so that whatever was decided in it stays.
"""

from collections.abc import Sequence
from contextlib import suppress

from workbench.core.data import Coregistration, Spikes
from workbench.core.data.spikes import REJECTED
from workbench.core.errors import InputError
from workbench.steps.clinical.spikes.detection import find_spikes
from workbench.steps.clinical.spikes.fit import cluster_spikes
from workbench.steps.clinical.spikes.review import join_spikes, merge_spikes
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item
from workbench.study.study import Study


def _cleaned(graph: Graph, runs: Sequence[Item]) -> list[Item]:
    return [graph.chain(each)[-1] for each in runs]


def _numbers(items: Sequence[Item]) -> list[int]:
    return [each.number for each in items]


def _is_searched(graph: Graph, spikes: Item, run: Item) -> bool:
    searches = (each for each in graph.ancestry(spikes) if each.step == find_spikes.name)
    return any(run.number in _numbers(graph.runs_of(each)) for each in searches)


def search_run(study: Study, run: Item) -> None:
    """Bring the run's candidates up to date. Spikes that were marked by hand join them."""
    earlier = study.context(run).spikes
    with study.edit(f"Work-up: find spikes in {run.label}") as edit:
        if earlier and _is_searched(edit.graph, earlier, run):
            for each in edit.graph.ancestry(earlier):
                if each.step == find_spikes.name and run in edit.graph.runs_of(each):
                    edit.recompute(each)
        elif not (earlier and edit.graph.runs_of(earlier)[1:]):  # That waits for all its runs.
            _search(edit, [run], earlier)


def _search(edit: Edit, runs: Sequence[Item], earlier: Item | None) -> Item:
    found = edit.run(find_spikes, _cleaned(edit.graph, runs))
    return edit.run(merge_spikes, [_fresh(edit, earlier), found]) if earlier else found


def _fresh(edit: Edit, spikes: Item) -> Item:
    """A review that no longer fits its list stays as it was made."""
    with suppress(InputError):
        return edit.recompute(spikes)
    return spikes


def visits_list(study: Study, runs: Sequence[Item]) -> Item:
    """Return the list that covers all `runs`, which is joined from theirs if there is none."""
    with study.edit("Work-up: list the visit's spikes") as edit:
        parts, covered = [], set[int]()
        for run in runs:
            if run.number in covered:
                continue
            own = _widest(edit, run, covered)
            its = edit.graph.runs_of(own) if own else (run,)
            if not (own and all(_is_searched(edit.graph, own, each) for each in its)):
                own = _search(edit, its, own)
            parts.append(_fresh(edit, own))
            covered.update(_numbers(its))
        return edit.run(join_spikes, parts) if parts[1:] else parts[0]


def _widest(edit: Edit, run: Item, covered: set[int]) -> Item | None:
    """The run's list of the most runs, though another is chosen, but of none that is `covered`."""
    graph, in_use = edit.graph, edit.resolver.context(run).spikes
    lists = [
        graph.chain(each)[-1]
        for each in edit.resolver.originals(Spikes)
        if run.number in (own := _numbers(graph.runs_of(each))) and covered.isdisjoint(own)
    ]
    return max(lists, key=lambda e: (len(graph.runs_of(e)), e == in_use, e.number), default=None)


def clusters_of(study: Study, spikes: Item) -> Item | None:
    """Return the list's clusters, up to date; None if it has nothing to fit.

    Those of an earlier list take this one, with their settings, corrections and names.
    """
    graph = study.graph
    if (study.result(spikes).verdicts == REJECTED).all():
        return None
    given = {"recording": _cleaned(graph, graph.runs_of(spikes)), "spikes": spikes}
    lists = {each.number for each in graph.ancestry(spikes) if each.holds(Spikes)}
    made = [e for e in graph if e.step == cluster_spikes.name and e.inputs["spikes"][0] in lists]
    with study.edit("Work-up: fit and cluster") as edit:
        if not made:
            return edit.run(cluster_spikes, **given)
        present = max(made, key=lambda each: (len(graph.runs_of(each)), each.number))
        placed = study.context(graph.runs_of(spikes)[0]).coregistration
        is_unplaced = placed and not study.resolver.inputs_of(present, Coregistration)
        is_free = not any(present.parameters.get(each) for each in ("sphere", "bem"))
        if is_unplaced and is_free and not present.inputs.keys() & {"head", "trans", "bem"}:
            edit.revise(present, trans=placed, **given)
        elif present.inputs["spikes"] != (spikes.number,):
            for each in map(graph.__getitem__, present.sources):
                edit.recompute(each) if not each.holds(Spikes) else None
            edit.revise(present, **given)
        return edit.recompute(edit.graph.chain(present)[-1])
