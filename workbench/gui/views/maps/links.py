"""Links between sensors or sources, on a head seen from above."""

from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, pen, small_font, write
from workbench.gui.views.export import Numbers
from workbench.gui.views.export.paper import paper_in_hand
from workbench.gui.views.time_frequency.scale import PlaneScale

_MOST_NAMED, _MOST_LINES, _REACH = 8, 28, 7
_SAME_PLACE = 0.03


def _set_apart(places: Array) -> Array:
    """Signals at one place, such as a triplet, stand around it; those with none in a row below."""
    unknown = np.isnan(places).any(axis=1)
    places, count = places.copy(), int(unknown.sum())
    places[unknown] = np.c_[np.linspace(-1, 1, count + 2)[1:-1], np.full(count, -1.06)]
    leaders = (np.linalg.norm(places[:, None] - places, axis=2) < _SAME_PLACE).argmax(axis=1)
    reach = 0.065 if len(places) <= 40 else 0.038
    for leader in np.flatnonzero(np.bincount(leaders) > 1):
        rows = np.flatnonzero(leaders == leader)
        angles = 2 * np.pi * np.arange(len(rows)) / len(rows)
        places[rows] += reach * np.c_[np.sin(angles), np.cos(angles)]
    return places


class Links(Canvas):
    """The nose is up, so the subject's left is on the left. A click gives the row of a pair.

    Significant links are solid. Of many, only the strongest significant ones are lines; from a
    seed, each partner's dot has its link's colour.
    """

    chosen = Signal(int)

    def __init__(self) -> None:
        super().__init__("Links")
        self.names: Sequence[str] = ()
        self.places: Array = np.zeros((0, 2))
        self.pairs: Array = np.zeros((0, 2), int)
        self.values: Array = np.zeros(0)
        self.significant: Array = np.zeros(0, bool)
        self.scale, self.title, self.unit, self.pair = PlaneScale(0, 1), "", "", 0
        self.setMinimumSize(190, 190)
        self.exporter.colouring = lambda: self.scale.colouring(self.unit)
        self.exporter.height_for = lambda width: width + 28

    def set_signals(self, names: Sequence[str], places: Array, pairs: Array) -> None:
        """`places` (k, 2) are on a head of radius 1, x to the right and y forward."""
        self.names, self.places, self.pairs, self.pair = names, _set_apart(places), pairs, 0
        self.values, self.significant = np.zeros(len(pairs)), np.zeros(len(pairs), bool)

    def show_links(
        self, values: Array, significant: Array, pair: int, scale: PlaneScale, title: str, unit: str
    ) -> None:
        self.values, self.significant, self.pair = values, significant, pair
        self.scale, self.title, self.unit = scale, title, unit
        self.update()

    @property
    def _has_seed(self) -> bool:
        return not np.ptp(self.pairs[:, 0])

    def _head(self) -> tuple[QPointF, float]:
        box = QRectF(self.rect()).adjusted(18, 32, -18, -32)
        return box.center(), max(min(box.width(), box.height()) / 2, 1)

    def points(self) -> Array:
        """The signals (k, 2) in the widget."""
        centre, radius = self._head()
        return np.array(centre.toTuple()) + self.places * [radius, -radius]

    def lines(self) -> Array:
        """The rows of the pairs that are drawn, the one on top last."""
        order = np.lexsort((np.abs(self.values), self.significant))
        if len(order) > _MOST_LINES:
            order = order[self.significant[order]][-_MOST_LINES:]
        if paper_in_hand():  # A figure has no chosen link.
            return order
        return np.r_[order[order != self.pair], self.pair]

    def draw(self, painter: QPainter, vector: bool) -> None:
        if not len(self.pairs):
            return
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self._draw_head(painter)
        points = [QPointF(*xy) for xy in self.points().tolist()]
        colours = [QColor(*each) for each in self.scale.printed().rgba(self.values).tolist()]
        many = len(points) > 40
        for row in self.lines().tolist():
            line, solid = QLineF(*(points[each] for each in self.pairs[row])), self.significant[row]
            width = (1.4 if many else 3.0) if solid else 1.2
            marked = row == self.pair and not vector
            if solid or marked:
                painter.setPen(pen("cursor" if marked else "faint", width + 1 + 2 * marked))
                painter.drawLine(line)
            painter.setPen(pen(colours[row], width, dashed=not solid))
            painter.drawLine(line)
        own = dict(zip(self.pairs[:, 1].tolist(), colours, strict=True)) if self._has_seed else {}
        size = float(np.clip(self._head()[1] * (0.031 if many else 0.05), 2, 6))
        ends = [] if vector else self.pairs[self.pair].tolist()
        for signal in [*range(len(points)), *ends]:
            painter.setPen(pen("cursor", 1.8) if signal in ends else pen("faint", 0.6))
            painter.setBrush(own.get(signal, theme.colour("text")))
            painter.drawEllipse(points[signal], *[size + (signal in ends)] * 2)
        seed = [int(self.pairs[0, 0])] * self._has_seed
        few = range(len(points) * (len(points) <= _MOST_NAMED))
        self._draw_names(painter, points, [*ends, *few, *seed])

    def _draw_head(self, painter: QPainter) -> None:
        centre, radius = self._head()
        x, y, metrics = centre.x(), centre.y(), painter.fontMetrics()
        painter.setPen(pen("muted", 1.2))
        painter.drawEllipse(centre, radius, radius)
        painter.drawPolyline(
            [QPointF(x + dx, y - radius - dy) for dx, dy in [(-8, 0), (0, 10), (8, 0)]]
        )
        width = float(np.clip(self.width() - 100 - metrics.horizontalAdvance(self.unit), 40, 140))
        left = x - (width + metrics.horizontalAdvance(self.unit)) / 2
        self.scale.printed().draw_level(painter, QRectF(left, y + radius + 18, width, 8), self.unit)
        painter.setPen(pen("text"))
        write(painter, x, 11, self.title)
        painter.setFont(small_font(self, bold=True))
        write(painter, x - radius - 9, y, "L")
        write(painter, x + radius + 9, y, "R")
        painter.setFont(small_font(self))

    def _draw_names(self, painter: QPainter, points: list[QPointF], signals: list[int]) -> None:
        """Each goes above or below its dot, wherever it covers no other name or dot."""
        metrics = painter.fontMetrics()
        taken = [
            QRectF(points[each] - QPointF(4, 4), points[each] + QPointF(4, 4)) for each in signals
        ]
        for signal in dict.fromkeys(signals):
            text = metrics.elidedText(self.names[signal], Qt.TextElideMode.ElideMiddle, 120)
            width, height, at = (
                metrics.horizontalAdvance(text) + 4,
                metrics.height(),
                points[signal],
            )
            left = float(np.clip(at.x() - width / 2, 0, self.width() - width))
            for top in (at.y() - height - 7, at.y() + 7, at.y() - 2 * height - 7):
                box = QRectF(left, top, width, height)
                if not any(box.intersects(other) for other in taken):
                    painter.fillRect(box, theme.colour("base", 0.8))
                    painter.setPen(pen("text"))
                    painter.drawText(box, Align.AlignCenter, text)
                    taken.append(box)
                    break

    def pair_at(self, point: QPointF) -> int | None:
        """A dot stands for its link from the seed, or else for its strongest."""
        points, at = self.points(), np.array(point.toTuple())
        distances = np.linalg.norm(points - at, axis=1)
        if distances.min() <= _REACH:
            rows = np.flatnonzero((self.pairs == distances.argmin()).any(axis=1))
            return int(rows[np.abs(self.values[rows]).argmax()])
        rows = self.lines()
        tails, tips = points[self.pairs[rows].T]
        spans = tips - tails
        along = np.vecdot(at - tails, spans) / np.maximum(np.vecdot(spans, spans), 1e-9)
        distances = np.linalg.norm(tails + along.clip(0, 1)[:, None] * spans - at, axis=1)
        return int(rows[distances.argmin()]) if distances.min() <= _REACH else None

    def mousePressEvent(self, event: QMouseEvent) -> None:
        clicked = event.button() == Qt.MouseButton.LeftButton and len(self.pairs)
        if clicked and (row := self.pair_at(event.position())) is not None:
            self.chosen.emit(row)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        text = ""
        if len(self.pairs) and (row := self.pair_at(event.position())) is not None:
            ends = " ↔ ".join(self.names[each] for each in self.pairs[row])
            text = f"{ends}\n{self.unit} {self.values[row]:.2f}"
            text += ", significant" * bool(self.significant[row])
        QToolTip.showText(event.globalPosition().toPoint(), tooltip(text), self)

    def numbers(self) -> Numbers:
        rows = zip(self.pairs, self.values.tolist(), self.significant.tolist(), strict=True)
        return ["first", "second", f"{self.unit} at {self.title}", "significant"], [
            (self.names[first], self.names[second], value, int(found))
            for (first, second), value, found in rows
        ]
