"""The table of annotations and point markers."""

from dataclasses import replace
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QWidget

from workbench import api
from workbench.core.data import Annotation, Recording
from workbench.core.signal.events.annotations import spelt
from workbench.gui.desk.desk import Desk
from workbench.gui.shell.exporting import export_result
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import action, column, label, toolbar, tooltip
from workbench.gui.views.table import Heading, Table

_LABELS = ("BAD", "BAD muscle", "BAD movement", "Spike", "Seizure", "Sleep", "Note")
_HINT = (
    "Shift+drag on the traces to annotate; M places a marker. Spans named BAD… are left out of "
    "averages."
)


class MarkList(QWidget):
    time_picked = Signal(float)

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._marks: tuple[Annotation, ...] = ()
        self.label = QComboBox(editable=True)
        self.label.addItems(_LABELS)
        self.label.setToolTip(tooltip("The label of new annotations"))
        self.table = Table(
            "Annotations",
            [Heading("Time (s)", ".3f"), Heading("Span (s)", ".3f"), Heading("Label")],
        )
        self.table.row_picked.connect(self._picked)
        self.commands = {
            "delete": action(
                self, "Delete the selected annotations", self._delete, (), "delete-outline"
            ),
            "import": action(self, "Import annotations…", self._import, (), "import"),
            "export": action(self, "Export annotations…", self._export, (), "export"),
        }
        bar = toolbar(self.label, *self.commands.values())
        self.setLayout(column(bar, self.table, label(_HINT, "muted", wrap=True), gap=2))

    def refresh(self, recording: Recording) -> None:
        self._marks = recording.annotations
        self.table.fill([(mark.onset, mark.duration, mark.label) for mark in self._marks])

    def annotate(self, begin: float, end: float) -> None:
        self._add([Annotation(begin, end - begin, self.label.currentText().strip() or _LABELS[0])])

    def place_marker(self) -> None:
        """A marker notes a moment; it must not reject trials by the label meant for spans."""
        mark = Annotation(self._desk.cursor.moment, 0.0, self.label.currentText().strip())
        self._add(
            [Annotation(mark.onset, 0.0, "Marker") if mark.is_bad or not mark.label else mark]
        )

    def _add(self, marks: list[Annotation] | tuple[Annotation, ...]) -> None:
        self._desk.adjust(
            Recording, api.annotate, lambda old: {"add": [*old.get("add", ()), *map(spelt, marks)]}
        )

    def _delete(self) -> None:
        doomed = [spelt(self._marks[row]) for row in self.table.chosen()]

        def change(old: dict[str, Any]) -> dict[str, Any]:
            added = old.get("add", ())
            remove = [*old.get("remove", ()), *(text for text in doomed if text not in added)]
            return {"add": [text for text in added if text not in doomed], "remove": remove}

        if doomed:
            self._desk.adjust(Recording, api.annotate, change)

    def _picked(self, row: int) -> None:
        self.time_picked.emit(self._marks[row].onset)

    def _import(self) -> None:
        item = self._desk.item(Recording)
        if item and (
            path := dialogs.ask_file(self, "Import annotations", "Annotations (*.fif *.tsv *.csv)")
        ):
            self._desk.command(
                "Read annotations",
                lambda study: api.list_annotations(
                    api.annotate(replace(study.result(item), annotations=()), file=path)
                ),
                lambda found: self._add(found.items),
            )

    def _export(self) -> None:
        if recording := self._desk.current(Recording):
            export_result(self, self._desk, "annotations", api.list_annotations(recording))
