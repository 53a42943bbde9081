"""The list of a study's changes, and going back to one of them."""

from functools import partial

from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.history.texts import effects, one_line, when
from workbench.gui.toolkit.widgets import button, column, label, row, tooltip
from workbench.gui.views.table import Heading, Table
from workbench.study.storage.store import Change

_STATES = {
    "undone": "Undone; it can be redone.",
    "dropped": "Undone, and overtaken by a later one.",
}


def _go_to(number: int, study: api.Study) -> None:
    while (last := study.undoable) and last.number > number:
        study.undo()
    while (coming := study.redoable) and coming.number <= number:
        study.redo()


class Changes(QWidget):
    """The newest first."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._history: list[Change] = []
        titles = ["Time", "Author", "State", "Change", "Effect"]
        self.table = Table("Changes", [Heading("No.", "d"), *map(Heading, titles)])
        self.table.setSelectionMode(Table.SelectionMode.SingleSelection)
        self.table.selectionModel().selectionChanged.connect(self._offer)
        self.go = button("Go to this change", self._go)
        self.go.setToolTip(tooltip("Undo or redo until this is the last change. Nothing is lost."))
        self._count = label("", "muted")
        self.setLayout(column(self.table, row(self._count, None, self.go), margin=6, gap=6))
        self._offer()

    def refresh(self) -> None:
        history = self._desk.study.history if self._desk.study else []
        if history[::-1] == self._history:
            return
        self._history = history[::-1]
        rows = [
            (each.number, when(each.time), each.author, each.state, one_line(each.title), effect)
            for each, effect in zip(history, effects(history), strict=True)
        ]
        states = enumerate(each.state for each in self._history)
        self.table.fill(rows[::-1], {k: _STATES[state] for k, state in states if state in _STATES})
        self._count.setText(f"Changes on record: {len(history)}")
        self._offer()

    def _chosen(self) -> Change | None:
        return next((self._history[place] for place in self.table.chosen()), None)

    def _offer(self) -> None:
        change = self._chosen()
        self.go.setEnabled(bool(change and change.state != "dropped"))

    def _go(self) -> None:
        if change := self._chosen():
            self._desk.command(f"Go to {change.title}", partial(_go_to, change.number))
