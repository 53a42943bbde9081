"""Which of a study's results the views show."""

from workbench.core.data import (
    Anatomy,
    Averages,
    Coregistration,
    Covariance,
    DipoleModel,
    Dipoles,
    Events,
    Forward,
    Recording,
    SkullCalibration,
    SourceSpace,
    Structure,
    Table,
)
from workbench.core.forward.heads.model import HeadModel
from workbench.gui.desk.view_state import ViewState
from workbench.study.graph import Graph, Item

# Choosing a result of one kind also chooses those of the other kinds that belong with it.
_KINDS: tuple[type, ...] = (Recording, Events, Averages, Dipoles, DipoleModel)
# These serve any measurement, so choosing one leaves the measurement in view as it is.
_NEUTRAL = (
    Anatomy,
    Coregistration,
    Covariance,
    Forward,
    HeadModel,
    SkullCalibration,
    SourceSpace,
    Structure,
    Table,
)


class Focus:
    """`selected` is the number of the item in hand; `row` the dipole within it."""

    def __init__(self, view: ViewState | None = None) -> None:
        view = view or ViewState()
        self.selected, self.condition = view.selected, view.condition
        self.row, self._recent = view.row, view.recent
        self._found: tuple[object, dict[type, Item | None]] = None, {}

    def save_to(self, view: ViewState) -> None:
        view.selected, view.condition = self.selected, self.condition
        view.row, view.recent = self.row, self._recent

    def select(self, item: Item) -> None:
        self.selected, self.row = item.number, 0
        self._recent = [item.number, *(n for n in self._recent if n != item.number)][:50]

    @property
    def latest(self) -> tuple[int | None, ...]:
        """The numbers of the selected item and of those before it, which decide what is in view."""
        return self.selected, *self._recent

    def turn_to(self, run: Item) -> None:
        """Put one run of the selected result in view. The result stays selected."""
        others = (number for number in self._recent[1:] if number != run.number)
        self._recent = [*self._recent[:1], run.number, *others][:50]

    def latest_first(self, graph: Graph) -> list[Item]:
        """All items: those last selected first, then the newest."""
        numbers = dict.fromkeys([*self._recent, *(item.number for item in reversed(list(graph)))])
        return [item for number in numbers if (item := graph.get(number))]

    def _anchor(self, graph: Graph) -> Item | None:
        """What was last chosen of a measurement and its analyses."""
        chosen = (item for item in self.latest_first(graph) if not item.holds(*_NEUTRAL))
        return next((item for item in chosen if _measurements(graph, item)), None)

    def related(self, graph: Graph, *kinds: type) -> list[Item]:
        """The items of these kinds, or of any, last chosen first; not other measurements'."""
        anchor = self._anchor(graph)
        in_view = _measurements(graph, anchor) if anchor else set()
        items = (each for each in self.latest_first(graph) if not kinds or each.holds(*kinds))
        return [item for item in items if not (own := _measurements(graph, item)) or own & in_view]

    def item(self, graph: Graph, kind: type) -> Item | None:
        """The item of that kind, with its adjustments, that goes with what was last selected.

        Results of two unrelated measurements are never shown together.
        """
        if (state := (graph, self.latest)) != self._found[0]:  # Every view and form asks often.
            self._found = state, {}
        if kind not in (found := self._found[1]):
            found[kind] = self._item(graph, kind)
        return found[kind]

    def _item(self, graph: Graph, kind: type) -> Item | None:
        candidates = self.latest_first(graph)
        anchor = self._anchor(graph)
        if anchor is None or kind not in _KINDS:
            if anchor and kind not in _NEUTRAL:
                candidates = self.related(graph)
            line = _lineage if kind in _NEUTRAL else _own_ancestry
            lineages = (each for item in candidates for each in reversed(line(graph, item)))
            found = next((item for item in lineages if item.holds(kind)), None)
            return found and graph.chain(found)[-1]
        lineage = _own_ancestry(graph, anchor)
        found = next((item for item in reversed(lineage) if item.holds(kind)), None)
        is_one_run = found and None in graph.time_axes(found)  # Joined runs show as one.
        if is_one_run and kind is Recording and len(runs := graph.runs_of(anchor)) > 1:
            found = self._last_chosen_run(graph, runs, lineage) or found
        if found is None:
            earlier = _KINDS[: min(_KINDS.index(kind), _KINDS.index(Dipoles))]
            parents = (
                item
                for item in reversed(lineage)
                if item.holds(*earlier) and not item.holds(Events)
            )
            head = graph.original(next(parents, anchor))
            family = {e.number for e in graph.descendants(head) if head in _own_ancestry(graph, e)}
            found = next(
                (item for item in candidates if item.holds(kind) and item.number in family), None
            )
        return found and graph.chain(found)[-1]

    def _last_chosen_run(
        self, graph: Graph, runs: tuple[Item, ...], lineage: list[Item]
    ) -> Item | None:
        """Of a result of several runs, the one that was in view stays; or else the first shows."""
        chosen = (graph.runs_of(item) for item in map(graph.get, self._recent) if item)
        own = next((each for each in chosen if len(each) == 1 and each[0] in runs), runs[:1])
        found = (e for e in reversed(lineage) if e.holds(Recording) and graph.runs_of(e) == own)
        return next(found, None)


def _lineage(graph: Graph, item: Item) -> list[Item]:
    """Its ancestry, but for the angiograms and masks that structures were found in."""
    ancestry = graph.ancestry(item)
    second_scans = {
        number
        for each in ancestry
        if each.holds(Structure)
        for number in each.sources[1:]
        if number != each.sources[0]
    }
    return [each for each in ancestry if each.number not in second_scans]


def _own_ancestry(graph: Graph, item: Item) -> list[Item]:
    """Without what other runs have lent it, such as a coregistration or an empty room's noise."""
    own = {run.number for run in graph.runs_of(item)}
    return [e for e in graph.ancestry(item) if {run.number for run in graph.runs_of(e)} <= own]


def _measurements(graph: Graph, item: Item) -> set[int]:
    return {each.number for each in _own_ancestry(graph, item) if each.holds(*_KINDS)}
