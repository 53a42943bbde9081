"""Colour maps, and the colour bar of field maps."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QImage, QPainter

from workbench.core.data import Array
from workbench.gui.views.canvas import Align, Canvas, pen, round_step, write
from workbench.gui.views.export import Numbers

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
# Viridis (Smith and van der Walt).
_VIRIDIS = [
    "#440154",
    "#472d7b",
    "#3b528b",
    "#2c728e",
    "#21918c",
    "#28ae80",
    "#5ec962",
    "#addc30",
    "#fde725",
]
_MOST_CONTOURS = 10


def mapped(names: list[str], shares: Array) -> Array:
    """RGBA bytes (..., 4) for `shares` from 0 to 1, between the evenly spaced colours `names`."""
    anchors, stops = (
        np.array([QColor(name).toTuple() for name in names]),
        np.linspace(0, 1, len(names)),
    )
    channels = [np.interp(np.nan_to_num(shares), stops, part) for part in anchors.T]
    return np.stack(channels, axis=-1).round().astype(np.uint8)


def diverging(values: Array) -> Array:
    """RGBA bytes (..., 4) for `values` from -1 to 1."""
    return mapped(_BLUE_RED, (values + 1) / 2)


def sequential(values: Array) -> Array:
    """RGBA bytes (..., 4) for `values` from 0 to 1."""
    return mapped(_VIRIDIS, values)


def picture(rgba: Array) -> QImage:
    """An image that owns a copy of `rgba` (height, width, 4)."""
    height, width, _ = rgba.shape
    return QImage(rgba.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


@dataclass(frozen=True)
class FieldScale:
    """Contours every `step` fT or µV, with `count` of them on each side of zero."""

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


def draw_field_bar(
    painter: QPainter,
    box: QRectF,
    scale: FieldScale,
    unit: str = "fT",
    signs: str = "blue in, red out",
) -> None:
    """A colour bar with its labels, in a box about 40 pixels high."""
    width = min(box.width() - 70, 240)
    bar = QRectF(box.center().x() - width / 2, box.top() + 2, width, 8)
    painter.drawImage(bar, picture(diverging(np.linspace(-1, 1, 128)[None])))
    painter.setPen(pen("muted"))
    middle = bar.center().x()
    painter.drawLine(QPointF(middle, bar.top()), QPointF(middle, bar.bottom() + 2))
    for x, text in [
        (bar.left(), f"−{scale.limit:g}"),
        (middle, f"0 {unit}"),
        (bar.right(), f"+{scale.limit:g}"),
    ]:
        write(painter, x, bar.bottom() + 9, text)
    write(painter, middle, bar.bottom() + 23, f"{signs}, step {scale.step:g} {unit}")


class ColourBar(Canvas):
    """The key to `sequential` colours."""

    def __init__(self) -> None:
        super().__init__("Colour bar")
        self._range = "", 0.0, 1.0, ""
        self.setFixedHeight(48)

    def show_range(self, title: str, low: float, high: float, unit: str) -> None:
        """Set the bar's title, and the values at its two ends, in `unit`."""
        self._range = title, low, high, unit
        self.update()

    def draw(self, painter: QPainter, vector: bool) -> None:
        """Paint the bar. `vector` says that it goes to an SVG file."""
        title, low, high, unit = self._range
        bar = QRectF(6, 19, self.width() - 12, 10)
        painter.drawImage(bar, picture(sequential(np.linspace(0, 1, 128)[None])))
        painter.setPen(pen("text"))
        write(painter, bar.left(), 10, title, Align.AlignLeft)
        write(painter, bar.left(), 39, f"{low:.3g}", Align.AlignLeft)
        write(painter, bar.right(), 39, f"{high:.3g} {unit}", Align.AlignRight)

    def numbers(self) -> Numbers:
        """Return the titles and the row of the bar's range, for CSV."""
        return ["what", "lowest", "highest", "unit"], [self._range]
