"""The menu bar and the main tool bar."""

from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt, QUrl
from PySide6.QtGui import QDesktopServices, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QMainWindow, QMenu, QMessageBox, QWidget

from workbench import __version__, places
from workbench.gui.desk.desk import Desk
from workbench.gui.help.window import help_key, show_help
from workbench.gui.replay.menus import add_replay
from workbench.gui.shell.console import Console
from workbench.gui.shell.diagnostics import Diagnostics
from workbench.gui.shell.opening import open_path, open_paths
from workbench.gui.shell.plugins.entries import add_plugin_entries
from workbench.gui.shell.search import SearchBox
from workbench.gui.shell.step_menus import MenuCommand, fill_steps
from workbench.gui.shell.storage.menu import Storage
from workbench.gui.shell.tree import StudyTree
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.preferences import preferences, recent_paths
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import action, allow, entry, menu_text, refilled, toolbar
from workbench.gui.views.export.exporter import plots_in
from workbench.study.steps.menus import PLUGINS, STEP_MENUS

_ABOUT = f"MEG Workbench {__version__}\n\nResearch software, not a certified medical device."
_MANUAL = {
    "&Manual": "index.md",
    "&Keys": "reference/keys.md",
    "&Glossary": "reference/glossary.md",
}
_GUIDES = {
    "Fit and accept dipoles": "guides/dipoles.md",
    "From a recording to images and rhythms": "guides/research.md",
    "Work up a patient with epilepsy": "guides/epilepsy.md",
    "Make a preoperative report": "guides/report.md",
    "Write a plugin": "guides/plugin.md",
}


class Menus(QObject):
    """`others` are the entries of the steps' menus that open no form."""

    def __init__(self, window: QMainWindow, desk: Desk, tree: StudyTree) -> None:
        super().__init__(window)
        self._window, self._desk = window, desk
        self.others: dict[str, MenuCommand] = {}
        self.search = SearchBox(window)
        make = partial(action, window)
        self.open_file = make("&Open file…", self.ask_file, "Ctrl+O", "folder-open-outline")
        self.export = make("&Export selected…", tree.export, "Ctrl+E", "export")
        self.figure = make("Export a &figure…", self._export_figure, "Ctrl+Shift+E")
        self.undo = make("Undo", desk.undo, "Ctrl+Z", "undo")
        self.redo = make("Redo", desk.redo, ["Ctrl+Shift+Z", "Ctrl+Y"], "redo")
        self.recompute = make("Recompute stale", desk.recompute, "F5", "refresh")
        self.dark = make(
            "&Dark theme", self._switch_theme, (), "theme-light-dark", theme.name == "dark"
        )
        self.console = make("Python console", self._show_console, "Ctrl+Shift+P", "console")
        self.storage = Storage(window, desk)
        self._copy = make("Save study &as…", self.storage.save_as, "Ctrl+Shift+S")
        self._close = make("&Close study", desk.close_study, "Ctrl+W")

        bar = window.menuBar()
        file = bar.addMenu("&File")
        file.addAction(self.open_file)
        file.addAction(make("Open a &study or folder…", self.ask_folder, "Ctrl+Shift+O"))
        refilled(file.addMenu("Open &recent"), self._fill_recent).setProperty("unsearched", True)
        file.addAction(make("Open the &demo", self.open_demo))
        file.addSeparator()
        file.addActions([make("&New study…", self._new_study, "Ctrl+N"), self._copy, self._close])
        file.addSeparator()
        file.addActions([self.export, self.figure])
        file.addSeparator()
        file.addActions(self.storage.actions)
        file.addSeparator()
        edit = bar.addMenu("&Edit")
        edit.addActions([self.undo, self.redo, self.recompute])
        self.history = add_replay(window, desk, file, edit)
        file.addAction(make("&Quit", window.close, "Ctrl+Q"))
        self.view = bar.addMenu("&View")
        self.view.addAction(self.dark)
        self.view.addSeparator()
        self._add_steps()
        self._add_help()

        changes = self.undo, self.redo, self.recompute, self.history
        tools = toolbar(self.search, self.open_file, self.export, "|", *changes, self.dark)
        bar.setCornerWidget(tools, Qt.Corner.TopRightCorner)
        self.tools = tools
        desk.changed.connect(self._refresh)
        self._refresh()
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._watch_keys)

    def _add_help(self) -> None:
        window, make = self._window, partial(action, self._window)
        menu = window.menuBar().addMenu("&Help")
        menu.addActions([self.search.focus_key, help_key(window)])
        for pages in (_MANUAL, _GUIDES):
            for title, page in pages.items():
                menu.addAction(make(title, partial(show_help, window, page)))
            menu.addSeparator()
        menu.addAction(make("&Diagnostics…", lambda: Diagnostics(window, self._desk).show()))
        menu.addAction(make("Show the &log file", self._show_log))
        menu.addAction(make("&About", lambda: QMessageBox.about(window, "MEG Workbench", _ABOUT)))

    def _watch_keys(self, _old: QWidget | None, new: QWidget | None) -> None:
        if new and new.window() is self._window:
            new.installEventFilter(self)
        elif new and new.window().windowType() in (Qt.WindowType.Window, Qt.WindowType.Dialog):
            help_key(new.window())  # So no dialog can forget it.

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        """A text field would keep undo and redo for its own typing."""
        if event.type() != QEvent.Type.ShortcutOverride or not isinstance(event, QKeyEvent):
            return False
        return QKeySequence(event.keyCombination()) in self.undo.shortcuts() + self.redo.shortcuts()

    def _add_steps(self) -> None:
        """Plugins add to these menus too, so they are filled as they open."""
        bar = self._window.menuBar()
        for title in STEP_MENUS:
            refilled(bar.addMenu(title), partial(self._fill_steps, title))
        refilled(bar.addMenu(PLUGINS), self._fill_plugins)

    def _fill_steps(self, title: str, menu: QMenu) -> None:
        fill_steps(self._desk, title, menu, self.others, self.search.plugins)

    def _fill_plugins(self, menu: QMenu) -> None:
        fill_steps(self._desk, PLUGINS, menu, plugins=self.search.plugins)
        menu.addSeparator()
        add_plugin_entries(self._window, self._desk, menu)
        menu.addAction(self.console)

    def _refresh(self) -> None:
        desk, study = self._desk, self._desk.study
        for command, verb, change in [
            (self.undo, "Undo", study and study.undoable),
            (self.redo, "Redo", study and study.redoable),
        ]:
            allow(command, bool(change), f"There is nothing to {verb.lower()}.")
            command.setText(menu_text(f"{verb} {change.title}") if change else verb)
        allow(self.recompute, any(map(desk.is_stale, desk.graph)), "No result is stale.")
        for command in (self.export, self.figure, self._copy, self._close):
            allow(command, study is not None, "No study is open.")

    def _export_figure(self) -> None:
        if plots := plots_in(self._window):
            plots[0].ask_figure()
        else:
            self._desk.complain("No plot is in view. Turn to a workspace that shows one.")

    def ask_file(self) -> None:
        open_paths(self._desk, dialogs.ask_files(self._window, "Open files", dialogs.MEG_FILES))

    def ask_folder(self) -> None:
        if path := dialogs.ask_folder(
            self._window,
            "Open a study, or a CTF, DICOM or FreeSurfer folder",
            places.studies_folder(),
        ):
            open_path(self._desk, path)

    def open_demo(self) -> None:
        from workbench.demo import build_demo

        desk = self._desk
        desk.worker.submit(
            "Simulate the demo", build_demo, lambda built: open_path(desk, built[0]), desk.complain
        )

    def _fill_recent(self, menu: QMenu) -> None:
        for path in recent_paths():
            entry(menu, str(path), partial(open_path, self._desk, path))

    def _new_study(self) -> None:
        if folder := dialogs.ask_output(self._window, "New study", "Study", [".study"]):
            self._desk.create(folder)
            self._desk.say_where_saved()

    def _switch_theme(self) -> None:
        theme.apply("dark" if self.dark.isChecked() else "light")
        preferences().setValue("theme", theme.name)

    def _show_console(self) -> None:
        console = self._window.findChild(Console) or Console(self._window, self._desk)
        console.show()
        console.activateWindow()

    def _show_log(self) -> None:
        self._desk.message.emit("info", f"The log file is {places.log_file()}")
        QDesktopServices.openUrl(QUrl.fromLocalFile(places.log_file()))
