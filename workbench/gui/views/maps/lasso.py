"""Choosing sensors on a flattened helmet, by a click or by drawing around them."""

import numpy as np
from PySide6.QtCore import QPointF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPolygonF

from workbench.core.data import Array
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import Canvas, pen

_SHORTEST_DRAG = 8


class LassoCanvas(Canvas):
    """`sites` lists the rows of the channels at each place. Shift or Ctrl adds to the selection."""

    rows_picked = Signal(object)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.sites: list[Array] = []
        self.selected: Array | None = None
        self._lasso: list[QPointF] = []

    def site_points(self) -> Array:
        """Where the sites are in the widget, (sites, 2)."""
        raise NotImplementedError

    def clicked(self, point: QPointF, adding: bool) -> None:
        site = self.site_at(point, 12)
        self.pick([] if site is None else [site], adding)

    def site_at(self, point: QPointF, reach: float) -> int | None:
        if not self.sites:
            return None
        distances = np.linalg.norm(self.site_points() - [point.x(), point.y()], axis=1)
        return int(distances.argmin()) if distances.min() < reach else None

    def is_selected(self, site: int) -> bool:
        return self.selected is not None and bool(np.isin(self.sites[site], self.selected).any())

    def pick(self, sites: list[int], adding: bool) -> None:
        rows = {int(row) for site in sites for row in self.sites[site]}
        before = set(self.selected.tolist()) if adding and self.selected is not None else set()
        self.rows_picked.emit(sorted(before - rows if rows <= before else before | rows))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and self.sites:
            self._lasso = [event.position()]

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._lasso:
            self._lasso.append(event.position())
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if not self._lasso:
            return
        loop, self._lasso = QPolygonF(self._lasso), []
        adding = bool(
            event.modifiers()
            & (Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier)
        )
        if max(loop.boundingRect().width(), loop.boundingRect().height()) < _SHORTEST_DRAG:
            self.clicked(event.position(), adding)
        else:
            inside = (
                loop.containsPoint(QPointF(*xy), Qt.FillRule.WindingFill)
                for xy in self.site_points()
            )
            self.pick([site for site, is_inside in enumerate(inside) if is_inside], adding)
        self.update()

    def draw_lasso(self, painter: QPainter) -> None:
        if self._lasso:
            painter.setPen(pen("accent", 1.5, dashed=True))
            painter.setBrush(theme.colour("accent", 0.12))
            painter.drawPolygon(self._lasso)
