"""The steps of a study, drawn as a graph with a row for each."""

from textwrap import shorten

from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPainterPath

from workbench.core.messages import ranked_lines
from workbench.gui.desk.desk import Desk
from workbench.gui.history.lanes import Stop, lay_out
from workbench.gui.history.texts import one_line, settings, step_title, when
from workbench.gui.shell.tree import picture_of
from workbench.gui.toolkit.theme import icon, theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, pen, small_font
from workbench.gui.views.export import Numbers
from workbench.study.graph import Item

_WIDEST_LANE, _MARGIN, _BEND = 18.0, 18.0, 9.0
_MOVES: dict[int, int] = {
    Qt.Key.Key_Up: -1,
    Qt.Key.Key_Down: 1,
    Qt.Key.Key_PageUp: -12,
    Qt.Key.Key_PageDown: 12,
}


class StepGraph(Canvas):
    """A line leads from each result down to the steps that use it.

    The lines that lead to the chosen step, and those that lead on from it, stand out.
    """

    picked = Signal(object)
    opened = Signal(object)

    def __init__(self, desk: Desk) -> None:
        super().__init__("History")
        self._desk = desk
        self.stops: dict[int, Stop] = {}
        self.chosen: Item | None = None
        self._graph, self._lane_width = desk.graph, _WIDEST_LANE
        self._pitch = 2 * self.fontMetrics().height() + 6
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def refresh(self, chosen: Item | None) -> None:
        if self._graph is not self._desk.graph or not self.stops:
            self._graph, self.stops = self._desk.graph, lay_out(self._desk.graph)
        self.chosen = chosen
        self.setMinimumHeight(self._pitch * len(self.stops))
        self.say("" if self.stops else "There are no steps yet. Open a file to begin.")

    def centre(self, item: Item) -> QPointF:
        stop = self.stops[item.number]
        return QPointF(_MARGIN + stop.lane * self._lane_width, (stop.row + 0.5) * self._pitch)

    def _measure(self) -> float:
        """Share out the width, and return where the text begins."""
        lanes = max(stop.lane for stop in self.stops.values())
        self._lane_width = min(_WIDEST_LANE, 0.35 * self.width() / max(lanes, 1))
        return 2 * _MARGIN + lanes * self._lane_width

    def draw(self, painter: QPainter, vector: bool) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        left, graph, chosen = self._measure(), self._graph, self.chosen
        before = {each.number for each in graph.ancestry(chosen)} if chosen else set(self.stops)
        after = {each.number for each in [chosen, *graph.descendants(chosen)]} if chosen else set()
        for stop in self.stops.values():
            band = QRectF(0, stop.row * self._pitch, self.width(), self._pitch)
            if chosen and stop.item.number == chosen.number:
                painter.fillRect(band, theme.colour("selection"))
            elif stop.row % 2:
                painter.fillRect(band, theme.colour("window", 0.55))
        links = [(number, item) for item in graph for number in dict.fromkeys(item.sources)]
        for strong in (False, True):
            for number, user in links:
                if strong == (user.number in before or number in after):
                    self._draw_link(painter, self.stops[number], user, strong)
        related = before | after
        for stop in self.stops.values():
            self._draw_stop(painter, stop, stop.item.number in related)
            self._draw_text(painter, stop.item, left)

    def _draw_link(self, painter: QPainter, source: Stop, user: Item, strong: bool) -> None:
        start, end = self.centre(source.item), self.centre(user)
        path = QPainterPath(start)
        if start.x() != end.x():
            turn = _BEND if end.x() > start.x() else -_BEND
            path.lineTo(start.x(), end.y() - _BEND)
            path.quadTo(start.x(), end.y(), start.x() + turn, end.y())
        path.lineTo(end)
        colour = theme.series(source.lane)
        painter.strokePath(path, pen(colour if strong else _paled(colour), 2.2 if strong else 1.4))

    def _draw_stop(self, painter: QPainter, stop: Stop, strong: bool) -> None:
        """A ring for an adjustment, a disc for any other result."""
        colour = _paled(theme.series(stop.lane), 1.0 if strong else 0.6)
        painter.setPen(pen(colour, 2))
        painter.setBrush(theme.colour("base") if stop.item.adjusts else colour)
        painter.drawEllipse(self.centre(stop.item), 4.5, 4.5)

    def _draw_text(self, painter: QPainter, item: Item, left: float) -> None:
        middle, stale = self.centre(item).y(), self._desk.is_stale(item)
        line = self.fontMetrics().height()
        picture = icon(picture_of(item), "muted" if item.adjusts else "accent")
        painter.drawPixmap(round(left), round(middle - 9), picture.pixmap(18, 18))
        left += 26

        def put(text: str, role: str, top: float, right: float, align: Align) -> float:
            """Returns where the text begins if it is set to the right."""
            metrics = painter.fontMetrics()
            text = metrics.elidedText(
                one_line(text), Qt.TextElideMode.ElideRight, int(right - left)
            )
            painter.setPen(theme.colour(role))
            painter.drawText(
                QRectF(left, top, right - left, line), align | Align.AlignVCenter, text
            )
            return right - metrics.horizontalAdvance(text)

        painter.setFont(small_font(self))
        edge = put(when(item.created), "muted", middle, self.width() - 10, Align.AlignRight)
        edge = min(
            edge, put(item.author, "muted", middle - line, self.width() - 10, Align.AlignRight)
        )
        edge -= 12
        if stale or item.doubts:
            edge = _draw_badge(painter, "stale" if stale else "warning", edge, middle, stale) - 8
        detail = "  ·  ".join([step_title(item), *settings(item, only_chosen=True)])
        put(detail, "muted", middle, edge, Align.AlignLeft)
        painter.setFont(self.font())
        put(item.label, "warning" if stale else "text", middle - line, edge, Align.AlignLeft)

    def numbers(self) -> Numbers:
        titles = [
            "Number",
            "Result",
            "Step",
            "Version",
            "Inputs",
            "Parameters",
            "Author",
            "Time",
            "State",
            "Warnings",
            "Notes",
        ]
        return titles, [
            (
                item.number,
                item.label,
                item.step,
                item.version,
                " ".join(map(str, item.sources)),
                "; ".join(settings(item)),
                item.author,
                item.created,
                "stale" if self._desk.is_stale(item) else "up to date",
                " ".join(item.doubts),
                " ".join(item.notes),
            )
            for item in (stop.item for stop in self.stops.values())
        ]

    def item_at(self, y: float) -> Item | None:
        return next((s.item for s in self.stops.values() if s.row == y // self._pitch), None)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if item := self.item_at(event.position().y()):
            self.picked.emit(item)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if item := self.item_at(event.position().y()):
            self.opened.emit(item)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        item = self.item_at(event.position().y())
        lines = [item.label, *settings(item), *ranked_lines(item.warnings)] if item else []
        self.setToolTip(tooltip("\n".join(shorten(line, 200) for line in lines)))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if not (self.stops and event.key() in _MOVES):
            super().keyPressEvent(event)
            return
        row = self.stops[self.chosen.number].row + _MOVES[event.key()] if self.chosen else 0
        self.picked.emit(self.item_at(min(max(row, 0), len(self.stops) - 1) * self._pitch))


def _paled(colour: QColor, share: float = 0.35) -> QColor:
    """Opaque, since links overlap along their lane."""
    base = theme.colour("base")
    return QColor.fromRgbF(
        share * colour.redF() + (1 - share) * base.redF(),
        share * colour.greenF() + (1 - share) * base.greenF(),
        share * colour.blueF() + (1 - share) * base.blueF(),
    )


def _draw_badge(painter: QPainter, text: str, right: float, middle: float, solid: bool) -> float:
    metrics = painter.fontMetrics()
    width, height = metrics.horizontalAdvance(text) + 16, metrics.height() + 4
    box = QRectF(right - width, middle - height / 2, width, height)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(theme.colour("warning" if solid else "warning_base"))
    painter.drawRoundedRect(box, height / 2, height / 2)
    painter.setPen(theme.colour("base" if solid else "warning"))
    painter.drawText(box, Align.AlignCenter, text)
    return box.left()
