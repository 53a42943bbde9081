"""The study as a tree."""

from functools import partial

from PySide6.QtCore import QPoint, QSignalBlocker, Qt
from PySide6.QtWidgets import QMenu, QTreeWidgetItem

from workbench import api
from workbench.core.errors import listing
from workbench.core.forward.heads.model import HeadModel
from workbench.core.messages import doubts_among, ranked_lines
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.spikes import lists
from workbench.gui.replay.exporting import add_exports
from workbench.gui.shell.details import show_details
from workbench.gui.shell.exporting import export_item
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.theme import badged, icon, theme
from workbench.gui.toolkit.widgets import action, entry, tooltip
from workbench.gui.toolkit.wrapping import WrappingTree
from workbench.study.graph import Item
from workbench.study.messages import first_told
from workbench.study.patient.register import Visit
from workbench.study.patient.resolver import CHOOSABLE, CORTEX_STEP
from workbench.study.steps.step import find_step

_ICONS = {
    "recording": "pulse",
    "events": "flag-outline",
    "averages": "chart-bell-curve",
    "dipoles": "arrow-top-right-thick",
    "covariance": "grid",
    "table": "table",
    "dipole-model": "arrow-decision-outline",
    "anatomy": "brain",
    "coregistration": "head-dots-horizontal-outline",
    "head-model": "head-outline",
    "skull-calibration": "skull-outline",
    "source-space": "dots-hexagon",
    "source-map": "gradient-horizontal",
    "source-estimate": "head-flash-outline",
    "forward": "matrix",
    "regions": "vector-polygon",
    "waveforms": "sine-wave",
    "time-frequency": "waveform",
    "phase-locking": "link-variant",
    "coherence": "link-variant",
    "spectra": "chart-histogram",
    "projections": "vector-intersection",
    "components": "call-split",
    "head-positions": "head-sync-outline",
    "spikes": "lightning-bolt-outline",
    "findings": "map-marker-check-outline",
    "structure": "blur",
    "transform": "axis-arrow",
}
_NUMBER, _KEY = Qt.ItemDataRole.UserRole, Qt.ItemDataRole.UserRole + 1
_PREFIXES = {
    "": "",
    "In use": "In use: ",
    "Empty room": "Empty room: ",
    "Empty room in use": "Empty room in use: ",
    "Another person": "Another person: ",
}
_SHARED = (api.Anatomy, api.Coregistration, HeadModel, api.SkullCalibration)


def picture_of(item: Item) -> str:
    """The name of the icon that stands for an item."""
    if item.step == CORTEX_STEP:
        return "vector-curve"
    return "tune" if item.adjusts else _ICONS.get(item.kind, "cube-outline")


class StudyTree(WrappingTree):
    """Each result stands under the one that it was made from, and so under its run.

    With several runs, each visit has a branch, which also holds what its runs share.
    """

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.nodes: dict[int, QTreeWidgetItem] = {}
        self.visits: dict[int, QTreeWidgetItem] = {}
        self._shown: object = None
        self._folded: set[str] = set()
        self.setHeaderHidden(True)
        self.setIndentation(12)
        self.setRootIsDecorated(False)
        self.itemCollapsed.connect(lambda node: self._folded.add(node.data(0, _KEY)))
        self.itemExpanded.connect(lambda node: self._folded.discard(node.data(0, _KEY)))
        desk.restored.connect(self._folded.clear)
        self.setExpandsOnDoubleClick(False)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.customContextMenuRequested.connect(self._show_menu)
        self.itemClicked.connect(self._reveal)
        self.itemSelectionChanged.connect(self._reveal)
        self.itemDoubleClicked.connect(self._open)
        self._commands = [
            action(self, "Change parameters…", self._revise, "Return", "tune"),
            action(self, "Details…", self._show_details, "I", "information-outline"),
            action(self, "Rename…", self._rename, "F2", "rename-outline"),
            action(self, "Export…", self.export, (), "export"),
            action(self, "Remove", self._remove, "Del", "delete-outline"),
        ]
        for command in self._commands:
            command.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        desk.changed.connect(self._refresh)
        theme.changed.connect(self._refresh)

    def _refresh(self) -> None:
        desk, graph = self._desk, self._desk.graph
        with QSignalBlocker(self):
            state = graph, theme.name, [(desk.is_stale(e), desk.why_outdated(e)) for e in graph]
            if state != self._shown:
                self._shown, scrolled = state, self.verticalScrollBar().value()
                self.clear()
                self.nodes, self.visits = {}, {}
                visits = desk.resolver.patient.visits
                if sum(len(each.runs) for each in visits) > 1:
                    self.visits = {each.number: self._visit_node(each) for each in visits}
                depths: dict[int, int] = {}
                for item in graph.in_order:
                    below = max((depths[number] for number in item.sources), default=0)
                    depths[item.number] = below + (not item.adjusts)
                for item in sorted(graph, key=lambda each: (depths[each.number], not each.adjusts)):
                    self._node(item)
                self.expandAll()
                for node in (*self.nodes.values(), *self.visits.values()):
                    node.setExpanded(node.data(0, _KEY) not in self._folded)
                self.verticalScrollBar().setValue(scrolled)
            if selected := self.nodes.get(desk.focus.selected or 0):
                self.setCurrentItem(selected)

    def _visit_node(self, visit: Visit) -> QTreeWidgetItem:
        node = QTreeWidgetItem(self.invisibleRootItem(), [visit.title])
        node.setIcon(0, icon("calendar-outline", "muted"))
        node.setFlags(Qt.ItemFlag.ItemIsEnabled)
        node.setToolTip(0, tooltip("These runs share one digitisation, and so one coregistration."))
        node.setData(0, _KEY, f"visit {visit.number}")
        return node

    def _parent(self, item: Item) -> QTreeWidgetItem:
        graph, visit = self._desk.graph, self._desk.resolver.visit_of(item)
        branch = self.visits.get(visit.number) if visit else None
        is_shared = item.holds(*_SHARED) or len(graph.runs_of(item)) > 1
        source = graph.original(graph[item.sources[0]]) if item.sources else None
        if branch and (
            not source or (is_shared and len(graph.runs_of(source)) == 1 and not item.adjusts)
        ):
            return branch
        return self._node(source) if source else self.invisibleRootItem()

    def _role(self, item: Item) -> str:
        """What the item is to the study, where that is not plain."""
        resolver = self._desk.resolver
        if item in resolver.patient.others and not resolver.patient.is_group:
            return "Another person"
        if item in resolver.patient.empty_rooms:
            return "Empty room in use" if item.chosen else "Empty room"
        if item.adjusts or not item.holds(*CHOOSABLE):
            return ""
        has_rivals = item.chosen or resolver.rivals_of(item)
        return "In use" if has_rivals and resolver.context(item).is_in_use() else ""

    def _node(self, item: Item) -> QTreeWidgetItem:
        if item.number in self.nodes:
            return self.nodes[item.number]
        stale, role = self._desk.is_stale(item), self._role(item)
        text = "Stale: " * stale + _PREFIXES[role] + item.label
        node = self.nodes[item.number] = QTreeWidgetItem(self._parent(item), [text])
        node.setData(0, _KEY, f"item {item.number}")
        messages = [
            *filter(None, [self._desk.why_outdated(item)]),
            *first_told(self._desk.graph, item),
        ]
        look = picture_of(item), "muted" if item.adjusts else "accent"
        badge = "refresh-circle" if stale else "alert" if doubts_among(messages) else ""
        node.setIcon(0, badged(*look, badge) if badge else icon(*look))
        node.setForeground(
            0, theme.colour("warning" if stale else "muted" if item.adjusts else "text")
        )
        lines = [
            item.label,
            f"{item.step}, by {item.author}, {item.created[:19].replace('T', ' ')}",
        ]
        lines += [f"{role}."] * bool(role)
        lines += ["Stale: it must be recomputed."] * stale + ranked_lines(messages)
        node.setToolTip(0, tooltip("\n".join(lines)))
        node.setData(0, _NUMBER, item.number)
        return node

    def _current(self) -> Item | None:
        node = self.currentItem()
        return self._desk.graph.get(node.data(0, _NUMBER)) if node else None

    def _reveal(self) -> None:
        if item := self._current():
            self._desk.reveal(item)

    def _show_menu(self, point: QPoint) -> None:
        if item := self._current():
            menu = QMenu(self)
            menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            if self._desk.is_stale(item) or self._desk.why_outdated(item):
                entry(menu, "Recompute", partial(self._desk.recompute, item))
            context = self._desk.resolver.context(self._desk.graph.original(item))
            if context.resolver.can_be_chosen(context.item) and not context.is_in_use():
                whose = "run" if item.holds(api.Events, api.Spikes) else "visit"
                title = (
                    "Use as the images' noise"
                    if item.holds(api.Recording)
                    else f"Use for this {whose}"
                )
                entry(menu, title, partial(self._desk.use, context.item))
            for run in api.left_out_runs(self._desk.study) if self._desk.study else ():
                if run.sentence in context.item.warnings:
                    dismiss = partial(api.dismiss_left_out, file=run.path)
                    title = f"Dismiss the warning about {run.path.name}"
                    entry(menu, title, partial(self._desk.command, "Dismiss", dismiss))
            menu.addActions(self._commands)
            menu.addSeparator()
            add_exports(menu, self, self._desk, item)
            menu.popup(self.viewport().mapToGlobal(point))

    def _open(self) -> None:
        item = self._current()
        self._show_details() if item and item.holds(api.Table, api.Waveforms) else self._revise()

    def _revise(self) -> None:
        if item := self._current():
            try:
                self._desk.step_wanted.emit(find_step(item.step), item)
            except api.WorkbenchError as error:
                self._desk.complain(str(error))

    def _show_details(self) -> None:
        if item := self._current():
            show_details(self, self._desk, item)

    def _rename(self) -> None:
        if (item := self._current()) and (
            name := dialogs.ask_text(self, "Rename", "Name:", item.label)
        ):
            self._desk.command("Rename", lambda study: study.rename(item, name))

    def _remove(self) -> None:
        if not (item := self._current()):
            return
        desk = self._desk
        before = {(each.item.number, each.row): each.title for each in desk.findings if each.number}

        verdicts = lists.verdict_count(desk.resolver)

        def tell(_: object) -> None:
            lost = [title for (number, _), title in before.items() if not desk.graph.get(number)]
            told = [f"Accepted findings went with {item.label}: {listing(lost)}."] * bool(lost)
            if (count := verdicts - lists.verdict_count(desk.resolver)) > 0:
                told.append(f"Verdicts on spikes that went with {item.label}: {count}.")
            if told:
                desk.complain(" ".join([*told, "Undo brings them back."]))

        desk.edit(f"Remove {item.label}", lambda edit: lists.remove(edit, item), tell)

    def export(self) -> None:
        if item := self._current():
            export_item(self, self._desk, item)
        else:
            self._desk.complain("Select a result in the study to export it.")
