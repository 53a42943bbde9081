"""A flat map that is small enough to stand among several."""

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter

from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.gui.views.canvas import Align, pen, write
from workbench.gui.views.colours import diverging, picture
from workbench.gui.views.maps.flat_map import FlatMap
from workbench.gui.views.maps.painting import MapPainter


class SmallMap(FlatMap):
    """Its caption stands above it, and its colour bar in one line below."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._dot = 0.6
        self.setMinimumSize(90, 90)

    def _room(self) -> QRectF:
        return QRectF(self.rect()).adjusted(15, 26, -15, -17)

    def _draw_captions(self, painter: QPainter, placed: MapPainter) -> None:
        middle, unit = self.width() / 2, "µV" if isinstance(self.map, VoltageMap) else "fT"
        top, bottom = placed.outline[:, 1].min(), placed.outline[:, 1].max()
        painter.setPen(pen("text"))
        write(painter, middle, top - 19, self.caption)
        bar = QRectF(middle - 44, bottom + 6, 36, 6)
        painter.drawImage(bar, picture(diverging(np.linspace(-1, 1, 64)[None])))
        painter.setPen(pen("muted"))
        text = f"±{self.scale.printed().limit:g} {unit}"
        write(painter, bar.right() + 4, bar.center().y(), text, Align.AlignLeft)
