"""The menu entries for history, replay and batches."""

from functools import partial

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu, QWidget

from workbench.gui.batch.window import BatchWindow
from workbench.gui.desk.desk import Desk
from workbench.gui.history.window import HistoryWindow
from workbench.gui.replay.applying import ApplyWindow
from workbench.gui.replay.exporting import add_exports
from workbench.gui.toolkit.widgets import action, refilled


def _bring_up(
    kind: type[HistoryWindow | ApplyWindow | BatchWindow], window: QWidget, desk: Desk
) -> None:
    shown = window.findChild(kind) or kind(window, desk)
    shown.show()
    shown.raise_()
    shown.activateWindow()


def add_replay(window: QWidget, desk: Desk, file: QMenu, edit: QMenu) -> QAction:
    """Returns the action that shows the history."""
    history = action(
        window,
        "&History",
        partial(_bring_up, HistoryWindow, window, desk),
        "Ctrl+Shift+H",
        "history",
    )
    edit.addSeparator()
    edit.addAction(history)
    refilled(file.addMenu("Export the s&teps"), lambda menu: _fill_exports(menu, window, desk))
    for title, kind, keys, picture in (
        ("A&pply a recipe…", ApplyWindow, "Ctrl+Shift+R", "playlist-play"),
        ("Run a &batch…", BatchWindow, "Ctrl+Shift+B", "account-multiple-outline"),
    ):
        file.addAction(action(window, title, partial(_bring_up, kind, window, desk), keys, picture))
    file.addSeparator()
    return history


def _fill_exports(menu: QMenu, window: QWidget, desk: Desk) -> None:
    add_exports(menu, window, desk, None)
    if item := desk.graph.get(desk.focus.selected):
        menu.addSeparator()
        add_exports(menu, window, desk, item)
