"""The facts of a test between people."""

from workbench.core.data.group_tests import GroupTest
from workbench.report.facts.registry import Facts, facts

_MOST_CLUSTERS = 10


def findings_of(test: GroupTest) -> list[str]:
    """Return a line for each of the heaviest significant clusters."""
    clusters = map(test.cluster, range(min(test.n_significant, _MOST_CLUSTERS)))
    return [f"p = {e.p:.3g}, {test.design.direction(e.mass)}: {test.extent(e)}" for e in clusters]


@facts.register
def _(test: GroupTest) -> Facts:
    return {
        "kind": "test between people",
        "title": test.title,
        "people": list(test.design.sizes),
        "notes": list(test.notes),
        "significant_clusters": test.n_significant,
        **{f"cluster_{k}": line for k, line in enumerate(findings_of(test), 1)},
    }
