"""The History window."""

from functools import partial

from PySide6.QtCore import QPoint, QSize, Qt, QTimer
from PySide6.QtWidgets import QMenu, QScrollArea, QTabWidget, QWidget

from workbench.core.errors import WorkbenchError
from workbench.gui.desk.desk import Desk
from workbench.gui.history.changes import Changes
from workbench.gui.history.inspector import Inspector
from workbench.gui.history.step_graph import StepGraph
from workbench.gui.replay.exporting import add_exports
from workbench.gui.shell.job_bar import JobBar
from workbench.gui.toolkit.theme import icon, theme
from workbench.gui.toolkit.widgets import (
    Notice,
    action,
    column,
    entry,
    label,
    menu_button,
    splitter,
    toolbar,
)
from workbench.gui.views.export import Exporter


class HistoryWindow(QWidget):
    """It follows the study and the selection of the main window."""

    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("History")
        self._desk = desk
        self.graph, self.inspector, self.changes = StepGraph(desk), Inspector(desk), Changes(desk)
        self.scroller = QScrollArea(widgetResizable=True)
        self.scroller.setWidget(self.graph)
        self.tabs = QTabWidget(documentMode=True)
        self.tabs.tabBar().setDrawBase(False)
        steps = splitter({self.scroller: 7, self.inspector: 3})
        self.tabs.addTab(steps, icon("source-branch"), "Steps")
        self.tabs.addTab(self.changes, icon("history"), "Changes")
        self.undo = action(self, "Undo", desk.undo, "Ctrl+Z", "undo")
        self.redo = action(self, "Redo", desk.redo, ["Ctrl+Shift+Z", "Ctrl+Y"], "redo")
        self.recompute = action(self, "Recompute stale", desk.recompute, "F5", "refresh")
        action(self, "Close", self.close, ["Esc", "Ctrl+Shift+H"])
        self.export = menu_button("Export", "export", self._fill_exports)
        self.count, self.error = label("", "muted"), Notice("error")
        self.job = JobBar(desk.worker)
        tools = toolbar(self.count, "|", self.undo, self.redo, self.recompute, self.export)
        self.tabs.setCornerWidget(tools)
        self.setLayout(column(self.error, self.tabs, self.job, margin=4))
        self.resize(self.screen().availableSize().boundedTo(QSize(1120, 720)))

        self.graph.picked.connect(desk.select)
        self.graph.opened.connect(desk.reveal)
        self.graph.exporter.extend = self._extend_menu
        desk.changed.connect(self._refresh)
        desk.message.connect(self._show_error)
        desk.worker.started.connect(self._clear_error)
        theme.changed.connect(self.graph.update)
        self._followed: int | None = None
        self._refresh()
        self.graph.setFocus()

    def _refresh(self) -> None:
        desk, study = self._desk, self._desk.study
        item = desk.graph.get(desk.focus.selected)
        self.graph.refresh(item)
        self.inspector.show_item(item)
        self.changes.refresh()
        stale = sum(map(desk.is_stale, desk.graph))
        self.count.setText(f"Steps: {len(desk.graph)}" + f", stale: {stale}" * bool(stale))
        self.recompute.setEnabled(bool(stale))
        self.undo.setEnabled(bool(study and study.undoable))
        self.redo.setEnabled(bool(study and study.redoable))
        self.export.setEnabled(bool(len(desk.graph)))
        if desk.focus.selected != self._followed:
            self._followed = desk.focus.selected
            QTimer.singleShot(0, self, self._scroll_to_chosen)  # Once the graph has its size.

    def _scroll_to_chosen(self) -> None:
        if self.graph.chosen:
            self.scroller.ensureVisible(0, round(self.graph.centre(self.graph.chosen).y()), 0, 24)

    def _fill_exports(self, menu: QMenu) -> None:
        add_exports(menu, self, self._desk, None)
        if self.graph.chosen:
            menu.addSeparator()
            add_exports(menu, self, self._desk, self.graph.chosen)
        menu.addSeparator()
        for title, exporter, ending in [
            ("The graph as PNG…", self.graph.exporter, ".png"),
            ("The graph as SVG…", self.graph.exporter, ".svg"),
            ("The steps as CSV…", self.graph.exporter, ".csv"),
            ("The changes as CSV…", self.changes.table.exporter, ".csv"),
        ]:
            entry(menu, title, partial(self._save, exporter, ending))

    def _save(self, exporter: Exporter, ending: str) -> None:
        try:
            exporter.ask(ending)
        except WorkbenchError as error:
            self._desk.complain(str(error))

    def _extend_menu(self, menu: QMenu, point: QPoint) -> None:
        desk = self._desk
        if item := self.graph.item_at(point.y()):
            entry(menu, "Show in the main window", partial(desk.reveal, item))
            if desk.is_stale(item):
                entry(menu, "Recompute", partial(desk.recompute, item))
            add_exports(menu, self, desk, item)

    def _show_error(self, level: str, text: str) -> None:
        if level == "error":
            self.error.say(text, "Dismiss", self._clear_error)

    def _clear_error(self) -> None:
        self.error.say("")
