"""The patient's cortex, made in the background after each segmentation."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

from PySide6.QtCore import QObject, Signal

from workbench import api
from workbench.core.anatomy.appearance import has_own_cortex
from workbench.gui.desk.view_state import ViewState
from workbench.gui.desk.workers import Failed, Then, Worker
from workbench.report.cortex import quality_sentence
from workbench.study.apart import run_apart
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item
from workbench.study.jobs import Job
from workbench.study.patient.resolver import CORTEX_STEP, Resolver
from workbench.study.steps.step import find_step
from workbench.study.study import draft_of, following

TITLE = "Make cortex"
_REFUSED = "The cortex cannot be made"


class _Host(Protocol):
    """What the maker needs of the desk, which owns it."""

    study: api.Study | None
    graph: Graph
    view: ViewState

    @property
    def resolver(self) -> Resolver: ...

    def is_stale(self, item: Item) -> bool: ...

    def remember(self, name: str, value: Any) -> None: ...

    def command(
        self, title: str, work: Callable[[api.Study], Any], then: Then, failed: Failed
    ) -> None: ...


class _Order(NamedTuple):
    """The step's `inputs` as they were asked for, and the cortex that it `replaces`, if any."""

    inputs: dict[str, Item]
    replaces: Item | None
    is_automatic: bool

    @property
    def anatomy(self) -> Item:
        return self.inputs["anatomy"]

    def stands(self, graph: Graph) -> bool:
        """Whether its inputs are still there, and unchanged."""
        now = [(graph.get(each.number), each.key) for each in self.inputs.values()]
        is_there = not self.replaces or graph.get(self.replaces.number)
        return bool(is_there) and all(item and item.key == key for item, key in now)

    def made_in(self, graph: Graph) -> Item | None:
        """The cortex that has just these inputs."""
        numbers = {each.number for each in self.inputs.values()}
        users = (each for each in graph.dependants(self.anatomy) if each.step == CORTEX_STEP)
        return next((each for each in users if set(each.sources) == numbers), None)

    def carry_out(self, edit: Edit) -> Item:
        if not self.replaces:
            return edit.run(CORTEX_STEP, **self.inputs)
        return edit.revise(self.replaces, **{"lesion": None, **self.inputs})


class CortexMaker(QObject):
    """It has a worker of its own, and changes the study only once the cortex is computed.

    While it `follows`, each new segmentation gets a cortex. `execute` runs the step.
    """

    changed = Signal()
    message = Signal(str, str)

    def __init__(self, parent: QObject, desk: _Host) -> None:
        super().__init__(parent)
        self._desk, self.worker = desk, Worker(self, "cortex")
        self.follows, self.execute = True, run_apart
        self._orders: list[tuple[_Order, Job]] = []
        self.worker.finished.connect(self._finished)

    def is_making(self, anatomy: Item) -> bool:
        """Return whether a cortex of this anatomy is on its way."""
        return any(
            (order.anatomy.number, order.anatomy.key) == (anatomy.number, anatomy.key)
            for order, _ in self._orders
        )

    def failure(self, anatomy: Item) -> str:
        """Return why the last attempt on this anatomy gave no cortex, or ""."""
        return self._desk.view.cortex_failures.get(anatomy.key, "")

    def follow(self, before: Graph) -> None:
        """Take up a change of the study, whose graph was `before`."""
        desk = self._desk
        for order, job in self._orders:
            if not order.stands(desk.graph):
                job.cancel()
        self._orders = [each for each in self._orders if each[0].stands(desk.graph)]
        for item in desk.graph if self.follows else ():
            old = before.get(item.number)
            is_new = item.step == api.segment.name and not (old and old.key == item.key)
            if is_new and self._lacks_a_cortex(item):
                self.make_for(item, is_automatic=True)

    def _lacks_a_cortex(self, item: Item) -> bool:
        desk = self._desk
        anatomy = desk.resolver.anatomy_in(item)
        if not anatomy or anatomy.is_template or has_own_cortex(anatomy):
            return False
        made = desk.resolver.cortex_for(anatomy)
        return not made or desk.is_stale(made)

    def make_for(self, anatomy: Item, is_automatic: bool = False) -> None:
        """Start on the cortex of an anatomy, in place of the one that it has."""
        users = [e for e in self._desk.graph.dependants(anatomy) if e.step == CORTEX_STEP]
        if users:
            self.remake(users[-1], is_automatic)
        else:
            self._start(_Order({"anatomy": anatomy}, None, is_automatic))

    def remake(self, cortex: Item, is_automatic: bool = False) -> None:
        """Start on a cortex again, with its inputs as they are now."""
        if self._desk.graph.get(cortex.number):
            arguments = self._desk.graph.arguments(self._desk.graph[cortex], find_step(CORTEX_STEP))
            self._start(_Order(_items_among(arguments), cortex, is_automatic))

    def make(self, arguments: Mapping[str, Any], replaces: Item | None) -> None:
        """Start on a cortex as the step's form asks for it."""
        order = _Order(_items_among(arguments), replaces, False)
        self._start(order._replace(replaces=replaces or order.made_in(self._desk.graph)))

    def _start(self, order: _Order) -> None:
        study = self._desk.study
        if not study or any(order.inputs == each.inputs for each, _ in self._orders):
            return
        self._note_failure(order, "")
        job = self.worker.submit(
            TITLE,
            lambda: order.carry_out(draft_of(study, self.execute)),
            lambda _: self._keep(order),
            partial(self._failed, order),
        )
        self._orders.append((order, job))
        self.changed.emit()

    def _keep(self, order: _Order) -> None:
        def add(study: api.Study) -> Item | None:
            joined = following(study, TITLE, order.anatomy)
            with joined if order.is_automatic else study.edit(TITLE) as edit:
                if not order.stands(edit.graph):
                    return None
                # It may have been asked for twice, or a step that needed it has recomputed it.
                made = order.made_in(edit.graph)
                is_done = made and not (study.is_stale(made) or study.why_outdated(made))
                return made if is_done else order.carry_out(edit)

        self._desk.command(TITLE, add, self._kept, partial(self._failed, order))

    def _kept(self, item: Item | None) -> None:
        made = item and self._desk.resolver.anatomy_in(item)
        if made and made.cortex_quality:
            text = f"{quality_sentence(made.cortex_quality)} New source images and reports use it."
            self.message.emit("info", text)

    def _finished(self, job: Job) -> None:
        is_wanted = any(job is each for _, each in self._orders)
        self._orders = [each for each in self._orders if each[1] is not job]
        if is_wanted and job.cancelled:
            text = f"No cortex was made, as that was cancelled. {TITLE}, in Anatomy, starts again."
            self.message.emit("info", text)
        if is_wanted and (job.cancelled or job.error):
            self.changed.emit()

    def _failed(self, order: _Order, cause: str) -> None:
        desk = self._desk
        if not order.stands(desk.graph):
            return
        anatomy = desk.resolver.anatomy_in(order.anatomy)
        outcome = "Source images stay on the template's cortex."
        if anatomy and has_own_cortex(desk.resolver.with_cortex(anatomy)):
            outcome = "The earlier one stays in use."
        elif order.replaces:
            outcome = "Remove the earlier one to go on with the template's."
        opening = "" if cause.startswith(_REFUSED) else f"{_REFUSED}. "
        text = f"{opening}{cause} {outcome}"
        self._note_failure(order, text)
        self.message.emit("error", text)
        self.changed.emit()

    def _note_failure(self, order: _Order, text: str) -> None:
        failures = self._desk.view.cortex_failures | {order.anatomy.key: text}
        self._desk.remember("cortex failures", {k: each for k, each in failures.items() if each})

    def leave(self) -> None:
        """Stop, since the study closes."""
        self._orders = []
        self.worker.cancel_all()


def _items_among(arguments: Mapping[str, Any]) -> dict[str, Item]:
    return {name: each for name, each in arguments.items() if isinstance(each, Item)}
