"""The shell: the study on the left, workspaces in the centre, the form on the right."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QByteArray, QMargins, QSize, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QIcon
from PySide6.QtWidgets import QDialog, QDockWidget, QMainWindow, QTabWidget, QWidget

from workbench import places
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.spikes.review import SpikeReview
from workbench.gui.desk.workers import Worker
from workbench.gui.forms.pane import FormPane
from workbench.gui.panels.anatomy import AnatomyPanel
from workbench.gui.panels.averaging import AveragePanel
from workbench.gui.panels.browse import BrowsePanel
from workbench.gui.panels.clinical.spikes.panel import SpikesPanel
from workbench.gui.panels.dipoles import DipolesPanel
from workbench.gui.panels.field_maps import FieldMapsPanel
from workbench.gui.panels.imaging import SourcesPanel
from workbench.gui.panels.plugins import PluginsPanel
from workbench.gui.panels.report import ReportPanel, pin
from workbench.gui.panels.spectral import RhythmsPanel
from workbench.gui.panels.workspace import Workspace
from workbench.gui.shell import sharing
from workbench.gui.shell.activity import ActivityPane
from workbench.gui.shell.menus import Menus
from workbench.gui.shell.next_step import WhatNext
from workbench.gui.shell.opening import open_paths
from workbench.gui.shell.starting import Starter
from workbench.gui.shell.tree import StudyTree
from workbench.gui.toolkit.discarding import discard
from workbench.gui.toolkit.preferences import preferences
from workbench.gui.toolkit.theme import icon, theme
from workbench.gui.toolkit.widgets import action, column, holder, label
from workbench.study.graph import Item
from workbench.study.steps.step import Step, find_step

_Area = Qt.DockWidgetArea
_USUAL_SIZE = QSize(1500, 900)
_FRAME = QMargins(0, 32, 0, 0)  # The title bar has no size until the window is shown.
_NARROWEST_WORKSPACE = 880
_PANELS = (
    BrowsePanel,
    AveragePanel,
    FieldMapsPanel,
    DipolesPanel,
    AnatomyPanel,
    SourcesPanel,
    RhythmsPanel,
    SpikesPanel,
    ReportPanel,
    PluginsPanel,
)
_SELECTING = (BrowsePanel, AveragePanel, FieldMapsPanel, DipolesPanel, RhythmsPanel)


class MainWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        theme.apply(str(preferences().value("theme", "light")))
        self.setWindowIcon(QIcon(str(places.resource("icons", "workbench.svg"))))
        self.setAcceptDrops(True)
        self.desk = desk = Desk(self)
        self.tree, self.forms, self.activity = StudyTree(desk), FormPane(desk), ActivityPane(desk)
        self.menus = Menus(self, desk, self.tree)
        self.error, self._lent = self.activity.error, 0
        self.side = QTabWidget(documentMode=True)
        self.side.tabBar().setDrawBase(False)
        self.side.addTab(self.forms, icon("tune"), "Step")
        self.tabs = QTabWidget(documentMode=True)
        self.tabs.tabBar().setDrawBase(False)
        self.workspaces = {kind.title: Workspace(kind, desk, self.menus) for kind in _PANELS}
        for number, (title, workspace) in enumerate(self.workspaces.items(), start=1):
            self.tabs.addTab(workspace, icon(workspace.kind.picture), title)
            workspace.inspector_changed.connect(self._show_inspector)
            workspace.told.connect(self.activity.withdraw)
            workspace.step_changed.connect(self._show_own_form)
            turn = partial(self.tabs.setCurrentWidget, workspace)
            self.menus.view.addAction(action(self, title, turn, f"Ctrl+{number % 10}"))
        starter = Starter(desk, self.menus, self.tabs, self.workspaces)
        self.menus.others = starter.menu_commands()
        self.what_next = WhatNext(desk, starter.take)
        self.setCentralWidget(self.tabs)
        self._add_docks()
        action(self, "Run the form", lambda: self.forms.form.run(), "Ctrl+Return")

        self.tabs.currentChanged.connect(self._workspace_changed)
        desk.changed.connect(self._show_title)
        desk.changed.connect(self._show_optional_tabs)
        desk.restored.connect(self._restore_workspace)
        desk.left.connect(self._close_dialogs)
        desk.revealed.connect(self._reveal)
        desk.step_wanted.connect(self._show_step)
        desk.run_wanted.connect(self._run_step)
        desk.wizard_wanted.connect(self._start_wizard)
        desk.message.connect(self._show_error)
        desk.worker.started.connect(self._clear_error)
        self._workspace_changed()
        self._show_title()
        self._show_optional_tabs()

    def _add_docks(self) -> None:
        self.menus.view.addSeparator()
        caption = label("Study", "muted")
        caption.setMargin(7)
        left = self._dock(
            "Study",
            holder(column(caption, self.tree, self.what_next, gap=0)),
            _Area.LeftDockWidgetArea,
        )
        self._form_dock = self._dock("Step", self.side, _Area.RightDockWidgetArea)
        bottom = self._dock("Jobs and messages", self.activity, _Area.BottomDockWidgetArea)
        self.activity.adopt(self.menus.storage.notice)
        for banner in (self.error, self.menus.storage.notice):
            banner.appeared.connect(bottom.show)
        self.setCorner(Qt.Corner.BottomLeftCorner, _Area.LeftDockWidgetArea)
        self.setCorner(Qt.Corner.BottomRightCorner, _Area.RightDockWidgetArea)
        self.resize(self.screen().availableSize().shrunkBy(_FRAME).boundedTo(_USUAL_SIZE))
        self.resizeDocks([left, self._form_dock], [215, 272], Qt.Orientation.Horizontal)
        geometry, layout = (preferences().value(name) for name in ("geometry", "layout"))
        if isinstance(geometry, QByteArray) and isinstance(layout, QByteArray):
            self.restoreGeometry(geometry)
            self.restoreState(layout)

    def _dock(self, title: str, content: QWidget, area: Qt.DockWidgetArea) -> QDockWidget:
        dock = QDockWidget(title, self)
        dock.setObjectName(title)
        dock.setFeatures(QDockWidget.DockWidgetFeature.DockWidgetClosable)
        dock.setTitleBarWidget(QWidget())  # The View menu shows and hides it.
        dock.setWidget(content)
        self.addDockWidget(area, dock)
        self.menus.view.addAction(dock.toggleViewAction())
        return dock

    @property
    def workspace(self) -> Workspace:
        return list(self.workspaces.values())[self.tabs.currentIndex()]

    @property
    def busy(self) -> bool:
        """Whether a job or a view is still at work."""
        return any(worker.jobs for worker in self.findChildren(Worker))

    def pin_to_report(self, view: QWidget, name: str) -> None:
        """Put a picture of `view` into the report."""
        pin(self.desk, view, name, self.workspace.kind.in_view(self.desk))

    def ask_output(
        self, parent: QWidget, title: str, name: str, endings: Iterable[str]
    ) -> Path | None:
        """Ask where to save a view's picture or its numbers."""
        return sharing.ask_output(parent, self.desk, title, name, endings, endings == [".csv"])

    def save_numbers(
        self, path: Path, titles: Sequence[str], rows: Iterable[Sequence[object]]
    ) -> None:
        sharing.save_numbers(self.desk, path, titles, rows)

    def _workspace_changed(self) -> None:
        self.desk.remember("workspace", self.workspace.kind.title)
        self.desk.is_browsing = self.workspace.kind in (BrowsePanel, SpikesPanel)
        self.desk.shows_selection = self.workspace.kind in _SELECTING
        self._show_own_form()

    def _show_own_form(self) -> None:
        if name := self.workspace.kind.step_in_view(self.desk):
            self.forms.suggest(find_step(name))

    def _show_optional_tabs(self) -> None:
        for place, workspace in enumerate(self.workspaces.values()):
            if workspace.kind.optional:
                self.tabs.setTabVisible(place, workspace.kind.subject(self.desk) is not None)
        has_all = all(map(self.tabs.isTabVisible, range(self.tabs.count())))
        style = f"QTabBar::tab {{ padding: 6px {3 if has_all else 6}px; }}"  # They fit a laptop.
        if style != self.tabs.tabBar().styleSheet():
            self.tabs.tabBar().setStyleSheet(style)

    def _show_inspector(self) -> None:
        wanted, present = (
            self.workspace.inspector,
            self.side.widget(0) if self.side.count() > 1 else None,
        )
        if present is not wanted:
            if present:
                self.side.removeTab(0)
            if wanted:
                self.side.setCurrentIndex(
                    self.side.insertTab(0, wanted, icon("magnify"), "Inspect")
                )
            self._share_width(self.workspace.kind.inspector_share if wanted else 0.0)

    def _share_width(self, share: float) -> None:
        """Lend the inspector what the workspace can spare of that share, or take it back."""
        present = self._form_dock.width()
        spare = max(self.tabs.width() - _NARROWEST_WORKSPACE, 0)
        lent = min(max(round(share * self.width()) - present, 0), spare)
        if change := lent - self._lent:
            self.resizeDocks([self._form_dock], [present + change], Qt.Orientation.Horizontal)
        self._lent = lent

    def _close_dialogs(self) -> None:
        """What they show, the console's lines and variables too, is the closed study's."""
        for dialog in self.findChildren(QDialog):
            if not dialog.isModal():
                dialog.close()
                discard(dialog)

    def _restore_workspace(self) -> None:
        self._clear_error()
        self.tabs.setCurrentWidget(self.workspaces.get(self.desk.view.workspace, self.workspace))

    def _reveal(self, item: Item) -> None:
        if self.workspace.kind.displays(self.desk, item):
            return
        for workspace in self.workspaces.values():
            if workspace.kind.displays(self.desk, item):
                self.tabs.setCurrentWidget(workspace)
                return

    def _show_step(self, step: Step[Any], revising: Item | None, afresh: bool = True) -> None:
        self._form_dock.show()
        self.side.setCurrentWidget(self.forms)
        self.forms.show_step(step, revising, afresh)

    def _start_wizard(self) -> None:
        self._show_step(self.forms.wizard.step, None, afresh=False)
        self.forms.wizard.turn_to(0)

    def _run_step(self, step: Step[Any]) -> None:
        self.forms.show_step(step).run()

    def _show_title(self) -> None:
        study = self.desk.study
        name = f"{study.folder.stem}{' (read-only)' if study.read_only else ''} – " if study else ""
        # Qt takes [*] for its own mark of unsaved changes.
        patient = " ".join(self.desk.resolver.patient.title.replace("[*]", "[*][*]").split())
        self.setWindowTitle(f"{patient}{' – ' * bool(patient)}{name}MEG Workbench")

    def _show_error(self, level: str, text: str) -> None:
        if level == "error":
            self.error.say(text, "Dismiss", self._clear_error)

    def _clear_error(self) -> None:
        self.error.say("")

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(any(url.isLocalFile() for url in event.mimeData().urls()))

    def dropEvent(self, event: QDropEvent) -> None:
        urls = (each for each in event.mimeData().urls() if each.isLocalFile())
        open_paths(self.desk, [Path(each.toLocalFile()) for each in urls])

    def closeEvent(self, event: QCloseEvent) -> None:
        self._share_width(0.0)
        preferences().setValue("geometry", self.saveGeometry())
        preferences().setValue("layout", self.saveState())
        SpikeReview.of(self.desk).finish()
        workers = self.findChildren(Worker)
        for worker in workers:  # All stop at once, rather than one after another.
            worker.forget()
        self.desk.close()
        for worker in workers:
            worker.close()
        for workspace in self.workspaces.values():
            workspace.release()
        super().closeEvent(event)
