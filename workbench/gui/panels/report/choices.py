"""The user's text, and what the report holds."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QFocusEvent
from PySide6.QtWidgets import (
    QFormLayout,
    QFrame,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QPlainTextEdit,
    QScrollArea,
    QTabWidget,
    QWidget,
)

from workbench import api
from workbench.core.data.reports import WRITTEN
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import button, column, holder, label, row, tooltip
from workbench.report.contents import Contents
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.patient.resolver import notes_item

_PATIENT = {"patient": "Name", "patient_id": "ID", "born": "Born", "handedness": "Handedness"}
_MOST_LINES, _PADDING = 14, 18
_NUMBER = Qt.ItemDataRole.UserRole


def change_notes(
    desk: Desk, title: str, change: Callable[[api.ReportNotes], dict[str, Any]]
) -> None:
    """`change` gives new parameters from the notes that are in force by then."""

    def apply(edit: Edit) -> None:
        if item := notes_item(edit.graph):
            edit.revise(item, **change(edit.result(item)))
        else:
            edit.run(api.report_notes, **change(api.ReportNotes()))

    desk.edit(title, apply)


def leave_out(desk: Desk, items: list[Item]) -> None:
    numbers = {each.number for each in items}
    change_notes(
        desk,
        "Leave out of the report",
        lambda old: {"leave_out": sorted({*old.leave_out, *numbers})},
    )


class _Text(QPlainTextEdit):
    """A box that grows with its text, from `least` lines."""

    left = Signal()

    def __init__(self, least: int) -> None:
        super().__init__(tabChangesFocus=True)
        self._least = least
        self.document().documentLayout().documentSizeChanged.connect(self._fit)
        self._fit()

    def _fit(self) -> None:
        lines = min(max(round(self.document().size().height()), self._least), _MOST_LINES)
        self.setFixedHeight(lines * self.fontMetrics().lineSpacing() + _PADDING)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        super().focusOutEvent(event)
        self.left.emit()


class Choices(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self._saved = desk, dict.fromkeys([*WRITTEN, *_PATIENT], "")
        self.patient = {name: QLineEdit() for name in _PATIENT}
        patient = QFormLayout()
        for name, box in self.patient.items():
            box.editingFinished.connect(self.save_text)
            patient.addRow(_PATIENT[name], box)
        self.texts = {name: _Text(3 if name == "impression" else 1) for name in WRITTEN}
        fields: list[QWidget] = []
        for name, text in self.texts.items():
            text.left.connect(self.save_text)
            text.setAccessibleName(WRITTEN[name])
            text.setToolTip(tooltip(api.report_notes.parameters[name].spec.help))
            fields += [label(WRITTEN[name], "muted"), text]
        self.form = QScrollArea(widgetResizable=True)
        self.form.setFrameShape(QFrame.Shape.NoFrame)
        self.form.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.form.setWidget(holder(column(patient, *fields, None, margin=4, gap=3)))
        self.apply = button("Apply", self.save_text)
        self.apply.setToolTip(tooltip("Put the text into the report. Leaving the box does so too"))
        self.details = button("Title and more…", self._show_details)
        self.results = QListWidget()
        self.results.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.results.itemChanged.connect(self._tick)
        self.tabs = QTabWidget(documentMode=True)
        self.tabs.tabBar().setDrawBase(False)
        self.tabs.addTab(self.form, "Patient and text")
        self.tabs.addTab(self.results, "In the report")
        self.setLayout(column(self.tabs, row(self.details, None, self.apply), margin=6, gap=6))

    def restore(self) -> None:
        self._saved = dict.fromkeys(self._saved, "")
        for name in self._saved:
            self._put(name, "")

    def _put(self, name: str, text: str) -> None:
        (self.texts[name].setPlainText if name in WRITTEN else self.patient[name].setText)(text)

    def show_contents(self, contents: Contents) -> None:
        person = contents.resolver.register.identity
        in_files = person.name, person.id, person.birth_date, person.hand
        for box, known in zip(self.patient.values(), in_files, strict=True):
            box.setPlaceholderText("As in the files" if known else "Not in the files")
        for name, saved in self._saved.items():
            if (text := getattr(contents.notes, name)) != saved:
                self._saved[name] = text
                self._put(name, text)
        stale, scrolled = (
            {e.number for e in contents.stale},
            self.results.verticalScrollBar().value(),
        )
        with QSignalBlocker(self.results):
            self.results.clear()
            for item in (e for e in contents.graph if not (e.adjusts or e.holds(api.ReportNotes))):
                is_usual = contents.is_usual(item)
                if is_usual or item.number in stale | contents.gone or item.holds(api.Table):
                    self._add(contents, item, is_usual, item.number in stale)
        self.results.doItemsLayout()
        self.results.verticalScrollBar().setValue(scrolled)

    def _add(self, contents: Contents, item: Item, is_usual: bool, is_stale: bool) -> None:
        line = QListWidgetItem("Stale: " * is_stale + contents.graph.title(item), self.results)
        is_in = item.number not in contents.gone and (
            is_usual or is_stale or contents.has_section(item)
        )
        line.setCheckState(Qt.CheckState.Checked if is_in else Qt.CheckState.Unchecked)
        line.setData(_NUMBER, item.number)
        line.setToolTip(tooltip(f"[{item.number}] {contents.graph.title(item)}"))
        if is_stale:
            line.setForeground(theme.colour("warning"))

    def _tick(self, line: QListWidgetItem) -> None:
        graph, study = self._desk.graph, self._desk.study
        assert study
        item, contents = graph[line.data(_NUMBER)], Contents(study)
        if line.checkState() == Qt.CheckState.Checked:
            needed = {each.number for each in graph.ancestry(item)}
            more = {item.number} if item.holds(api.Table) else set()
            change_notes(self._desk, "Put into the report", partial(_with, needed, more))
        elif contents.is_usual(item) or contents.is_stale(contents.last(item)):
            leave_out(self._desk, [item])
        else:
            change_notes(
                self._desk,
                "Leave out of the report",
                lambda old: {"include": [each for each in old.include if each != item.number]},
            )

    def save_text(self) -> None:
        texts = {name: box.text() for name, box in self.patient.items()}
        texts |= {name: box.toPlainText() for name, box in self.texts.items()}
        if changed := {name: text for name, text in texts.items() if text != self._saved[name]}:
            self._saved |= changed
            change_notes(self._desk, "Change the report's text", lambda _: changed)

    def _show_details(self) -> None:
        def show(_: object) -> None:
            self._desk.step_wanted.emit(api.report_notes, notes_item(self._desk.graph))

        self.save_text()
        self._desk.command("Report notes", lambda _: None, show)  # After the text is saved.


def _with(needed: set[int], more: set[int], old: api.ReportNotes) -> dict[str, Any]:
    return {
        "leave_out": sorted({*old.leave_out} - needed),
        "include": sorted({*old.include} | more),
    }
