"""Exporting the study's accepted findings for the navigator, with a preview of what is written."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QCheckBox, QDialog, QFormLayout, QWidget

from workbench import api
from workbench.core.clinical.surgery.navigator import marked
from workbench.core.data import Anatomy, Array, Volume
from workbench.core.errors import WorkbenchError
from workbench.gui.desk.desk import Desk
from workbench.gui.forms.fields import ChoiceField, field_for
from workbench.gui.shell import sharing
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.preferences import is_radiological
from workbench.gui.toolkit.widgets import Notice, button, column, label, row
from workbench.gui.views.head.picture import HeadPicture, Marker
from workbench.gui.views.head.slices import SliceView
from workbench.gui.views.table import Heading, Table
from workbench.io.deidentify.results import deidentified
from workbench.io.dicom.derived import filing_in
from workbench.io.dicom.filing import patient_and_study
from workbench.io.results.navigator import WRITERS
from workbench.steps.clinical.surgery.navigator import OPTIONS, gate_for, study_images
from workbench.study.patient.archiving import TwoNamesError

TITLE = "Navigator images"
_PAUSE_MS, _LEVEL, _WINDOW = 300, 0.55, 1.1


class _PlannedExport(NamedTuple):
    """The `images` as they will be written, with their marked voxels as a `head`.

    That and the markers' `positions` (n, 3) are in the MRI frame, as in the report.
    """

    images: api.NavigatorImages
    head: Anatomy
    positions: Array
    filed: str
    warnings: list[str]


def _filed(images: api.NavigatorImages) -> str:
    """What the header will say, in a line."""
    values = patient_and_study(filing := filing_in(images))
    name, born = values["PatientName"].strip("^").replace("^", ", "), values["PatientBirthDate"]
    parts = [name or "No name", f"ID {values['PatientID']}" if values["PatientID"] else "no ID"]
    parts += [f"born {born[:4]}-{born[4:6]}-{born[6:]}"] * bool(born)
    parts.append("in the MRI's own study" if filing.joins_source else "in a new study")
    return "  ·  ".join(parts)


def _preview(
    study: api.Study, hides: bool, options: dict[str, Any]
) -> _PlannedExport | TwoNamesError:
    with api.collecting_warnings() as told:
        try:
            images = study_images(study, hides, **options)
        except TwoNamesError as error:
            return error
        images = deidentified(images, gate_for(study, images)) if hides else images
    placing, volume = study.findings[0].placing, marked(images)
    assert placing and placing.anatomy.to_scanner
    to_mri = placing.anatomy.to_scanner.inverse()
    head = Anatomy("Preview", t1=Volume(volume.data, to_mri.matrix @ volume.affine))
    positions = to_mri.move(images.positions, "scanner")
    return _PlannedExport(images, head, positions, _filed(images), list(dict.fromkeys(told)))


class NavigatorDialog(QDialog):
    """Shows the marked slices, the legend and the patient, or says why nothing can be marked."""

    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent)
        self._desk, self._asked, self._shown = desk, 0, list[_PlannedExport]()
        self.setWindowTitle(TITLE)
        self.setWindowModality(Qt.WindowModality.WindowModal)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE_MS)
        self._pause.timeout.connect(self._update)
        self.patient = label("Preparing the preview…", "heading", wrap=True)
        self.slices = [SliceView(axis) for axis in (1, 0, 2)]
        for view in self.slices:
            view.level, view.contrast_window = _LEVEL, _WINDOW
            view.radiological = is_radiological()
            view.setMinimumHeight(240)
            view.point_picked.connect(self._show)
        headings = [Heading("No.", "d"), *map(Heading, ("Name", "Function", "Side", "Run"))]
        self.table = Table("Markers", headings)
        self.table.row_picked.connect(self._show_marker)
        self.error, self.unmarked = Notice("error"), Notice("warning")
        self.same_patient = QCheckBox("Both are one person: use the report's name and ID")
        self.same_patient.clicked.connect(self._update)
        self.same_patient.hide()
        self.export_button = button("Export…", self._export, primary=True)
        self.export_button.setEnabled(False)
        hint = label("Choose a finding to see it. Ctrl and the wheel enlarge a slice.", "muted")
        views, settings = row(*self.slices, gap=2), row(self.table, self._form(), gap=12)
        settings.setStretch(0, 3)
        settings.setStretch(1, 2)
        buttons = row(hint, None, button("Cancel", self.reject), self.export_button)
        notices = self.unmarked, self.error, self.same_patient
        layout = column(self.patient, views, settings, *notices, buttons, margin=10, gap=8)
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.resize(1000, 660)
        self._update()

    def _form(self) -> QFormLayout:
        grid = QFormLayout()
        self.fields = {e: field_for(api.navigator_images.parameters[e], dict) for e in OPTIONS}
        for field in self.fields.values():
            if isinstance(field, ChoiceField):
                field.offer(self._desk.graph)
            field.set_value(field.parameter.default)
            field.edited.connect(self._pause.start)
            field.add_to(grid)
            field.explain()
        return grid

    def _options(self) -> dict[str, Any] | None:
        try:
            options = {name: field.value() for name, field in self.fields.items()}
        except WorkbenchError as error:
            self._refuse(str(error))
            return None
        return options | {"same_patient": self.same_patient.isChecked()}

    def _update(self) -> None:
        self._asked = asked = self._asked + 1

        def answer(found: _PlannedExport | TwoNamesError | str) -> None:
            if asked != self._asked:  # A newer one is on its way, or the dialog is gone.
                return
            if isinstance(found, _PlannedExport):
                return self._take(found)
            self._refuse(str(found))
            if isinstance(found, TwoNamesError):
                self.same_patient.show()

        if (options := self._options()) is not None:
            work = partial(_preview, hides=sharing.hides(self._desk), options=options)
            self._desk.command(TITLE, work, answer, answer)

    def done(self, result: int) -> None:
        self._asked += 1
        self._pause.stop()
        super().done(result)

    def _refuse(self, cause: str) -> None:
        self.error.say(cause)
        self.patient.setText("Nothing can be exported yet")
        self.export_button.setEnabled(False)

    def _take(self, preview: _PlannedExport) -> None:
        images, listed = preview.images, {each.number: each for each in self._desk.findings}
        chosen, self._shown = self.table.chosen() or [0], [preview]
        symbols = images.symbols
        rows = zip(images.marker_numbers, images.names, symbols, strict=True)
        self.table.fill(
            [(n, name, each.title, listed[n].side, listed[n].run) for n, name, each in rows],
            swatches={place: (each.colour, each.shape) for place, each in enumerate(symbols)},
        )
        self.patient.setText(preview.filed)
        self.unmarked.list_warnings(preview.warnings, 2)
        self.error.say("")
        self.export_button.setEnabled(True)
        self.table.choose(place := min(chosen[0], len(images) - 1))
        self._show_marker(place)

    def _show_marker(self, chosen: int) -> None:
        """Colours lie over the burnt-in balls as the segments will. Only the chosen has a tag."""
        [(images, head, positions, *_)] = self._shown
        markers = [
            Marker(position, QColor(symbol.colour), shape=symbol.shape)
            for position, symbol in zip(positions, images.symbols, strict=True)
        ]
        title = f"{images.marker_numbers[chosen]}. {images.names[chosen]}"
        markers.append(markers.pop(chosen)._replace(text=title))
        picture = HeadPicture(head, markers=tuple(markers) * images.segmented)
        for view in self.slices:
            view.show_head(picture, positions[chosen])

    def _show(self, point: Array) -> None:
        for view in self.slices:
            if view.head:
                view.show_head(view.head, np.clip(point, *view.head.bounds))

    def _export(self) -> None:
        desk, hides = self._desk, sharing.hides(self._desk)
        if (options := self._options()) is None:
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
