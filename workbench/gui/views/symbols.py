"""The findings' markers, as the slices and the lists draw them."""

from functools import lru_cache

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QIcon, QPainter, QPen, QPixmap

from workbench.core.data.symbols import edge_for, outline_of

_ICON = 48


def draw_symbol(
    painter: QPainter, centre: QPointF, colour: QColor, shape: str, radius: float, edge: str = ""
) -> None:
    """Draw a filled shape, edged so that it shows on any background."""
    painter.setPen(QPen(QColor(edge or edge_for(colour.name())), max(radius / 7, 1)))
    painter.setBrush(colour)
    painter.drawPolygon([centre + QPointF(x, -y) for x, y in (radius * outline_of(shape)).tolist()])


@lru_cache(64)
def symbol_icon(colour: str, shape: str) -> QIcon:
    """Return a finding's marker for a list."""
    picture = QPixmap(_ICON, _ICON)
    picture.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        draw_symbol(painter, QPointF(_ICON / 2, _ICON / 2), QColor(colour), shape, _ICON / 3.2)
    icon = QIcon(picture)
    icon.addPixmap(picture, QIcon.Mode.Selected)  # Untinted.
    return icon
