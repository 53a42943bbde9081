"""Nothing of one patient stays in the window for the next."""

import gc
import weakref

import pytest
from PySide6.QtCore import QEvent
from PySide6.QtGui import QAction
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QApplication,
    QComboBox,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QTabBar,
    QTextEdit,
)

from workbench import api
from workbench.core.record import RECORD_TAGS, parts_of
from workbench.gui.shell.details import show_details

FIRST = ("Tone", "median nerve", "imulated", "EMG 064", "postcentral")


def texts_of(model, *parent):
    for row in range(model.rowCount(*parent)):
        yield from map(str, model.itemData(index := model.index(row, 0, *parent)).values())
        if model.inherits("QAbstractTableModel") and not model.inherits("QListModel"):
            yield from map(str, getattr(model, "rows", ())[row : row + 1])
        elif model.inherits("QTreeModel"):
            yield from texts_of(model, index)


def texts():
    for widget in QApplication.allWidgets():
        yield from (widget.toolTip(), widget.windowTitle(), *map(QAction.text, widget.actions()))
        if isinstance(widget, QLabel | QLineEdit | QAbstractButton):
            yield widget.text()
        if isinstance(widget, QLineEdit):
            yield widget.placeholderText()
        if isinstance(widget, QPlainTextEdit | QTextEdit):
            yield widget.toPlainText()
        if isinstance(widget, QComboBox | QAbstractItemView) and widget.model():
            yield from texts_of(widget.model())
        if isinstance(widget, QTabBar):
            yield from map(widget.tabText, range(widget.count()))


def leftovers():
    return sorted({text for text in texts() if any(word in text for word in FIRST)})


def settle(user):
    for _ in range(2):
        user.wait()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        gc.collect()


@pytest.mark.slow
def test_no_text_and_no_data_of_a_closed_study_stay(demo, data):
    desk, window = demo.desk, demo.window
    titles = [title for title, each in window.workspaces.items() if not each.kind.optional]
    for item in desk.graph:
        desk.reveal(item)
        demo.wait()
    desk.select(desk.graph.holding(api.Dipoles)[0])
    for title in titles:
        demo.workspace(title)
    demo.workspace("Dipoles")
    demo.press("L")
    show_details(window, desk, desk.item(api.Averages))
    window.menus.console.trigger()
    console = next(e for e in QApplication.topLevelWidgets() if e.windowTitle() == "Python console")
    console.line.setText("kept = result; kept")
    console.line.returnPressed.emit()
    window.menus.history.trigger()
    demo.wait()
    kinds = (api.Recording, api.Evoked, api.Dipoles, api.SourceEstimate, api.Events)
    parts = (part for item in desk.graph for part in parts_of(desk.result(item)))
    records = [weakref.ref(each) for each in parts if isinstance(each, kinds)]
    assert len(leftovers()) > 20 and len(records) > 10
    del console

    desk.close_study()
    settle(demo)
    assert leftovers() == []
    assert [RECORD_TAGS[type(each())] for each in records if each() is not None] == []
    demo.open(data / "vectorview/left_auditory-ave.fif")
    for title in titles:
        demo.workspace(title)
    assert leftovers() == [] and demo.workspace("Average").conditions.count() == 1
