"""The changes to a study that correcting its clusters of spikes makes."""

from collections.abc import Sequence

from workbench import api
from workbench.core.clinical.spikes.review import row_at
from workbench.core.clinical.spikes.tally import runs_of
from workbench.core.data import Dipoles, Findings, Spikes
from workbench.core.data.spikes import Moment
from workbench.gui.desk.spikes.lists import recordings_of
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item

# A member is fitted up to this long (s) from its mark: on the rising phase, or as a mirror focus.
_FROM_THE_MARK = 0.12


def moments_of(members: Dipoles) -> list[Moment]:
    """Return the run and the time at which each single spike was fitted."""
    return list(map(Moment, runs_of(members).tolist(), members.time.tolist()))


def rows_in(spikes: Spikes, moments: Sequence[Moment]) -> list[int | None]:
    """Return the row in the list of each member of a cluster; None if it is no longer there."""
    return [
        row_at(spikes, time, run, _FROM_THE_MARK) if run < len(spikes.runs) else None
        for run, time in moments
    ]


def is_of(graph: Graph, clusters: Item, spikes: Item) -> bool:
    """Return whether the clusters were made of this list, however it was reviewed then."""
    [source] = graph.original(clusters).inputs["spikes"]
    return graph.original(graph[source]) == graph.original(spikes)


def has_its_runs(graph: Graph, clusters: Item, spikes: Item) -> bool:
    """Return whether the clusters' runs have the same numbers in the list."""
    own = graph.runs_of(clusters)
    return is_of(graph, clusters, spikes) or graph.runs_of(spikes)[: len(own)] == own


def update(edit: Edit, clusters: Item | None, spikes: Item, runs: Sequence[Item]) -> Item:
    """Cluster the list as it is now. Earlier clusters keep their settings and their corrections."""
    graph = edit.graph
    spikes = graph.chain(spikes)[-1]
    runs = recordings_of(graph, spikes) or [graph.chain(each)[-1] for each in runs]
    if not clusters:
        return edit.run(api.cluster_spikes, runs, spikes)
    if not is_of(graph, clusters, spikes):
        lapsed = {} if has_its_runs(graph, clusters, spikes) else {"edit": ()}
        edit.revise(graph.original(clusters), recording=runs, spikes=spikes, **lapsed)
    return edit.recompute(edit.graph.chain(clusters)[-1])


def remove(edit: Edit, clusters: Item) -> None:
    """Remove the clusters, with their review and all that was made of them."""
    edit.remove(edit.graph.original(clusters))


def correct(edit: Edit, clusters: Item, correction: str) -> Item:
    """Add a correction, as `cluster-spikes` takes them."""
    original = edit.graph.original(clusters)
    edit.revise(original, edit=[*original.parameters.get("edit", ()), correction])
    return edit.graph.chain(original)[-1]


def average(edit: Edit, clusters: Item, row: int) -> tuple[Item, str]:
    """Return the clusters' averages, made now unless they are there, and the name of one."""
    clusters = edit.graph.chain(clusters)[-1]
    found: Findings = edit.result(clusters)
    kept = [k for k in range(len(found)) if found.dipoles.review(k).verdict != "rejected"]
    if row not in kept:
        raise api.InputError("This cluster is rejected, and so has no average. Undecide it first.")
    made = [e for e in edit.graph.dependants(clusters) if e.step == api.cluster_averages.name]
    item = edit.recompute(made[-1]) if made else edit.run(api.cluster_averages, clusters)
    return item, edit.result(item).names[kept.index(row)]
