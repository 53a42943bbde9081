"""Three linked slices and the 3D view, on the shared cursor."""

from dataclasses import replace

import numpy as np
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QGridLayout, QWidget

from workbench.core.data import Array
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.preferences import is_radiological
from workbench.gui.toolkit.widgets import label
from workbench.gui.views.head.picture import HeadPicture, Marker
from workbench.gui.views.head.scene import HeadScene
from workbench.gui.views.head.slices import SliceView

_LOW = 2.3


def _shape(marker: Marker) -> list[object]:
    spread = None if marker.spread is None else marker.spread.tolist()
    return [marker.position.tolist(), spread, marker.colour.name(), marker.shape]


class SliceSet(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.head: HeadPicture | None = None
        self.layers: set[str] = set()
        self._leading: list[list[float]] = []
        self.sagittal, self.coronal, self.axial = self.slices = [
            SliceView(axis) for axis in range(3)
        ]
        self.scene = HeadScene()
        self._grid = grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        self.caption = label(role="muted", wrap=True)
        self.caption.setContentsMargins(6, 2, 6, 2)
        self._lay_out(2)
        self.describe("")
        self.scene.point_picked.connect(self._picked)
        for each in self.slices:
            each.point_picked.connect(self._picked)
            each.contrast_dragged.connect(self._drag_contrast)

    def _lay_out(self, across: int) -> None:
        grid, self._across = self._grid, across
        for place, view in enumerate([self.coronal, self.sagittal, self.axial, self.scene]):
            grid.removeWidget(view)
            grid.addWidget(view, *divmod(place, across))
            grid.setRowStretch(place, int(place < 4 // across))
            grid.setColumnStretch(place, int(place < across))
        grid.removeWidget(self.caption)
        grid.addWidget(self.caption, 4 // across, 0, 1, across)

    def resizeEvent(self, event: QResizeEvent) -> None:
        """In a low space the four views are larger in a row than in a square."""
        if (across := 4 if self.width() > _LOW * self.height() else 2) != self._across:
            self._lay_out(across)

    @property
    def contrast(self) -> tuple[float, float]:
        """The level and the window, as shares of the white level."""
        level, window = self._desk.view.contrast
        return level, window

    def set_contrast(self, level: float, window: float) -> None:
        self._desk.remember("contrast", (min(max(level, 0.0), 2.0), min(max(window, 0.05), 3.0)))
        self._desk.cursor.moved.emit()

    def _drag_contrast(self, level: float, window: float) -> None:
        self.set_contrast(self.contrast[0] + level, self.contrast[1] + window)

    def _picked(self, point: Array) -> None:
        assert self.head
        self._desk.cursor.set_point(np.clip(point, *self.head.bounds), self.head.anatomy)

    @property
    def point(self) -> Array:
        """The cursor, or a place in the middle of the brain before it has been anywhere."""
        assert self.head
        point, (low, high) = self._desk.cursor.point_on(self.head.anatomy), self.head.bounds
        return (low + high) / 2 + [0, 0, 0.02] if point is None else np.clip(point, low, high)

    def show_head(self, head: HeadPicture, layers: set[str]) -> None:
        self.head, self.layers = head, layers
        for each in self.slices:
            each.radiological = is_radiological()
        self.follow_cursor()

    def describe(self, text: str) -> None:
        """Write a line about the markers under the views; an empty one takes no room."""
        self.caption.setText(text)
        self.caption.setVisible(bool(text))

    def show_markers(self, markers: list[Marker]) -> None:
        """When the last of them has moved, the crosshair goes there."""
        assert self.head
        places = [marker.position.tolist() for marker in markers]
        if places[-1:] != self._leading and markers:
            cursor = self._desk.cursor
            cursor.point, cursor.to_mni = markers[-1].position, self.head.anatomy.to_mni
        self._leading = places[-1:]
        if list(map(_shape, markers)) != list(map(_shape, self.head.markers)):
            self.head = replace(self.head, markers=tuple(markers))
        self.follow_cursor()

    def follow_cursor(self) -> None:
        assert self.head
        for each in self.slices:
            each.level, each.contrast_window = self.contrast
            each.show_head(self.head, self.point)
        self.scene.contrast = self.contrast
        self.scene.show_head(self.head, self.point, self.layers)
