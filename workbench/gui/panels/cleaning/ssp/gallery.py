"""A card for each projection: its switch, its field map, its variance and what it costs."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QPainter, QResizeEvent
from PySide6.QtWidgets import QCheckBox

from workbench.core.cleaning.ssp.cost import Loss
from workbench.core.data import Array, Projection
from workbench.core.data.operators import variance_of
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import menu_text, tooltip
from workbench.gui.views.canvas import Align, Canvas, pen, write
from workbench.gui.views.colours import FieldScale, diverging, picture, sequential
from workbench.gui.views.export import Numbers
from workbench.gui.views.maps.painting import SMOOTH, MapPainter, SensorMap

_WIDTH, _HEIGHT, _KEY, _LINE = 184, 262, 40, 21
_SCALE = FieldScale(0.2, 5)


@dataclass(frozen=True)
class Pattern:
    """A projection's `values` (y, x) on a `map`, relative to their peak; None without a map.

    They are the planar gradient's amplitude if `gradient`, and otherwise the outward field.
    """

    channels: str
    loss: Loss | None
    map: SensorMap | None = None
    values: Array | None = None
    gradient: bool = False


@dataclass(frozen=True)
class Card:
    """`key` names the projection in the recording, and is None until it is added to that."""

    projection: Projection
    key: str | None
    pattern: Pattern

    @property
    def title(self) -> str:
        return self.key or self.projection.name

    @property
    def is_on(self) -> bool:
        return self.key is not None and self.projection.enabled

    @property
    def shares(self) -> tuple[float | None, ...]:
        return variance_of(self.projection), *(self.pattern.loss or (None, None))


class Gallery(Canvas):
    """`switched` gives a card and whether it is wanted on."""

    switched = Signal(object, bool)

    def __init__(self) -> None:
        super().__init__("Projections")
        self.cards: list[Card] = []
        self.switches: list[QCheckBox] = []
        self.setMinimumWidth(_WIDTH)
        self.setToolTip(
            tooltip(
                "Variance: the vector's share of the interference that it was made from.\n"
                "Brain: the share of a cortical dipole's signal power that it would remove from "
                "these channels, on average and at the worst place."
            )
        )

    def show_cards(self, cards: list[Card]) -> None:
        self.cards = cards
        while len(self.switches) < len(cards):
            switch = QCheckBox(self)
            switch.clicked.connect(partial(self._clicked, len(self.switches)))
            self.switches.append(switch)
        for place, switch in enumerate(self.switches):
            switch.setVisible(place < len(cards))
        self.show_states()
        self._arrange()
        self.say("" if cards else "This recording has no projections.")

    def _clicked(self, place: int, *_state: bool) -> None:
        self.switched.emit(self.cards[place], self.switches[place].isChecked())

    def show_states(self) -> None:
        for card, switch in zip(self.cards, self.switches, strict=False):
            fixed = card.projection.applied
            switch.setChecked(card.is_on)
            switch.setEnabled(not fixed)
            why = "The samples lack it already." if fixed else "Tick to project it out."
            switch.setToolTip(tooltip(f"{card.title}\n{why}"))

    @property
    def _columns(self) -> int:
        return max((self.width() - 8) // _WIDTH, 1)

    def cell(self, place: int) -> QRectF:
        row, column = divmod(place, self._columns)
        width = (self.width() - 8) / self._columns
        return QRectF(8 + column * width, _KEY + row * _HEIGHT, width - 8, _HEIGHT - 8)

    def map_box(self, place: int) -> QRectF:
        return self.cell(place).adjusted(20, 58, -20, -3 * _LINE - 10)

    def _arrange(self) -> None:
        for place, (card, switch) in enumerate(zip(self.cards, self.switches, strict=False)):
            cell = self.cell(place).toRect()
            switch.setGeometry(cell.left() + 8, cell.top() + 4, cell.width() - 14, 22)
            switch.setText(menu_text(self._fitted(card.title, cell.width() - 42)))
        self.setMinimumHeight(_KEY + _HEIGHT * -(-len(self.cards) // self._columns))

    def _fitted(self, text: str, width: float) -> str:
        return self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, int(width))

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def draw(self, painter: QPainter, vector: bool) -> None:
        painter.setRenderHints(SMOOTH)
        self._draw_keys(painter)
        for place, card in enumerate(self.cards):
            cell = self.cell(place)
            self._draw_map(painter, card.pattern, self.map_box(place))
            painter.setPen(pen("accent", 1.5) if card.is_on else pen(theme.colour("faint", 0.6)))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawRoundedRect(cell, 5, 5)
            painter.setPen(pen("muted"))
            write(painter, cell.left() + 9, cell.top() + 35, card.pattern.channels, Align.AlignLeft)
            if vector:  # The switches are widgets, which an SVG does not hold.
                painter.setPen(pen("text"))
                title = self._fitted(card.title, cell.width() - 18)
                write(painter, cell.left() + 9, cell.top() + 15, title, Align.AlignLeft)
            self._draw_shares(painter, card, cell)

    def _draw_keys(self, painter: QPainter) -> None:
        keys = [
            (diverging(np.linspace(-1, 1, 128)[None]), "in", "field, % of peak", "out"),
            (sequential(np.linspace(0, 1, 128)[None]), "0", "gradient, % of peak", "100"),
        ]
        width = min(self.width() / 2 - 24, 220)
        for place, (colours, low, title, high) in enumerate(keys):
            bar = QRectF(10 + place * (width + 28), 8, width, 8)
            painter.drawImage(bar, picture(colours))
            painter.setPen(pen("muted"))
            write(painter, bar.left(), 26, low, Align.AlignLeft)
            write(painter, bar.center().x(), 26, title)
            write(painter, bar.right(), 26, high, Align.AlignRight)

    def _draw_map(self, painter: QPainter, pattern: Pattern, box: QRectF) -> None:
        if pattern.map is None or pattern.values is None:
            painter.setPen(pen("muted"))
            write(painter, box.center().x(), box.center().y(), "No field map")
            return
        placed = MapPainter(pattern.map, box)
        placed.field(painter, pattern.values, _SCALE, pattern.gradient)
        placed.edge(painter)
        placed.sides(painter)

    def _draw_shares(self, painter: QPainter, card: Card, cell: QRectF) -> None:
        lines = [("Variance", "accent"), ("Brain, mean", "warning"), ("Brain, worst", "warning")]
        left, right = cell.left() + 9, cell.right() - 9
        for line, ((title, colour), share) in enumerate(zip(lines, card.shares, strict=True)):
            y = cell.bottom() - (3 - line) * _LINE + 3
            painter.setPen(pen("muted"))
            write(painter, left, y, title, Align.AlignLeft)
            painter.setPen(pen("muted" if share is None else "text"))
            text = "unknown" if share is None else f"{100 * share:.1f} %"
            write(painter, right, y, text, Align.AlignRight)
            for part, fill in [(1, theme.colour("faint", 0.25)), (share, theme.colour(colour))]:
                painter.fillRect(QRectF(left, y + 8, (part or 0) * (right - left), 3), fill)

    def numbers(self) -> Numbers:
        titles = ["projection", "on", "variance (%)", "brain, mean (%)", "brain, worst (%)"]
        return [*titles, "vector", "channel", "weight"], [
            [card.title, int(card.is_on), *(s and 100 * s for s in card.shares), number, *pair]
            for card in self.cards
            for number, vector in enumerate(card.projection.vectors.tolist(), start=1)
            for pair in zip(card.projection.channels, vector, strict=True)
        ]
