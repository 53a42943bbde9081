"""The table of events, with its edits and the histogram of codes."""

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.data import Events, Recording
from workbench.gui.desk.desk import Desk
from workbench.gui.shell.exporting import export_item
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, action, column, splitter, toolbar
from workbench.gui.views.plot import Plot
from workbench.gui.views.table import Heading, Table
from workbench.study.edit import Edit
from workbench.study.graph import Item

_EVENT_FILES = "Events (*.fif *.eve *.tsv *.csv *.txt);;All files (*)"


class EventList(QWidget):
    """`shown` are the events that pass the filter; `filtered` says that they have changed.

    `places` has each code's place in the series of colours.
    """

    time_picked = Signal(float)
    filtered = Signal()

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._events: Events | None = None
        self.shown: Events | None = None
        self.places: dict[int, int] = {}
        self.filter = Choice("Show only this code", self._filter_changed)
        self.table = Table(
            "Events", [Heading("Time (s)", ".3f"), Heading("Code", "d"), Heading("Name")]
        )
        self.table.row_picked.connect(self._picked)
        self.histogram = Plot("Event codes")
        self.commands = {
            "add": action(self, "Add an event at the cursor…", self._add, (), "plus"),
            "delete": action(
                self, "Delete the selected events", self._delete, (), "delete-outline"
            ),
            "name": action(
                self, "Name the selected event's code…", self._name, (), "rename-outline"
            ),
            "shift": action(self, "Shift all by a stimulus delay…", self._shift, (), "clock-fast"),
            "mask": action(self, "Mask trigger bits…", self._mask, (), "filter-outline"),
            "import": action(self, "Import events…", self._import, (), "import"),
            "export": action(self, "Export events…", self._export, (), "export"),
        }
        parts = splitter({self.table: 3, self.histogram: 2}, vertical=True)
        self.setLayout(column(toolbar(*self.commands.values()), self.filter, parts, gap=2))

    def refresh(self) -> None:
        events = self._events = self._desk.current(Events)
        counts = events.histogram() if events else {}
        self.places = self._desk.colours.of_codes(events) if events else {}
        options = [(f"{events.title_of(code)} ({n})", code) for code, n in counts.items() if events]
        self.filter.offer(
            [(f"All {sum(counts.values())} events", None), *options], self.filter.value
        )
        for name in ("delete", "name", "shift", "mask", "export"):
            self.commands[name].setEnabled(bool(counts))
        self.histogram.begin("Code", "Events")
        self.histogram.add_bars(
            list(map(str, counts)),
            np.array(list(counts.values())),
            list(map(theme.series, self.places.values())),
        )
        self._fill()

    def _fill(self) -> None:
        events, code = self._events, self.filter.value
        shown = self.shown = (
            events if events is None or code is None else events.pick(events.codes == code)
        )
        pairs = zip(shown.onsets.tolist(), shown.codes.tolist(), strict=True) if shown else ()
        self.table.fill(
            [(onset, code, shown.names.get(str(code), "")) for onset, code in pairs if shown]
        )

    def _filter_changed(self, _code: int | None) -> None:
        self._fill()
        self.filtered.emit()

    def _picked(self, row: int) -> None:
        self.time_picked.emit(self.table.rows[row][0])

    def _edit(self, *edits: str) -> None:
        recording, item = self._desk.item(Recording), self._desk.item(Events)
        assert recording

        def change(edit: Edit) -> None:
            events = item or edit.run(api.find_events, edit.graph.original(recording))
            present = edit.graph.adjustment(events, api.edit_events.name)
            edit.adjust(
                events,
                api.edit_events,
                edit=[*(present.parameters["edit"] if present else ()), *edits],
            )

        self._desk.edit(api.edit_events.title, change)

    def _code_in_hand(self) -> int:
        chosen = self.table.chosen()
        return (
            self.table.rows[chosen[0]][1]
            if chosen
            else self.filter.value or next((row[1] for row in self.table.rows), 1)
        )

    def _add(self) -> None:
        if code := dialogs.ask_text(self, "Add an event", "Its code:", str(self._code_in_hand())):
            self._edit(f"add {self._desk.cursor.moment * 1e3:.3f} {code}")

    def _delete(self) -> None:
        rows = [self.table.rows[row] for row in self.table.chosen()]
        if rows:
            self._edit(*(f"delete {onset * 1e3:.3f} {code}" for onset, code, _ in rows))

    def _name(self) -> None:
        code = self._code_in_hand()
        if name := dialogs.ask_text(self, "Name events", f"The name of code {code}:"):
            self._edit(f"name {code} {name}")

    def _shift(self) -> None:
        if delay := dialogs.ask_text(
            self, "Shift events", "The stimulus comes this much after its trigger (ms):"
        ):
            self._edit(f"shift {delay.replace(',', '.')}")

    def _mask(self) -> None:
        if bits := dialogs.ask_text(
            self, "Mask bits", "The sum of the bits to keep (255 keeps the lowest eight):", "255"
        ):
            self._edit(f"mask {bits}")

    def _import(self) -> None:
        recording = self._desk.item(Recording)
        if recording and (path := dialogs.ask_file(self, "Import events", _EVENT_FILES)):

            def change(edit: Edit) -> Item:
                return edit.run(api.import_events, edit.graph.original(recording), path)

            self._desk.edit(api.import_events.title, change, self._desk.select)

    def _export(self) -> None:
        if item := self._desk.item(Events):
            export_item(self, self._desk, item)
