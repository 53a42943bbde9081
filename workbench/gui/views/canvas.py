"""A view that paints itself, and the drawing helpers that such views share."""

import math
import re
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFont, QPainter, QPainterPath, QPaintEvent, QPen, QPixmap
from PySide6.QtWidgets import QSizePolicy, QWidget

from workbench.core.data import Array
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.export import Exporter, Numbers
from workbench.gui.views.export.paper import lettering, paper_in_hand

Align = Qt.AlignmentFlag
_HYPHEN_AS_MINUS = re.compile(r"^-(?=[\d.]+( |$))")


class Canvas(QWidget):
    """While `message` is set, it stands in for the picture."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.message = ""
        self.exporter = Exporter(
            self, name, self.numbers, lambda painter: self._paint(painter, True)
        )
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)

    def draw(self, painter: QPainter, vector: bool) -> None:
        """Paint the picture; for a figure if `vector`, so without cached images or a cursor."""
        raise NotImplementedError

    def numbers(self) -> Numbers:
        raise NotImplementedError

    def say(self, message: str) -> None:
        """Show a message in place of the drawing; "" shows the drawing again."""
        self.message = message
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            self._paint(painter, False)

    def _paint(self, painter: QPainter, vector: bool) -> None:
        painter.fillRect(self.rect(), theme.colour("base"))
        painter.setFont(small_font(self))
        if self.message:
            painter.setPen(theme.colour("muted"))
            flags = Align.AlignCenter.value | Qt.TextFlag.TextWordWrap.value
            painter.drawText(self.rect().adjusted(12, 4, -12, -4), flags, self.message)
        else:
            self.draw(painter, vector)


def small_font(widget: QWidget, bold: bool = False) -> QFont:
    font = lettering(widget)
    font.setBold(bold)
    return font


def pen(colour: QColor | str, width: float = 1.0, dashed: bool = False) -> QPen:
    """`colour` may be a role of the theme. The "cursor" leaves no mark on a figure."""
    if isinstance(colour, str) and colour == "cursor" and paper_in_hand():
        return QPen(Qt.PenStyle.NoPen)
    made = QPen(theme.colour(colour) if isinstance(colour, str) else colour, width)
    made.setStyle(Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)
    made.setCosmetic(width <= 1)  # Hairlines are much quicker to draw.
    return made


def write(
    painter: QPainter, x: float, y: float, text: str, align: Align = Align.AlignHCenter
) -> None:
    """One line of text, centred on `y`, with its left end, middle or right end at `x`."""
    shift = {Align.AlignLeft: 0, Align.AlignRight: 2000}.get(align, 1000)
    if paper_in_hand():
        text = _HYPHEN_AS_MINUS.sub("−", text)
    painter.drawText(QRectF(x - shift, y - 20, 2000, 40), align | Align.AlignVCenter, text)


def polylines(x: Array, y: Array) -> QPainterPath:
    """A line for each row of `x` and `y`, which broadcast together; NaN leaves a gap."""
    x, y = np.broadcast_arrays(np.atleast_2d(x), np.atleast_2d(y))
    finite = np.isfinite(x) & np.isfinite(y)
    joined = finite & np.roll(finite, -1, axis=1)
    joined[:, -1:] = False
    return pg.arrayToQPath(x[finite], y[finite], joined[finite], finiteCheck=False)


def draw_arrow(
    painter: QPainter, centre: Array, direction: Array, length: float, colour: QColor
) -> None:
    shape = [
        (-0.5, 0.06),
        (0.14, 0.06),
        (0.14, 0.19),
        (0.5, 0),
        (0.14, -0.19),
        (0.14, -0.06),
        (-0.5, -0.06),
    ]
    corners = centre + length * np.array(shape) @ [direction, direction[::-1] * [-1, 1]]
    painter.setPen(pen(QColor("black"), 0.8))
    painter.setBrush(colour)
    painter.drawPolygon([QPointF(*corner) for corner in corners])


def round_step(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is at least `least`."""
    if not (math.isfinite(least) and least > 0):
        return 1.0
    power = 10.0 ** math.floor(math.log10(least))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= least * (1 - 1e-9))


def ticks(low: float, high: float, most: float) -> Array:
    step = round_step((high - low) / max(most, 1))
    return np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step + 0.0


class Layer:
    """A part of a canvas that is drawn again only when its `state`, or the canvas, has changed."""

    def __init__(self, canvas: QWidget) -> None:
        self._canvas, self._picture = canvas, QPixmap()
        self._state: object = None

    def paint(
        self, painter: QPainter, state: object, draw: Callable[[QPainter], None], vector: bool
    ) -> None:
        """Covers the whole canvas, so it goes first."""
        if vector:
            draw(painter)
            return
        size, ratio = self._canvas.size(), self._canvas.devicePixelRatioF()
        if (state := (state, size, ratio, theme.name)) != self._state:
            self._state, self._picture = state, QPixmap(size * ratio)
            self._picture.setDevicePixelRatio(ratio)
            self._picture.fill(theme.colour("base"))
            with QPainter(self._picture) as own:
                own.setFont(painter.font())
                draw(own)
        painter.drawPixmap(0, 0, self._picture)
