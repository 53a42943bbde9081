"""Where a view puts its words, to find those that overprint others or run off the figure."""

from itertools import combinations
from unittest.mock import patch

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QFontMetricsF

from workbench.gui.views.export import press
from workbench.gui.views.export.files import image_of


def words_of(exporter, paper):
    """Each text of the figure with the box of its ink, and the box of the whole figure."""
    found, sheet, usual = [], QRectF(), press._Relay.drawTextItem

    def noting(engine, place, item):
        painter = engine.painter()
        sheet.setRect(0, 0, painter.device().width(), painter.device().height())
        ink = QFontMetricsF(item.font()).tightBoundingRect(item.text()).translated(place)
        if item.text().strip() and painter.pen().style() != Qt.PenStyle.NoPen:
            found.append((item.text(), painter.deviceTransform().mapRect(ink)))
        usual(engine, place, item)

    with patch.object(press._Relay, "drawTextItem", noting):
        image_of(exporter, paper)
    return found, sheet


def spoilt_words(exporter, paper):
    found, sheet = words_of(exporter, paper)
    inner = [(text, box.adjusted(0.6, 0.6, -0.6, -0.6)) for text, box in found]
    clashes = [(a, b) for (a, one), (b, other) in combinations(inner, 2) if one.intersects(other)]
    return clashes + [(text,) for text, box in inner if not sheet.contains(box)]
