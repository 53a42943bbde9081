"""The colours of source activity: clear below a threshold, and brighter the stronger it is."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor, QPainter

from workbench.core.data import Array
from workbench.core.data.activity_colours import COOL, WARM
from workbench.core.data.power_change import PERCENT, change_label, from_doublings, to_doublings
from workbench.gui.views.canvas import Align, pen, write
from workbench.gui.views.colours import mapped, named, picture
from workbench.gui.views.export.paper import DIVERGING_MAPS, Colouring, chosen_limits, chosen_map

_SHADES = 256
_LIMITS = "Threshold", "Colours up to"
BENEATH = QColor("#a9adb3")
"""What a colour bar shows where the scale is clear."""


@cache
def _table(name: str) -> Array:
    """The positive colours from the threshold up, the negative ones, and a clear one."""
    shares = np.linspace(0, 1, _SHADES)
    if not name:
        halves = [mapped(names, shares) for names in (WARM, COOL)]
    elif name in DIVERGING_MAPS:  # Its pale middle would pass for the cortex.
        halves = [named(name, 0.5 + sign * (0.12 + 0.38 * shares)) for sign in (1, -1)]
    else:
        halves = [named(name, shares)] * 2
    return np.vstack([*halves, np.zeros((1, 4), np.uint8)])


@dataclass(frozen=True)
class ColourScale:
    """Red at `low` to pale yellow at `high` and above.

    If `signed`, both apply to the magnitude, and negative values run from blue to pale cyan.
    If it `is_change`, values are changes of power in per cent, and a fall counts as much as the
    rise by the same factor. `colours` may name a map of matplotlib's.
    """

    low: float
    high: float
    signed: bool = False
    is_change: bool = False
    colours: str = ""

    def places(self, values: Array | float) -> Array:
        """Return `values` on the axis along which the colours are even."""
        return to_doublings(values, PERCENT) if self.is_change else np.asarray(values, float)

    def values_at(self, places: Array | float) -> Array:
        """Return the values that have these `places`."""
        return from_doublings(places, PERCENT) if self.is_change else np.asarray(places, float)

    @property
    def ends(self) -> tuple[float, float]:
        """The places of `low` and `high`."""
        return float(self.places(self.low)), float(self.places(self.high))

    def label(self, place: float) -> str:
        """Return the value at a place as a colour bar spells it."""
        value = float(self.values_at(place)) + 0.0
        return change_label(value, PERCENT) if self.is_change else spelt(value)

    def rgba(self, values: Array) -> Array:
        """Bytes (..., 4). Clear below `low`, for NaN, and for zero: a source that is silent."""
        places, (low, high) = self.places(np.asarray(values, float)), self.ends
        size = np.abs(places) if self.signed else places
        if high > low:
            shares = np.nan_to_num((size - low) / (high - low)).clip(0, 1)
        else:
            shares = np.ones(size.shape)
        shades = (shares * (_SHADES - 1)).round().astype(np.intp)
        if self.signed:
            shades = shades + _SHADES * (places < 0)
        return _table(self.colours)[np.where((size >= low) & (places != 0), shades, -1)]

    def printed(self) -> "ColourScale":
        """Return this scale with the limits and colours of the figure that is being drawn."""
        low, high = chosen_limits() or (self.low, self.high)
        return replace(self, low=low, high=high, colours=chosen_map(self.signed))

    def colouring(self, unit: str) -> Colouring:
        return Colouring(self.low, self.high, unit, self.signed, _LIMITS, is_size=self.signed)


def spelt(value: float) -> str:
    """Three digits, or all of a large whole number."""
    return (f"{value:.0f}" if 1e3 <= abs(value) + 0.5 < 1e6 else f"{value:.3g}").replace("-", "−")


def draw_colours(painter: QPainter, bar: QRectF, scale: ColourScale, ends: Array) -> None:
    """Fill `bar` with the colours of the places from `ends[0]` to `ends[1]`."""
    edges = np.linspace(ends[0], ends[1], max(round(4 * bar.width()), 1) + 1)
    painter.fillRect(bar, BENEATH)
    middles = scale.values_at((edges[None, 1:] + edges[None, :-1]) / 2)
    painter.drawImage(bar, picture(scale.rgba(middles)))


def draw_scale_key(painter: QPainter, box: QRectF, scale: ColourScale, unit: str) -> None:
    """The colours that are in use, with their limits, in a box about 28 pixels high."""
    signs = (-1, 1) if scale.signed else (1,)
    gap, after = 10, painter.fontMetrics().horizontalAdvance(unit) + 6
    width = min((box.width() - after - 16) / len(signs) - gap, 130)
    left = box.center().x() - ((width + gap) * len(signs) - gap + after) / 2
    painter.setPen(pen("text"))
    for sign in signs:
        bar = QRectF(left, box.top() + 2, width, 8)
        ends = np.sort(sign * np.array(scale.ends))
        draw_colours(painter, bar, scale, ends)
        painter.setPen(pen("faint", 0.6))  # The palest colours would vanish into white.
        painter.drawRect(bar)
        painter.setPen(pen("text"))
        write(painter, bar.left(), bar.bottom() + 9, scale.label(ends[0]), Align.AlignLeft)
        write(painter, bar.right(), bar.bottom() + 9, scale.label(ends[1]), Align.AlignRight)
        left += width + gap
    write(painter, left - gap + 6, box.top() + 6, unit, Align.AlignLeft)
