"""Colour maps, and the colour bar of field maps."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QImage, QPainter

from workbench.core.data import Array
from workbench.gui.views.canvas import pen, round_step, write

# ColorBrewer's RdBu (Cynthia Brewer), reversed: blue is negative, or into the head.
_BLUE_RED = [
    "#2166ac",
    "#4393c3",
    "#92c5de",
    "#d1e5f0",
    "#f7f7f7",
    "#fddbc7",
    "#f4a582",
    "#d6604d",
    "#b2182b",
]
_MOST_CONTOURS = 10


def diverging(values: Array) -> Array:
    """RGBA bytes (..., 4) for `values` from -1 to 1."""
    anchors = np.array([QColor(name).toTuple() for name in _BLUE_RED])
    stops = np.linspace(-1, 1, len(anchors))
    values = np.nan_to_num(values)
    return (
        np.stack([np.interp(values, stops, part) for part in anchors.T], axis=-1)
        .round()
        .astype(np.uint8)
    )


def picture(rgba: Array) -> QImage:
    """An image that owns a copy of `rgba` (height, width, 4)."""
    height, width, _ = rgba.shape
    return QImage(rgba.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


@dataclass(frozen=True)
class FieldScale:
    """Contours every `step` fT, with `count` of them on each side of zero."""

    step: float
    count: int

    @classmethod
    def covering(cls, peak: float, step: float | None = None) -> "FieldScale":
        step = step or round_step(peak / _MOST_CONTOURS)
        return cls(step, int(np.clip(np.ceil(np.nan_to_num(peak) / step), 1, 30)))

    @property
    def limit(self) -> float:
        return self.step * self.count

    @property
    def levels(self) -> Array:
        return self.step * np.arange(-self.count, self.count + 1)


def draw_field_bar(painter: QPainter, box: QRectF, scale: FieldScale) -> None:
    """A colour bar with its labels, in a box about 40 pixels high."""
    width = min(box.width() - 70, 240)
    bar = QRectF(box.center().x() - width / 2, box.top() + 2, width, 8)
    painter.drawImage(bar, picture(diverging(np.linspace(-1, 1, 128)[None])))
    painter.setPen(pen("muted"))
    middle = bar.center().x()
    painter.drawLine(QPointF(middle, bar.top()), QPointF(middle, bar.bottom() + 2))
    for x, text in [
        (bar.left(), f"−{scale.limit:g}"),
        (middle, "0 fT"),
        (bar.right(), f"+{scale.limit:g}"),
    ]:
        write(painter, x, bar.bottom() + 9, text)
    write(painter, middle, bar.bottom() + 23, f"blue in, red out, step {scale.step:g} fT")
