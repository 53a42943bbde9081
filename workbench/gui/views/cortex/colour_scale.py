"""The colours of source activity: clear below a threshold, and brighter the stronger it is."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor, QPainter

from workbench.core.data import Array
from workbench.core.data.activity_colours import COOL, WARM
from workbench.gui.views.canvas import Align, pen, write
from workbench.gui.views.colours import mapped, picture

_SHADES = 256
_TABLE = np.vstack(
    [
        *(mapped(names, np.linspace(0, 1, _SHADES)) for names in (WARM, COOL)),
        np.zeros((1, 4), np.uint8),
    ]
)
BENEATH = QColor("#a9adb3")
"""What a colour bar shows where the scale is clear."""


@dataclass(frozen=True)
class ColourScale:
    """Red at `low` to pale yellow at `high` and above.

    If `signed`, both apply to the magnitude, and negative values run from blue to pale cyan.
    """

    low: float
    high: float
    signed: bool = False

    def rgba(self, values: Array) -> Array:
        """Bytes (..., 4). Clear below `low`, for NaN, and for zero: a source that is silent."""
        values = np.asarray(values, float)
        size = np.abs(values) if self.signed else values
        if self.high > self.low:
            shares = np.nan_to_num((size - self.low) / (self.high - self.low)).clip(0, 1)
        else:
            shares = np.ones(size.shape)
        shades = (shares * (_SHADES - 1)).round().astype(np.intp)
        if self.signed:
            shades = shades + _SHADES * (values < 0)
        return _TABLE[np.where((size >= self.low) & (values != 0), shades, -1)]


def spelt(value: float) -> str:
    """Three digits, or all of a large whole number."""
    return (f"{value:.0f}" if 1e3 <= abs(value) + 0.5 < 1e6 else f"{value:.3g}").replace("-", "−")


def draw_colours(painter: QPainter, bar: QRectF, scale: ColourScale, ends: Array) -> None:
    """Fill `bar` with the colours of the values from `ends[0]` to `ends[1]`."""
    edges = np.linspace(ends[0], ends[1], max(round(bar.width()), 1) + 1)
    painter.fillRect(bar, BENEATH)
    painter.drawImage(bar, picture(scale.rgba((edges[None, 1:] + edges[None, :-1]) / 2)))


def draw_scale_key(painter: QPainter, box: QRectF, scale: ColourScale, unit: str) -> None:
    """The colours that are in use, with their limits, in a box about 28 pixels high."""
    signs = (-1, 1) if scale.signed else (1,)
    gap, after = 10, painter.fontMetrics().horizontalAdvance(unit) + 6
    width = min((box.width() - after - 16) / len(signs) - gap, 130)
    left = box.center().x() - ((width + gap) * len(signs) - gap + after) / 2
    painter.setPen(pen("text"))
    for sign in signs:
        bar = QRectF(left, box.top() + 2, width, 8)
        ends = np.sort(sign * np.array([scale.low, scale.high])) + 0.0
        draw_colours(painter, bar, scale, ends)
        write(painter, bar.left(), bar.bottom() + 9, spelt(ends[0]), Align.AlignLeft)
        write(painter, bar.right(), bar.bottom() + 9, spelt(ends[1]), Align.AlignRight)
        left += width + gap
    write(painter, left - gap + 6, box.top() + 6, unit, Align.AlignLeft)
