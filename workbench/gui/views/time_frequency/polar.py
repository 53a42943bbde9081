"""A histogram of phases around a circle."""

from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QMouseEvent, QPainter
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, pen, round_step, write
from workbench.gui.views.export import Numbers

_BINS, _WIDTH = 18, 20
_CENTRES = np.arange(_BINS) * _WIDTH
_LINE = 15


class PolarHistogram(Canvas):
    """0° is to the right, and angles rise anticlockwise.

    A wedge's area is its share of the trials. The needle is the mean phasor, with the rim at 1.
    """

    def __init__(self) -> None:
        super().__init__("Phase differences")
        self.title = ""
        self.captions: list[str] = []
        self.names: Sequence[str] = ()
        self.places: Sequence[int] = (0, 1)  # Those of the names, in the series of colours.
        self.counts: Array = np.zeros((0, _BINS), int)
        self.means: Array = np.zeros(0, complex)
        self.setMinimumSize(170, 170)

    def show_phases(
        self, title: str, names: Sequence[str], phases: Sequence[Array], captions: list[str]
    ) -> None:
        """For each of `names`, its `phases` (trials,) in radians and a caption."""
        bins = [np.floor(np.degrees(each) / _WIDTH + 0.5).astype(int) % _BINS for each in phases]
        self.counts = np.array([np.bincount(each, minlength=_BINS) for each in bins])
        self.means = np.array([np.exp(1j * each).mean() for each in phases])
        self.title, self.names, self.captions = title, names, captions
        self.say("")

    def circle(self) -> tuple[QPointF, float]:
        box = QRectF(self.rect()).adjusted(36, 38, -36, -20 - _LINE * len(self.captions))
        return box.center(), max(min(box.width(), box.height()) / 2, 1)

    def _at(self, phasor: complex) -> QPointF:
        centre, radius = self.circle()
        return centre + QPointF(phasor.real, -phasor.imag) * radius

    def draw(self, painter: QPainter, vector: bool) -> None:
        if not len(self.counts):
            return
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        centre, radius = self.circle()
        shares = 100 * self.counts / self.counts.sum(axis=1, keepdims=True)
        rim = min(round_step(max(shares.max(), 15)), 100)
        painter.setPen(pen("border"))
        for ring in (radius, radius / 2):
            painter.drawEllipse(centre, ring, ring)
        for turn in (1, 1j):
            painter.drawLine(QLineF(self._at(-turn), self._at(turn)))
        for place, each in zip(self.places, shares, strict=False):
            painter.setPen(pen(theme.series(place)))
            painter.setBrush(theme.series(place, 0.45))
            for angle, reach in zip(_CENTRES, radius * np.sqrt(each / rim), strict=True):
                box = QRectF(centre.x() - reach, centre.y() - reach, 2 * reach, 2 * reach)
                painter.drawPie(box, int(angle - _WIDTH // 2) * 16, _WIDTH * 16)
        for place, mean in zip(self.places, self.means, strict=False):
            painter.setPen(pen("text" if len(self.means) == 1 else theme.series(place), 2.2))
            painter.drawLine(QLineF(centre, self._at(mean)))
            painter.drawEllipse(self._at(mean), 2, 2)
        self._draw_text(painter, centre, radius, rim)

    def _draw_text(self, painter: QPainter, centre: QPointF, radius: float, rim: float) -> None:
        def line(y: float, text: str) -> None:
            elide, room = Qt.TextElideMode.ElideRight, self.width() - 6
            write(painter, centre.x(), y, painter.fontMetrics().elidedText(text, elide, room))

        x, y = centre.x(), centre.y()
        painter.setPen(pen("muted"))
        write(painter, x + radius + 4, y, "0°", Align.AlignLeft)
        write(painter, x - radius - 4, y, "180°", Align.AlignRight)
        write(painter, x, y - radius - 8, "90°")
        write(painter, x, y + radius + 9, "−90°")
        write(painter, x - 0.74 * radius, y - 0.74 * radius - 5, f"{rim:g}%", Align.AlignRight)
        painter.setPen(pen("text"))
        line(11, self.title)
        for number, caption in enumerate(self.captions):
            coloured = len(self.means) > 1 and number < len(self.means)
            painter.setPen(pen(theme.series(self.places[number]) if coloured else "text"))
            line(y + radius + 26 + _LINE * number, caption)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        centre, radius = self.circle()
        offset, text = event.position() - centre, "\n".join([self.title, *self.captions])
        if np.hypot(offset.x(), offset.y()) < radius:
            place = round(np.degrees(np.arctan2(-offset.y(), offset.x())) / _WIDTH) % _BINS
            text = "\n".join(
                f"{name}: {counts[place]} trials within 10° of {_signed(_CENTRES)[place]}°"
                for name, counts in zip(self.names, self.counts, strict=True)
            )
        QToolTip.showText(event.globalPosition().toPoint(), tooltip(text), self)

    def numbers(self) -> Numbers:
        titles = ["phase difference (degrees)", *(f"{name} (trials)" for name in self.names)]
        return titles, sorted(np.vstack([_signed(_CENTRES), self.counts]).T.tolist())


def _signed(degrees: Array) -> Array:
    return 180 - (180 - degrees) % 360
