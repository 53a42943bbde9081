"""The colours of values over time and frequency, and their key."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QImage, QPainter

from workbench.core.data import Array
from workbench.gui.views.canvas import Align, pen, ticks, write
from workbench.gui.views.colours import diverging, picture, sequential
from workbench.gui.views.cortex.colour_scale import spelt

_SHADES = 255


@cache
def _table(signed: bool) -> Array:
    shares = np.linspace(0, 1, _SHADES)
    colours = diverging(2 * shares - 1) if signed else sequential(shares)
    return np.vstack([colours, np.zeros((1, 4), np.uint8)])


@dataclass(frozen=True)
class PlaneScale:
    """Viridis from `low` to `high`; if `signed`, blue to red, with white at `neutral`."""

    low: float
    high: float
    signed: bool = False
    neutral: float = 0.0

    @classmethod
    def covering(
        cls, values: Array, signed: bool, neutral: float = 0.0, percentile: float = 100
    ) -> "PlaneScale":
        """`neutral` is the value that means no change."""
        sizes = np.abs(values[np.isfinite(values)] - neutral)
        reach = (float(np.percentile(sizes, percentile)) if sizes.size else 0.0) or 1.0
        return cls(neutral - reach * signed, neutral + reach, signed, neutral)

    def down_to(self, least: float) -> "PlaneScale":
        """For values that cannot be below `least`: the blues end there."""
        return replace(self, low=max(self.low, least))

    def rgba(self, values: Array) -> Array:
        """Bytes (..., 4), clear for NaN."""
        stops = [self.low, self.neutral, self.high] if self.signed else [self.low, self.high]
        shares = np.interp(np.nan_to_num(values), stops, np.linspace(0, 1, len(stops)))
        shades = (shares * (_SHADES - 1) + 0.5).astype(np.intp)
        return _table(self.signed).take(np.where(np.isnan(values), _SHADES, shades), axis=0)

    def image(self, values: Array, strong: Array | None = None) -> QImage:
        """Of `values` (frequencies, times), with the lowest frequency at the bottom; pale outside
        `strong`."""
        rgba = self.rgba(values)
        if strong is not None:
            rgba[~strong, 3] //= 4
        return picture(rgba[::-1])

    def draw_upright(self, painter: QPainter, bar: QRectF) -> None:
        painter.drawImage(bar, self.image(np.linspace(self.low, self.high, 128)[:, None]))
        painter.setPen(pen("muted"))
        for tick in ticks(self.low, self.high, max(bar.height() / 26, 2.5)):
            y = float(np.interp(tick, [self.low, self.high], [bar.bottom(), bar.top()]))
            write(painter, bar.right() + 3, y, spelt(tick), Align.AlignLeft)

    def draw_level(self, painter: QPainter, bar: QRectF, unit: str) -> None:
        """A bar on its side, with its limits at its ends."""
        painter.drawImage(bar, self.image(np.linspace(self.low, self.high, 128)[None]))
        painter.setPen(pen("muted"))
        y = bar.center().y()
        write(painter, bar.left() - 4, y, spelt(self.low), Align.AlignRight)
        write(painter, bar.right() + 4, y, f"{spelt(self.high)} {unit}", Align.AlignLeft)


def clear_of_edges(times: Array, edges: Array) -> Array:
    """Where (frequencies, times) the wavelet, `edges` seconds to each side, is within the trial."""
    return np.minimum(times - times[0], times[-1] - times) >= edges[:, None] - 1e-9
