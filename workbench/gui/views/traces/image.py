"""Traces as each pixel column's minimum and maximum, so that no peak is lost at any zoom."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor, QImage, QPainter

from workbench.core.data import Array
from workbench.core.running.parallel import spread
from workbench.gui.views.canvas import pen, polylines


class Envelope:
    """`low` and `high` (rows, columns) over the sample positions from `left` to `right`."""

    def __init__(self, rows: int, left: float, right: float, columns: int) -> None:
        self.left, self.right = float(left), float(right)
        self.low, self.high = np.full((rows, columns), np.inf), np.full((rows, columns), -np.inf)

    def add(self, data: Array, first: int) -> "Envelope":
        """Take in samples (rows, n) that begin at sample `first`. Blocks should share one."""
        from workbench.gui.views.traces.kernels import extend_envelope

        data, step = np.ascontiguousarray(data, float), (self.right - self.left) / self.low.shape[1]
        spread(
            lambda rows: extend_envelope(
                data[rows], self.left - first, step, self.low[rows], self.high[rows]
            ),
            len(data),
            16,
        )
        return self


@dataclass(frozen=True)
class TraceLayout:
    """A value of row r is drawn at y = middles[r] - gains[r] * (value - levels[r]), in pixels,
    at most `reach` from the middle, in `colours[r]` (0xAARRGGBB). Later rows cover earlier ones."""

    levels: Array
    gains: Array
    middles: Array
    colours: Array
    reach: float = 1e6


def trace_image(
    envelope: Envelope, place: TraceLayout, height: int, background: QColor | QImage, ratio: float
) -> QImage:
    """The traces on `background`, with `ratio` device pixels to each of `height` pixels."""
    from workbench.gui.views.traces.kernels import paint_envelope

    columns, rows = envelope.low.shape[1], max(round(height * ratio), 1)
    if isinstance(background, QImage):
        image = background
    else:
        image = QImage(columns, rows, QImage.Format.Format_RGB32)
        image.fill(background)
    paint_envelope(
        envelope.low,
        envelope.high,
        np.array(place.levels, float),
        place.gains * float(ratio),
        place.middles * float(ratio),
        float(place.reach * ratio),
        np.array(place.colours, np.uint32),
        float(ratio),
        np.frombuffer(image.bits(), np.uint32).reshape(rows, columns),
    )
    image.setDevicePixelRatio(ratio)
    return image


def draw_trace_lines(
    painter: QPainter, envelope: Envelope, place: TraceLayout, box: QRectF
) -> None:
    """The same traces as lines, for a figure."""
    x = np.linspace(box.left(), box.right(), envelope.low.shape[1]).repeat(2)
    for row, extremes in enumerate(np.stack([envelope.low, envelope.high], axis=2)):
        values = np.where(np.isfinite(extremes), extremes, np.nan).ravel() - place.levels[row]
        y = (
            box.top()
            + place.middles[row]
            - np.clip(place.gains[row] * values, -place.reach, place.reach)
        )
        painter.strokePath(
            polylines(x, np.clip(y, box.top(), box.bottom())),
            pen(QColor.fromRgba(int(place.colours[row])), 0.7),
        )
