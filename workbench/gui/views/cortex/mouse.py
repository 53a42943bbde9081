"""The mouse in the cortex viewer: a click picks, and a drag turns, shifts or paints."""

from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QMouseEvent, QWheelEvent

if TYPE_CHECKING:
    from workbench.gui.views.cortex.viewer import CortexScene

_CLICK_REACH = 4
_STROKE_STEP = 4
_BRUSH = 0.004
_LEFT, _MIDDLE = Qt.MouseButton.LeftButton, Qt.MouseButton.MiddleButton


class CortexMouse:
    def __init__(self, scene: "CortexScene") -> None:
        self._scene = scene
        self._pane: int | None = None
        self._last, self._mode = QPointF(), ""
        self._stroke = self._outline = np.zeros(0, int)

    def forget(self) -> None:
        self._pane = None

    def handle(self, event: QEvent) -> bool:
        """Whether the event was the mouse's."""
        scene = self._scene
        if isinstance(event, QWheelEvent):
            scene.set_camera(scene.camera.zoomed(1.15 ** (event.angleDelta().y() / 120)))
        elif not isinstance(event, QMouseEvent):
            return False
        elif event.type() == QEvent.Type.MouseMove:
            if self._pane is not None and event.buttons() & (_LEFT | _MIDDLE):
                self._move(self._pane, event.position())
        elif event.button() in (_LEFT, _MIDDLE):
            if event.type() != QEvent.Type.MouseButtonRelease:
                self._press(event)
            elif self._pane is not None:
                self._release(self._pane)
        return True

    def _press(self, event: QMouseEvent) -> None:
        scene, self._last = self._scene, event.position()
        self._pane = scene.pane_at(self._last)
        if event.button() == _MIDDLE or event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            self._mode = "shift"
        elif scene.painting and self._pane is not None and scene.vertex_at(self._pane, self._last):
            self._mode, self._stroke = "paint", np.zeros(0, int)
            self._outline = scene.panes[self._pane].outline
            self._paint(self._pane, self._last)
        else:
            self._mode = "click"

    def _move(self, pane: int, here: QPointF) -> None:
        scene, moved = self._scene, here - self._last
        if self._mode == "click":
            if moved.manhattanLength() < _CLICK_REACH:
                return
            self._mode = "turn"
        if self._mode == "turn":
            scene.set_camera(scene.camera.turned(moved.x(), moved.y()))
        elif self._mode == "shift":
            moved /= scene.pixels_per_mm
            scene.set_camera(scene.camera.shifted(moved.x(), moved.y()))
        else:
            self._paint(pane, here)
        self._last = here

    def _paint(self, pane: int, here: QPointF) -> None:
        """The brush spreads along the surface, so it stays on its own bank of a sulcus."""
        scene, moved = self._scene, here - self._last
        shares = np.linspace(1, 0, int(moved.manhattanLength() / _STROKE_STEP) + 1).tolist()
        hits = [
            hit for share in shares if (hit := scene.vertex_at(pane, self._last + moved * share))
        ]
        for side, spread in enumerate(scene.panes[pane].spreads):
            if vertices := [vertex for each, vertex in hits if each == side]:
                rows = spread.owners[spread.sheet.around(np.unique(vertices), _BRUSH)]
                self._stroke = np.union1d(self._stroke, rows[rows >= 0])
        scene.set_outline(pane, np.union1d(self._outline, self._stroke))

    def _release(self, pane: int) -> None:
        scene, self._pane = self._scene, None
        if self._mode == "paint":
            scene.set_outline(pane, self._outline)
            if len(self._stroke):
                scene.painted.emit(pane, self._stroke)
        elif self._mode == "click" and (row := scene.source_at(pane, self._last)) is not None:
            scene.picked.emit(pane, row)
