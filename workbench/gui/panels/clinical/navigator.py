"""Exporting the study's accepted findings for the navigator."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFormLayout, QWidget

from workbench import api
from workbench.core.errors import WorkbenchError
from workbench.gui.desk.desk import Desk
from workbench.gui.forms.fields import ChoiceField, field_for
from workbench.gui.shell import sharing
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import Notice, button, column, label, row, tooltip
from workbench.gui.views.table import Heading, Table
from workbench.io.results.navigator import WRITERS
from workbench.steps.clinical.surgery.navigator import OPTIONS, markable, tell_unmarked

TITLE = "Navigator images"


class NavigatorDialog(QDialog):
    """Lists what will be marked, or says why nothing can be."""

    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent)
        self._desk = desk
        self.setWindowTitle(TITLE)
        self.setWindowModality(Qt.WindowModality.WindowModal)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        headings = [Heading("No.", "d"), *map(Heading, ("Name", "Kind", "Side", "Run"))]
        self.table, self.error, grid = Table("Markers", headings), Notice("error"), QFormLayout()
        self.unmarked = Notice("warning")
        self.fields = {e: field_for(api.navigator_images.parameters[e], dict) for e in OPTIONS}
        for field in self.fields.values():
            if isinstance(field, ChoiceField):
                field.offer(desk.graph)
            field.set_value(field.parameter.default)
            field.setToolTip(tooltip(field.parameter.spec.help))
            grid.addRow(field.parameter.label, field)
        self.export_button = button("Export…", self._export, primary=True)
        text = (
            "Every accepted finding is marked in the patient's MRI, under its number in the report."
        )
        buttons = row(None, button("Cancel", self.reject), self.export_button)
        parts = (
            label(text, "muted", wrap=True),
            self.table,
            self.unmarked,
            grid,
            self.error,
            buttons,
        )
        self.setLayout(column(*parts, margin=10, gap=8))
        self.resize(640, 480)
        self._list()

    def _list(self) -> None:
        accepted = [each for each in self._desk.findings if each.number]
        rows = [(each.number, each.name, each.kind, each.side, each.run) for each in accepted]
        self.table.fill(rows, swatches={k: (e.colour, e.shape) for k, e in enumerate(accepted)})
        with api.collecting_warnings() as told:
            tell_unmarked(self._desk.findings)
        self.unmarked.say("\n".join(told))
        try:
            markable(self._desk.resolver)
        except WorkbenchError as error:
            self.error.say(str(error))
            self.export_button.setEnabled(False)

    def _export(self) -> None:
        desk, hides = self._desk, sharing.hides(self._desk)
        try:
            options = {name: field.value() for name, field in self.fields.items()}
        except WorkbenchError as error:
            self.error.say(str(error))
            return
        title = "Export, de-identified" if hides else "Export"
        if path := dialogs.ask_output(self, title, "navigator", WRITERS):
            write = partial(api.navigator, path=path, deidentify=hides, overwrite=True, **options)
            desk.command(
                TITLE,
                write,
                lambda _: desk.message.emit("info", f"Wrote {path}{', de-identified' * hides}"),
            )
            self.accept()


def export_for_navigator(parent: QWidget, desk: Desk) -> None:
    """Show the dialog once the changes that are on their way have been made."""
    if desk.study:
        desk.command(TITLE, lambda _: None, lambda _: NavigatorDialog(parent, desk).show())
    else:
        desk.complain("Open a study first.")
