"""Dipoles on the slices of the head in view; without one, the buttons that get there."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QStackedWidget

from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import Head, head_in_view, measurement_in_view
from workbench.gui.panels.anatomy.placing import (
    open_and_place,
    place_on,
    placing_title,
    use_template,
)
from workbench.gui.panels.anatomy.slice_set import SliceSet
from workbench.gui.panels.anatomy.surgery import structures_on
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import action, button, column, holder, label, row, tooltip
from workbench.gui.views.head.picture import HeadPicture

_MRI_FILES = "MRI (*.nii *.nii.gz *.mgz *.mgh *.dcm *.zip *.tar *.tar.*);;All files (*)"
_NO_MRI = (
    "Dipoles are drawn on the patient's MRI, which is segmented and coregistered as it opens. "
    "Without one, the template head is scaled to the digitised points."
)
_ELSEWHERE = "These dipoles are of no visit of this study, so they cannot be placed on a head."
_NO_MEASUREMENT = "Dipoles are drawn on a head only beside the measurement that they come from."


class OnTheHead(QStackedWidget):
    """`views` is made with the first head, since its 3D pane takes time to start."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.views: SliceSet | None = None
        self.head: Head | None = None
        self.explanation = label(role="muted", wrap=True)
        self.explanation.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.place_button = button("", self._place, primary=True)
        self.file_button = button(
            "Open an MRI…",
            partial(self._open, lambda: dialogs.ask_file(self, "Open a T1", _MRI_FILES)),
        )
        self.folder_button = button(
            "Open an MRI folder…",
            partial(self._open, lambda: dialogs.ask_folder(self, "Open an MRI folder")),
        )
        self.file_button.setToolTip(tooltip("A T1 as NIfTI, MGZ or packed DICOM"))
        self.folder_button.setToolTip(tooltip("A DICOM series or a FreeSurfer subject"))
        self.template_button = button("Use the template head", partial(use_template, desk))
        openers = self.file_button, self.folder_button, self.template_button
        self._buttons = holder(row(None, self.place_button, *openers, None))
        self.addWidget(
            holder(column(None, self.explanation, self._buttons, None, margin=30, gap=14))
        )
        self.check = action(self, "Check the coregistration", self._check)
        self.check.setVisible(False)
        desk.worker.started.connect(self._follow_jobs)
        desk.worker.finished.connect(self._follow_jobs)

    def _follow_jobs(self) -> None:
        """A second click during the segmentation would queue another."""
        self._buttons.setEnabled(not self._desk.worker.jobs)

    def refresh(self, is_in_view: bool, is_of_a_visit: bool = True) -> None:
        """Afterwards `head` is the one that shows, if any does."""
        self.head = None
        if is_in_view:
            self._show(is_of_a_visit)
        self.check.setVisible(bool(self.head and self.head.fit_item))

    def caveats(self) -> list[str]:
        if not (head := self.head):
            return []
        doubts = head.fit_item.doubts if head.fit_item else ()
        return [text for text in (head.anatomy.caveat, *doubts) if text]

    def _check(self) -> None:
        if self.head and self.head.fit_item:
            self._desk.reveal(self.head.fit_item)

    def _show(self, is_of_a_visit: bool) -> None:
        head, measurement = head_in_view(self._desk), measurement_in_view(self._desk)
        if head and head.head_to_mri and is_of_a_visit:
            self.head = head
            if not self.views:
                self.views = SliceSet(self._desk)
                self.addWidget(self.views)
            self.setCurrentWidget(self.views)
            structures = tuple(structures_on(self._desk, head).values())
            self.views.show_head(
                HeadPicture(head.anatomy, structures=structures), {"Scalp", "Brain"}
            )
            return
        text = f"The measurement is not coregistered to {head.anatomy.name}." if head else _NO_MRI
        text = text if is_of_a_visit else _ELSEWHERE
        self.explanation.setText(text if measurement else _NO_MEASUREMENT)
        self._buttons.setVisible(bool(measurement) and is_of_a_visit)
        self.place_button.setVisible(head is not None)
        self.place_button.setText(placing_title(head) if head else "")
        self.setCurrentIndex(0)

    def _place(self) -> None:
        if head := head_in_view(self._desk):
            place_on(self._desk, head.item)

    def _open(self, ask: Callable[[], Path | None]) -> None:
        if path := ask():
            open_and_place(self._desk, path)

    def release(self) -> None:
        if self.views:
            self.views.scene.release()
