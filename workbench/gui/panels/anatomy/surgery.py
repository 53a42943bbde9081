"""The lesion and the vessels: making them, checking them, and their distances from landmarks."""

from typing import Any

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QFormLayout, QSlider, QSpinBox, QWidget

from workbench import api
from workbench.core.anatomy.appearance import STRUCTURES
from workbench.core.clinical.surgery.distances import LesionDistance
from workbench.core.clinical.surgery.lesion import centre_of, edge_distances, volume_of
from workbench.core.data import Array, Structure
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import Head
from workbench.gui.panels.anatomy.nudges import NudgeBoxes
from workbench.gui.panels.anatomy.slice_set import SliceSet
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.banners import PageBanner
from workbench.gui.toolkit.widgets import (
    Choice,
    button,
    column,
    holder,
    ignore,
    label,
    row,
    tooltip,
)
from workbench.gui.views.head.picture import Marker, SecondImage
from workbench.gui.views.table import Heading, Table
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.patient.distances import nearest_of
from workbench.study.steps.step import find_step

_VOLUMES = "MRI volumes (*.nii *.nii.gz *.mgz *.mgh *.dcm *.zip);;All files (*)"
_TO_THE_EDGE = "In a straight line to the nearest edge; negative inside"


def structures_on(desk: Desk, head: Head) -> dict[int, Structure]:
    """Those of this head by their items' numbers, the one last chosen first."""
    own = desk.resolver.structures_on(head.anatomy)
    return {e.number: desk.result(e) for e in desk.focus.latest_first(desk.graph) if e in own}


class SurgeryPage(QWidget):
    def __init__(self, desk: Desk, views: SliceSet) -> None:
        super().__init__()
        self._desk, self._views = desk, views
        self._head: Head
        self._structures: dict[int, Structure] = {}
        self._places: list[Array] = []
        self._measured: object = None
        self._nearer, self._is_blended = "", False
        self.grow_button = button("Grow lesion", self._grow, primary=True)
        self.import_button = button("Import…", self._import)
        self.vessels_button = button("Vessels…", self._find_vessels)
        self.tolerance = QSpinBox(maximum=200, suffix=" %")
        self.tolerance.setSpecialValueText("automatic")
        self.tolerance.setKeyboardTracking(False)
        self.tolerance.valueChanged.connect(self._tolerance_changed)
        for part, tip in [
            (self.grow_button, "Outline the lesion at the crosshair. Click it on a slice first."),
            (self.import_button, "Take the lesion from a mask that was drawn on this T1"),
            (
                self.vessels_button,
                "Register an angiogram or a contrast image, and find its vessels",
            ),
            (
                self.tolerance,
                "How much the lesion's brightness may differ from the clicked point's",
            ),
        ]:
            part.setToolTip(tooltip(tip))
        self.compare = Choice(
            "Check the registration: vessels should lie in sulci, and edges run on across squares",
            self._compare,
        )
        self.blend = QSlider(Qt.Orientation.Horizontal)
        self.blend.setMaximum(100)
        self.blend.setToolTip(tooltip("From the T1 alone to the second image alone, in green"))
        self.blend.valueChanged.connect(lambda _: self._compare("blend"))
        self.nudges = NudgeBoxes(99, self._nudge)
        self.nudges.setToolTip(tooltip("Move the second image right, forward and up, or turn it"))
        self.placed = label(role="muted", wrap=True)
        options = QFormLayout()
        options.addRow("Tolerance", self.tolerance)
        options.addRow("Slices show", self.compare)
        nudge = label("Nudge it along or about x, y, z", "muted", wrap=True)
        blend = row(label("T1"), self.blend, label("Second"))
        self._second = holder(column(blend, self.placed, nudge, self.nudges))
        options.addRow(self._second)
        self.error = PageBanner(self, is_error=True)
        self.parts = Table("Structures", [Heading("Structure"), Heading("Volume, cm³", ".1f")])
        self.parts.setFixedHeight(5 * self.fontMetrics().height() + 14)
        self.parts.row_picked.connect(self._show_structure)
        self.parts.doubleClicked.connect(self._revise)
        self.distances = Table(
            "Distances",
            [
                Heading("Distance from"),
                Heading("Lesion\nmm", ".1f", _TO_THE_EDGE),
                Heading("±\nmm", ".1f", "How much nearer to the lesion the 95% region comes"),
                Heading("Vessel\nmm", ".1f", _TO_THE_EDGE),
            ],
        )
        for table in (self.parts, self.distances):
            table.shorten_first_column()
        self.distances.row_picked.connect(
            lambda at: desk.cursor.set_point(self._places[at], self._head.anatomy)
        )
        self.hint = label(role="muted", wrap=True)
        buttons = row(self.grow_button, self.import_button, self.vessels_button)
        self.setLayout(column(buttons, options, self.parts, self.distances, self.hint, margin=6))

    def _made_by(self, step: api.Step[Any]) -> Item | None:
        items = (self._desk.graph[number] for number in self._structures)
        return next((item for item in items if item.step == step.name), None)

    def refresh(self, head: Head, structures: dict[int, Structure]) -> None:
        self._head, self._structures = head, structures
        listed = dict(enumerate(sorted(structures)))
        self.parts.fill(
            [(structures[n].name, volume_of(structures[n]) * 1e6) for n in listed.values()],
            {
                place: "\n".join(warnings)
                for place, number in listed.items()
                if (warnings := self._desk.graph[number].doubts)
            },
            {place: STRUCTURES[structures[number].kind] for place, number in listed.items()},
        )
        for part in (self.grow_button, self.import_button, self.vessels_button):
            part.setEnabled(head.anatomy.t1 is not None)
        grown = self._made_by(api.grow_lesion)
        if not self._desk.worker.jobs:
            with QSignalBlocker(self.tolerance):
                self.tolerance.setValue(round((grown and grown.parameters["tolerance"]) or 0))
        scanned = self._with_image()
        others = [("Both, blended", "blend"), ("Both, in squares", "squares")]
        others = [("The second image", "image"), *others] if scanned else []
        self.compare.offer([("The T1", ""), *others], self._desk.view.compare)
        ignore(self.compare, "There is no second scan." * (not scanned))
        if (self.compare.value == "blend") != self._is_blended:  # The slider follows the list.
            self._is_blended = not self._is_blended
            with QSignalBlocker(self.blend):
                self.blend.setValue((self.blend.value() or 50) * self._is_blended)
        self._second.setVisible(bool(scanned))
        if scanned:
            self.placed.setText(" ".join(structures[scanned.number].notes[1:]))
            self.nudges.setEnabled("shift" in find_step(scanned.step).parameters)
            if not self._desk.worker.jobs:  # More nudges may be on their way.
                self.nudges.show_values(scanned.parameters)

    def _with_image(self) -> Item | None:
        """Of the structures that came from a second image, the one that was last chosen."""
        return next((self._desk.graph[n] for n, e in self._structures.items() if e.image), None)

    def comparison(self) -> SecondImage | None:
        """How the slices are to show the second image, if at all."""
        item, mode = self._with_image(), self.compare.value
        if not (item and mode and (image := self._structures[item.number].image)):
            return None
        share = self.blend.value() / 100 if mode == "blend" else None
        return SecondImage(image, mode == "squares", share)

    def _nudge(self, name: str, values: list[float]) -> None:
        if item := self._with_image():
            self.error.say("")
            self._desk.edit(
                "Nudge", lambda edit: edit.revise(item, **{name: values}), failed=self.error.say
            )

    def show_distances(self, markers: list[Marker]) -> None:
        markers = [each for each in markers if each.direction is not None]
        self._places = [each.position for each in markers]
        state = [(m.text, m.colour.name(), m.position.tolist()) for m in markers], self._structures
        if (state, self._desk.graph) != self._measured:
            self._measured = state, self._desk.graph
            names = [each.text or "Dipole" for each in markers]
            lesion, vessel = map(self._distances_to, STRUCTURES)
            known = [self._finding_at(place) for place in self._places]
            reaches = [each.reach * 1e3 if each else np.nan for each in known]
            nearer = {k: f"{e.name}: {e.words()}." for k, e in enumerate(known) if e and e.has_more}
            self._nearer = " ".join(nearer.values())
            self.distances.fill(
                list(zip(names, lesion, reaches, vessel, strict=True)),
                nearer,
                {place: (each.colour.name(), each.shape) for place, each in enumerate(markers)},
            )
        if not self._structures:
            self.hint.setText("Click the lesion on a slice, and press Grow lesion.")
        elif not markers:
            first = "Accept" if self._head.head_to_mri else "Coregister a measurement, and accept"
            self.hint.setText(f"{first} dipoles or findings to see their distances.")
        else:
            self.hint.setText(self._nearer)
        self.hint.setVisible(bool(self.hint.text()))

    def _finding_at(self, place: Array) -> LesionDistance | None:
        """That of the listed finding whose marker is at `place`; the live dipole has none."""
        for each in self._desk.findings:
            if (position := each.position) is not None and np.allclose(position, place, atol=1e-6):
                return nearest_of(each, list(self._structures.values()))
        return None

    def _distances_to(self, kind: str) -> list[float]:
        nearest = np.full(len(self._places), np.nan)
        for each in self._structures.values():
            if each.kind == kind and self._places:
                nearest = np.fmin(nearest, edge_distances(each, np.array(self._places))[0])
        return (nearest * 1e3).tolist()

    def _compare(self, mode: str) -> None:
        self._desk.remember("compare", mode)
        self._desk.changed.emit()

    def _show_structure(self, place: int) -> None:
        structure = self._structures[sorted(self._structures)[place]]
        if structure.kind == "lesion":
            self._desk.cursor.set_point(centre_of(structure), structure.anatomy)

    def _revise(self) -> None:
        for place in self.parts.chosen()[:1]:
            item = self._desk.graph[sorted(self._structures)[place]]
            self._desk.step_wanted.emit(find_step(item.step), item)

    def _apply(self, step: api.Step[Any], **arguments: Any) -> None:
        """Another try replaces the last. The step's form adds further lesions."""
        subject, earlier = self._head.item, self._made_by(step)

        def change(edit: Edit) -> Item:
            if earlier:
                return edit.revise(earlier, **arguments)
            return edit.run(step, subject, **arguments)

        self.error.say("")
        self._desk.edit(step.title, change, self._desk.select, self.error.say)

    def _grow(self) -> None:
        point = (self._views.point * 1e3).round(1).tolist()
        self._apply(api.grow_lesion, point=point, tolerance=self.tolerance.value() or None)

    def _tolerance_changed(self, percent: int) -> None:
        if self._made_by(api.grow_lesion):
            self._apply(api.grow_lesion, tolerance=percent or None)

    def _import(self) -> None:
        if path := dialogs.ask_file(self, "Import a lesion's mask", _VOLUMES):
            self._apply(api.import_lesion, mask=path)

    def _find_vessels(self) -> None:
        if path := dialogs.ask_file(self, "Open an angiogram or a contrast image", _VOLUMES):
            self._apply(api.find_vessels, image=path, shift=(0, 0, 0), turn=(0, 0, 0))
