"""A dot for each person, by group or against a number."""

import numpy as np
from PySide6.QtCore import QPoint, QPointF
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array
from workbench.core.data.group_tests import GroupDesign
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.export import Numbers
from workbench.gui.views.plot import Plot

_SPREAD, _REACH = 0.16, 8


class PeoplePlot(Plot):
    """The groups' means are bars, and a regression is a line. The pointer names a dot."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.design = GroupDesign("", (), (), np.zeros(0))
        self.x_values, self.scores, self._what = np.zeros(0), np.zeros(0), ""
        self.getViewBox().setMouseEnabled(False, False)
        self.hideButtons()

    def show_people(self, design: GroupDesign, scores: Array, what: str) -> None:
        """Show `scores` (people,), whose axis is called `what`."""
        self.design, self.scores, self._what = design, scores, what
        self.begin("" if design.groups else design.column, what)
        self.getAxis("bottom").showLabel(not design.groups)
        self.getAxis("bottom").setTicks([[*enumerate(design.groups)]] if design.groups else None)
        self.x_values = 1 - design.values if design.groups else design.values
        for number, name in enumerate(design.groups):
            own, colour = design.values == 1 - number, theme.series(number)
            self.x_values[own] += np.linspace(-_SPREAD, _SPREAD, own.sum())
            self.add_dots(name, self.x_values[own], scores[own], colour)
            bar = number + np.array([-1.6, 1.6]) * _SPREAD, np.full(2, scores[own].mean())
            self.add_curve(f"Mean of {name}", *bar, colour, in_legend=False)
        if design.groups:
            self.setXRange(-0.5, 1.5, padding=0)
            return
        self.add_dots("People", design.values, scores, theme.series(0))
        ends = np.array([*design.ends.values()])
        line = np.polyval(np.polyfit(design.values, scores, 1), ends)
        self.add_curve("Fit", ends, line, theme.colour("muted"), in_legend=False)

    def point_of(self, person: int) -> QPoint:
        """Return the pixel of a person's dot."""
        place = QPointF(self.x_values[person], self.scores[person])
        return self.mapFromScene(self.getViewBox().mapViewToScene(place))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        at = event.position().toPoint()
        gaps = [(self.point_of(k) - at).manhattanLength() for k in range(len(self.scores))]
        if not gaps or min(gaps) > _REACH:
            QToolTip.hideText()
            return
        person = gaps.index(min(gaps))
        text = f"{self.design.people[person]}: {self.scores[person]:.3g}"
        QToolTip.showText(event.globalPosition().toPoint(), tooltip(text), self)

    def _numbers(self) -> Numbers:
        design = self.design
        cells = [design.groups[1 - int(e)] if design.groups else e for e in design.values.tolist()]
        rows = zip(design.people, cells, self.scores.tolist(), strict=True)
        return ["participant_id", design.column, self._what], [list(each) for each in rows]
