"""The bad channels, and those that are suggested, with the reasons."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.data import Recording
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.channels import marked, toggle_bad
from workbench.gui.toolkit.widgets import button, column, label, row
from workbench.gui.views.table import Heading, Table
from workbench.study.graph import Item


class BadList(QWidget):
    channel_picked = Signal(str)

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.table = Table(
            "Bad channels", [Heading("Channel"), Heading("State"), Heading("Reason")]
        )
        self.table.row_picked.connect(self._picked)
        self.suggest_button = button("Suggest", self._suggest)
        self.mark_button = button("Mark suggested", self._mark)
        self.status = label(role="muted", wrap=True)
        self.setLayout(
            column(
                row(self.suggest_button, self.mark_button, margin=2), self.table, self.status, gap=2
            )
        )

    def _suggestions(self) -> Item | None:
        desk, item = self._desk, self._desk.item(Recording)
        assert item
        users = desk.graph.descendants(desk.graph.original(item))
        return next((each for each in reversed(users) if each.step == api.suggest_bads.name), None)

    def refresh(self, recording: Recording) -> None:
        desk, item, shown = self._desk, self._suggestions(), self._desk.item(Recording)
        assert shown
        bads = desk.result(marked(desk.graph, shown)).sensors.bads
        found = (
            {name: (fault, reason) for name, fault, reason in self._desk.result(item).rows}
            if item
            else {}
        )
        self._waiting = [name for name in found if name not in bads]
        rows = [(name, *found[name]) for name in self._waiting]
        rows += [
            (
                name,
                "bad" if name in recording.sensors.bads else "rebuilt",
                ": ".join(found.get(name, ())),
            )
            for name in bads
        ]
        self.table.fill(rows, dict.fromkeys(range(len(self._waiting)), "Suggested, not yet marked"))
        self.mark_button.setEnabled(bool(self._waiting))
        nothing = "No other channel looks bad. " if item and not self._waiting else ""
        self.status.setText(f"{nothing}Click a name beside the traces to mark or unmark it.")

    def _suggest(self) -> None:
        if item := self._desk.item(Recording):
            original = self._desk.graph.original(item)
            self._desk.command(
                api.suggest_bads.title, lambda study: study.run(api.suggest_bads, original)
            )

    def _mark(self) -> None:
        chosen = [
            name
            for number in self.table.chosen()
            if (name := self.table.rows[number][0]) in self._waiting
        ]
        toggle_bad(self._desk, Recording, *(chosen or self._waiting))

    def _picked(self, number: int) -> None:
        self.channel_picked.emit(self.table.rows[number][0])
