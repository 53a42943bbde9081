"""The colours of values over time and frequency, and their key."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from PySide6.QtCore import QLineF, QRectF
from PySide6.QtGui import QImage, QPainter

from workbench.core.data import Array
from workbench.core.data.power_change import (
    change_label,
    change_ticks,
    fair_limits,
    from_doublings,
    is_change,
    to_doublings,
)
from workbench.gui.views.canvas import Align, pen, ticks, write
from workbench.gui.views.colours import picture, shades
from workbench.gui.views.cortex.colour_scale import spelt
from workbench.gui.views.export.paper import Colouring, chosen_limits

_SHADES = 255


@dataclass(frozen=True)
class PlaneScale:
    """Viridis from `low` to `high`; if `signed`, blue to red, with white at `neutral`.

    `change` is the unit of a change of power. Its colours then go by factors, so that a halving
    and a doubling are equally deep.
    """

    low: float
    high: float
    signed: bool = False
    neutral: float = 0.0
    change: str = ""

    @classmethod
    def covering(
        cls, values: Array, signed: bool, percentile: float = 100, unit: str = ""
    ) -> "PlaneScale":
        """Return the scale that holds that `percentile` of `values`, fairly if they are changes."""
        if is_change(values, unit, signed):
            neutral = float(from_doublings(0, unit))
            return cls(*fair_limits(values, unit, percentile), True, neutral, unit)
        sizes = np.abs(values[np.isfinite(values)])
        reach = (float(np.percentile(sizes, percentile)) if sizes.size else 0.0) or 1.0
        return cls(-reach if signed else 0.0, reach, signed)

    def printed(self) -> "PlaneScale":
        """Return this scale, with the limits of the figure that is being drawn if it has any."""
        low, high = chosen_limits() or (self.low, self.high)
        return replace(self, low=low, high=high)

    def colouring(self, unit: str = "") -> Colouring:
        """Return the scale for a view's `exporter.colouring`."""
        floor = float(from_doublings(-np.inf, self.change)) if self.change else -np.inf
        neutral = self.neutral if self.signed else None
        return Colouring(self.low, self.high, unit, self.signed, neutral=neutral, floor=floor)

    def places(self, values: ArrayLike) -> Array:
        """Return `values` on the axis along which the colours are even."""
        values = np.asarray(values)
        return to_doublings(values, self.change) if self.change else values

    def along(self, values: ArrayLike) -> Array:
        """Return how far along the colour bar `values` lie, from 0 to 1."""
        return np.interp(self.places(values), self.places([self.low, self.high]), [0, 1])

    def ramp(self, count: int = 256) -> Array:
        """Return `count` values that are evenly spaced along the colour bar."""
        low, high = self.places([self.low, self.high])
        places = np.linspace(low, high, count)
        return from_doublings(places, self.change) if self.change else places

    def marks(self, most: float) -> Array:
        """Return about `most` round values for the colour bar."""
        if self.change:
            return change_ticks(self.low, self.high, self.change, most)
        return ticks(self.low, self.high, most)

    def label(self, value: float) -> str:
        """Return a value as the colour bar spells it."""
        return change_label(value, self.change) if self.change else spelt(value)

    def rgba(self, values: Array) -> Array:
        """Bytes (..., 4), clear for NaN."""
        stops = [self.low, self.neutral, self.high] if self.signed else [self.low, self.high]
        places = self.places(np.nan_to_num(values))
        shares = np.interp(places, self.places(stops), np.linspace(0, 1, len(stops)))
        rows = (shares * (_SHADES - 1) + 0.5).astype(np.intp)
        return shades(_SHADES, self.signed).take(np.where(np.isnan(values), _SHADES, rows), axis=0)

    def image(self, values: Array, strong: Array | None = None) -> QImage:
        """Of `values` (frequencies, times), with the lowest frequency at the bottom; pale outside
        `strong`."""
        rgba = self.rgba(values)
        if strong is not None:
            rgba[~strong, 3] //= 4
        return picture(rgba[::-1])

    def draw_upright(self, painter: QPainter, bar: QRectF) -> None:
        painter.drawImage(bar, self.image(self.ramp()[:, None]))
        painter.setPen(pen("muted"))
        for tick in self.marks(max(bar.height() / 26, 2.5)).tolist():
            y = bar.bottom() - float(self.along(tick)) * bar.height()
            painter.drawLine(QLineF(bar.right(), y, bar.right() + 2, y))
            write(painter, bar.right() + 4, y, self.label(tick), Align.AlignLeft)

    def draw_level(self, painter: QPainter, bar: QRectF, unit: str) -> None:
        """A bar on its side, with its limits at its ends."""
        painter.drawImage(bar, self.image(self.ramp()[None]))
        painter.setPen(pen("muted"))
        y = bar.center().y()
        write(painter, bar.left() - 4, y, self.label(self.low), Align.AlignRight)
        write(painter, bar.right() + 4, y, f"{self.label(self.high)} {unit}", Align.AlignLeft)


def clear_of_edges(times: Array, edges: Array) -> Array:
    """Where (frequencies, times) the wavelet, `edges` seconds to each side, is within the trial."""
    return np.minimum(times - times[0], times[-1] - times) >= edges[:, None] - 1e-9
