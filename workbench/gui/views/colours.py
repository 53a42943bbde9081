"""Colour maps, and the colour bar of field maps."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QImage, QPainter

from workbench.core.data import Array
from workbench.gui.views.canvas import Align, Canvas, pen, round_step, write
from workbench.gui.views.export import Numbers
from workbench.gui.views.export.figure import Key
from workbench.gui.views.export.paper import Colouring, chosen_limits, chosen_map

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


def named(name: str, shares: Array) -> Array:
    """RGBA bytes (..., 4) for `shares` from 0 to 1, in a colour map of matplotlib's."""
    from matplotlib import colormaps

    return np.asarray(colormaps[name](np.nan_to_num(shares).astype(float), bytes=True))


def diverging(values: Array) -> Array:
    """RGBA bytes (..., 4) for `values` from -1 to 1."""
    name, shares = chosen_map(is_diverging=True), (values + 1) / 2
    return named(name, shares) if name else mapped(_BLUE_RED, shares)


def sequential(values: Array) -> Array:
    """RGBA bytes (..., 4) for `values` from 0 to 1."""
    name = chosen_map(is_diverging=False)
    return named(name, values) if name else mapped(_VIRIDIS, values)


def shades(count: int, is_diverging: bool) -> Array:
    """RGBA bytes (count + 1, 4): a colour map from end to end, and then a clear colour."""
    return _shades(count, is_diverging, chosen_map(is_diverging))


@cache
def _shades(count: int, is_diverging: bool, _map_in_use: str) -> Array:
    shares = np.linspace(0, 1, count)
    colours = diverging(2 * shares - 1) if is_diverging else sequential(shares)
    return np.vstack([colours, np.zeros((1, 4), np.uint8)])


def picture(rgba: Array) -> QImage:
    """An image that owns a copy of `rgba` (height, width, 4)."""
    height, width, _ = rgba.shape
    return QImage(rgba.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


@dataclass(frozen=True)
class FieldScale:
    """Contours every `step` fT or µV, with `count` of them on each side of zero.

    The colours end at the last of them, or else at `reach`.
    """

    step: float
    count: int
    reach: float = 0.0

    @classmethod
    def covering(cls, peak: float, step: float | None = None) -> "FieldScale":
        step = step or round_step(peak / _MOST_CONTOURS)
        return cls(step, int(np.clip(np.ceil(np.nan_to_num(peak) / step), 1, 30)))

    @property
    def limit(self) -> float:
        return self.reach or self.step * self.count

    def printed(self) -> "FieldScale":
        """Return this scale, or the one that the figure being drawn asks for."""
        if not (limits := chosen_limits()):
            return self
        reach = limits[1]
        step = self.step if 2 <= reach / self.step <= 15 else round_step(reach / _MOST_CONTOURS)
        return FieldScale(step, int(reach / step + 1e-9), reach)

    def colouring(self, unit: str, is_diverging: bool = True) -> Colouring:
        return Colouring(None, self.limit, unit, is_diverging, ("", "Colours up to"))

    @property
    def levels(self) -> Array:
        return self.step * np.arange(-self.count, self.count + 1)


def draw_field_bar(
    painter: QPainter,
    box: QRectF,
    scale: FieldScale,
    unit: str = "fT",
    signs: str = "",
) -> None:
    """A colour bar with its labels, in a box about 40 pixels high."""
    signs = signs or ("negative in" if chosen_map(is_diverging=True) else "blue in, red out")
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


def range_key(title: str, low: float, high: float, unit: str) -> Key:
    """Return the key to `sequential` colours that run from `low` to `high`."""

    def draw(painter: QPainter, box: QRectF) -> None:
        bar = QRectF(box.left() + 6, box.top() + 19, box.width() - 12, 10)
        painter.drawImage(bar, picture(sequential(np.linspace(0, 1, 128)[None])))
        painter.setPen(pen("text"))
        write(painter, bar.left(), box.top() + 10, title, Align.AlignLeft)
        write(painter, bar.left(), box.top() + 39, f"{low:.3g}", Align.AlignLeft)
        write(painter, bar.right(), box.top() + 39, f"{high:.3g} {unit}", Align.AlignRight)

    return Key(48, draw)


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
        """Paint the bar. `vector` says that it goes to a figure."""
        self.as_key().draw(painter, QRectF(self.rect()))

    def as_key(self) -> Key:
        """Return the bar for a view's `exporter.key`, to stand below it in a figure."""
        return range_key(*self._range)

    def numbers(self) -> Numbers:
        """Return the titles and the row of the bar's range, for CSV."""
        return ["what", "lowest", "highest", "unit"], [self._range]
