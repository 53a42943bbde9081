"""The results of the items in view, read off the GUI thread."""

from contextlib import suppress
from typing import Any, NamedTuple

from workbench.core.anatomy.naming.places import place_at
from workbench.core.data import Anatomy, Averages, Coregistration, Findings
from workbench.core.feedback import collecting_warnings, reporting_to
from workbench.gui.desk.sensor_maps import prepare_maps
from workbench.study.graph import Graph, Item
from workbench.study.study import Study, results_of


class ReadResults(NamedTuple):
    """`by_key` has each result of the study's `graph`, or the error that reading it raised."""

    study: Study | None
    graph: Graph
    by_key: dict[str, Any]

    @classmethod
    def of(cls, study: Study | None, graph: Graph) -> "ReadResults":
        """Read from the disk those that are not in memory."""
        return cls(study, graph, results_of(study).of_all(graph) if study else {})

    def prepared_for(self, item: Item | None) -> "ReadResults":
        """Work out what the views of `item` will ask for first, and return self."""
        result = self.by_key.get(item.key) if item else None
        # The view meets any fault again, and is the one to tell of it.
        with suppress(Exception), collecting_warnings(), reporting_to(None):
            if isinstance(result, Averages | Findings):
                prepare_maps(result)
            elif isinstance(result, Anatomy | Coregistration):
                # The first name of a place reads and indexes an atlas.
                place_at(result if isinstance(result, Anatomy) else result.anatomy, (0, 0, 0))
        return self

    def new_since(self, known: "ReadResults", *kinds: type) -> Item | None:
        """Return the last item of one of these kinds whose result is not `known` yet."""
        new = (each for each in reversed(self.graph.in_order) if each.key not in known.by_key)
        return next((each for each in new if isinstance(self.by_key.get(each.key), kinds)), None)

    def matches(self, other: "ReadResults") -> bool:
        """Whether both hold the very same results, and errors of the same types."""
        return self._identities() == other._identities()

    def _identities(self) -> dict[str, object]:
        return {
            key: type(each) if isinstance(each, Exception) else id(each)
            for key, each in self.by_key.items()
        }


NO_RESULTS = ReadResults(None, Graph({}), {})
