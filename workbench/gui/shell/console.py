"""A Python console on the open study."""

import builtins
import code
import io
import sys
import traceback
from contextlib import redirect_stderr, redirect_stdout
from types import CodeType
from typing import Any

import numpy as np
from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QFontDatabase, QKeyEvent
from PySide6.QtWidgets import QDialog, QLineEdit, QPlainTextEdit, QWidget

from workbench import api
from workbench.core.data import Averages, Recording
from workbench.core.errors import WorkbenchError
from workbench.core.record import RECORD_TAGS
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.widgets import column, label, row
from workbench.report.terminal.summary import summary
from workbench.study.graph import Item

_GREETING = """api, np and the open study are at hand. item is the selected item and result
its value; recording and averages are the items in view. For example:
    study.run(api.fit_dipole, averages, time=100)
What goes through study is recorded, and can be undone."""
_MOST_LINES = 5000


def _display(value: object) -> None:
    """A result in short, as the commands print it: its repr runs to pages."""
    if value is None:
        return
    vars(builtins)["_"] = value
    if isinstance(value, Item):
        print(f"<item {value.number}: {value.label}>; study.result(...) gives its value")
    else:
        print(summary(value) if type(value) in RECORD_TAGS else repr(value))


class _Interpreter(code.InteractiveConsole):
    def runcode(self, compiled: CodeType) -> None:
        usual, sys.displayhook = sys.displayhook, _display
        try:
            super().runcode(compiled)
        finally:
            sys.displayhook = usual

    def showtraceback(self) -> None:
        error = sys.exc_info()[1]
        if isinstance(error, WorkbenchError):
            self.write(f"{type(error).__name__}: {error}\n")
        else:
            assert error and error.__traceback__
            frames = error.__traceback__.tb_next  # The first is the console's own.
            self.write("".join(traceback.format_exception(type(error), error, frames)))

    def showsyntaxerror(self, filename: str | None = None, **_: Any) -> None:
        """The base class would hand it to the window's own hook for faults."""
        self.write("".join(traceback.format_exception_only(sys.exc_info()[1])))


class Console(QDialog):
    """Lines run in turn with the study's other jobs, so the window stays alive and can cancel."""

    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent)
        self.setWindowTitle("Python console")
        self._desk, self._names = desk, dict[str, Any](api=api, np=np)
        self._interpreter = _Interpreter(self._names)
        self._given: dict[str, Any] = {}
        self._history: list[str] = []
        self._recalled = 0
        self.output, self.line = QPlainTextEdit(_GREETING), QLineEdit()
        self.output.setReadOnly(True)
        self.output.setMaximumBlockCount(_MOST_LINES)
        self.prompt = label(">>>")
        self.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        for part in (self.output, self.line, self.prompt):
            part.setFont(self.font())
        self.line.returnPressed.connect(self._submit)
        self.line.installEventFilter(self)
        desk.leaving.connect(self._forget)
        self.setLayout(column(self.output, row(self.prompt, self.line), margin=6))
        self.line.setFocus()
        self.resize(820, 420)

    def _forget(self) -> None:
        self._names.clear()
        vars(builtins).pop("_", None)

    def _submit(self) -> None:
        text, desk = self.line.text(), self._desk
        self.line.clear()
        self._history += [text] if text.strip() else []
        self._recalled = len(self._history)
        selected = desk.graph.get(desk.focus.selected)
        in_view = {
            "study": desk.study,
            "item": selected,
            "recording": desk.item(Recording),
            "averages": desk.item(Averages),
        }
        desk.worker.submit("Console", lambda: self._run(text, in_view), self._show, desk.complain)

    def _run(self, text: str, in_view: dict[str, Any]) -> tuple[str, bool]:
        """What the lines printed, and whether a block is still open."""
        try:
            result = in_view["study"].result(in_view["item"]) if in_view["item"] else None
        except WorkbenchError:
            result = None
        for name, value in (in_view | {"result": result}).items():
            if self._names.get(name) is self._given.get(name):  # The user's own value stays.
                self._names[name] = self._given[name] = value
        printed, is_open = io.StringIO(), bool(self._interpreter.buffer)
        with redirect_stdout(printed), redirect_stderr(printed):
            for line in text.split("\n"):
                print("..." if is_open else ">>>", line)
                try:
                    is_open = self._interpreter.push(line)
                except SystemExit:
                    self._interpreter.resetbuffer()
                    print("Close this window to leave the console.")
        return printed.getvalue(), is_open

    def _show(self, outcome: tuple[str, bool]) -> None:
        self.output.appendPlainText(outcome[0].rstrip("\n"))
        self.prompt.setText("..." if outcome[1] else ">>>")

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        if not (event.type() == QEvent.Type.KeyPress and isinstance(event, QKeyEvent)):
            return False
        if event.key() == Qt.Key.Key_Tab:
            self.line.insert("    ")
            return True
        if step := {Qt.Key.Key_Up.value: -1, Qt.Key.Key_Down.value: 1}.get(event.key()):
            self._recalled = min(max(self._recalled + step, 0), len(self._history))
            self.line.setText([*self._history, ""][self._recalled])
        return bool(step)
