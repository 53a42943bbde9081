"""The crosshair's coordinates in each frame, and the contrast of the slices."""

from functools import partial

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QFormLayout, QGridLayout, QLineEdit, QSlider, QWidget

from workbench.core.anatomy.frames import coordinates
from workbench.core.anatomy.naming.places import BrainPlace, place_at
from workbench.core.data.anatomy import SURFACE_TITLES, Anatomy
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import Head, structures_in
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.anatomy.slice_set import SliceSet
from workbench.gui.toolkit.widgets import column, label, row, tooltip
from workbench.gui.views.head.picture import OUTLINES, HeadPicture

_FRAMES = {
    "MRI": "FreeSurfer's surface RAS: the scanner's axes, from the middle of the image",
    "Scanner": "The scanner's RAS coordinates",
    "Head": "The MEG head frame, set by the ears and the nasion",
    "MNI": "MNI152, by an affine registration",
    "Talairach": "From MNI152, by the transform of Lancaster and others",
}


class PositionPage(QWidget):
    """Typing a coordinate of any frame moves the crosshair there."""

    def __init__(self, desk: Desk, views: SliceSet) -> None:
        super().__init__()
        self._desk, self._views = desk, views
        self._head: Head
        # The first name in a head takes half a second: its atlas is read and indexed.
        self._namer = Worker(self, "place")
        self._named: Anatomy | None = None
        grid, self.boxes = QGridLayout(), dict[str, list[QLineEdit]]()
        grid.setSpacing(3)
        for place, title in enumerate(["mm", "x right", "y front", "z up"]):
            grid.addWidget(label(title, "muted"), 0, place)
        for line, (frame, meaning) in enumerate(_FRAMES.items(), start=1):
            grid.addWidget(name := label(frame), line, 0)
            name.setToolTip(tooltip(meaning))
            self.boxes[frame] = [QLineEdit(alignment=Qt.AlignmentFlag.AlignRight) for _ in range(3)]
            for place, box in enumerate(self.boxes[frame], start=1):
                box.returnPressed.connect(partial(self._typed, frame))
                grid.addWidget(box, line, place)
        self.region = label(role="heading", wrap=True)
        # With room for a long name, the sliders stay put while the crosshair moves.
        self.region.ensurePolished()
        self.region.setMinimumHeight(4 * self.region.fontMetrics().lineSpacing())
        self.region.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.sliders, contrast = (
            [QSlider(Qt.Orientation.Horizontal) for _ in range(2)],
            QFormLayout(),
        )
        for title, slider in zip(["Level", "Window"], self.sliders, strict=True):
            slider.setMaximum(200 if title == "Level" else 300)
            slider.setToolTip(tooltip("Or Shift+drag on a slice"))
            slider.valueChanged.connect(self._slid)
            contrast.addRow(title, slider)
        self._keys = {name: self._key(name) for name in OUTLINES}
        self.setLayout(
            column(grid, self.region, contrast, *self._keys.values(), None, margin=6, gap=6)
        )

    @staticmethod
    def _key(name: str) -> QWidget:
        stroke = QWidget()
        stroke.setFixedSize(22, 5)
        stroke.setStyleSheet(f"background: {OUTLINES[name]}")
        key = QWidget()
        key.setLayout(
            row(
                stroke,
                label(SURFACE_TITLES[name].capitalize(), "muted"),
                None,
                gap=8,
            )
        )
        return key

    def refresh(self, head: Head, shown: HeadPicture) -> None:
        self._head = head
        for name, key in self._keys.items():
            key.setVisible(any(each.startswith(name) for each in shown.outlines))

    def follow_cursor(self) -> None:
        point, anatomy = self._views.point, self._head.anatomy
        known = coordinates(anatomy, point, self._head.head_to_mri)
        for frame, boxes in self.boxes.items():
            for axis, box in enumerate(boxes):
                box.setEnabled(frame in known)
                box.setText(f"{known[frame][axis] * 1e3:z.1f}" if frame in known else "")
        name = partial(place_at, anatomy, point, structures_in(self._desk, anatomy))
        if anatomy is self._named:
            self._namer.forget()
            self._show_place(anatomy, name())
        else:
            self.region.clear()
            self._namer.replace(name, partial(self._show_place, anatomy), self._desk.complain)
        for slider, share in zip(self.sliders, self._views.contrast, strict=True):
            with QSignalBlocker(slider):
                slider.setValue(round(share * 100))

    def _show_place(self, anatomy: Anatomy, place: BrainPlace) -> None:
        self._named = anatomy
        self.region.setText(place.name[:1].upper() + place.name[1:])

    def _slid(self) -> None:
        self._views.set_contrast(self.sliders[0].value() / 100, self.sliders[1].value() / 100)

    def _typed(self, frame: str) -> None:
        try:
            wanted = (
                np.array([float(box.text().replace(",", ".")) for box in self.boxes[frame]]) / 1e3
            )
            if not np.isfinite(wanted).all():
                raise ValueError
        except ValueError:
            self._desk.complain(f"The {frame} coordinates must be three numbers, in mm.")
            return
        # Every frame is an affine image of the MRI frame, so four points tell the way back.
        origin, *axes = coordinates(
            self._head.anatomy, np.vstack([np.zeros(3), np.eye(3)]), self._head.head_to_mri
        )[frame]
        point = np.linalg.solve((np.array(axes) - origin).T, wanted - origin)
        self._desk.cursor.set_point(point, self._head.anatomy)
