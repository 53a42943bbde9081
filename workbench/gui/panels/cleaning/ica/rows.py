"""A row for each component: a tick that removes it, its field map and its time course."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import QCheckBox, QScrollBar, QToolTip

from workbench.core.data import Array
from workbench.core.data.components import Components
from workbench.core.data.layout import side_letters
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, Layer, pen, polylines, ticks, write
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.export import Numbers
from workbench.gui.views.export.paper import paper_in_hand
from workbench.gui.views.maps.painting import SMOOTH, MapPainter, SensorMap, flat_values

_ROW, _AXIS, _LABELS, _MAP, _SCALE = 62, 34, 90, 86, 44
_LEAST_RANGE = 4.0


@dataclass(frozen=True, eq=False)
class Maps:
    """`fields` (all channels, n), and each one's map in `maps`, or the reason why it has none."""

    fields: Array
    maps: tuple[SensorMap | str, ...]


@dataclass(frozen=True, eq=False)
class Courses:
    """`values` (n, times) in standard deviations."""

    times: Array
    values: Array


class ComponentRows(Canvas):
    """The suggested components come first. Signals give numbers counted from 1."""

    picked = Signal(int)
    ticked = Signal(int, bool)
    time_picked = Signal(float)

    def __init__(self) -> None:
        super().__init__("Components")
        self.components: Components | None = None
        self.maps: Maps | None = None
        self.courses: Courses | None = None
        self.order: list[int] = []
        self.boxes: dict[int, QCheckBox] = {}
        self.removed: tuple[int, ...] = ()
        self.current, self.time = 1, 0.0
        self._layer = Layer(self)
        self.bar = QScrollBar(Qt.Orientation.Vertical, self)
        self.bar.valueChanged.connect(self._arrange)
        self.setMinimumSize(340, _ROW + _AXIS)

    def set_components(self, components: Components) -> None:
        self.components, self.maps, self.courses = components, None, None
        numbers = range(1, len(components) + 1)
        self.order = sorted(numbers, key=lambda number: number not in components.suggested)
        for number in set(numbers) - set(self.boxes):
            self.boxes[number] = box = QCheckBox(self)
            box.setToolTip(tooltip(f"Remove component {number} from the recording"))
            box.setAccessibleName(f"Remove component {number}")
            box.clicked.connect(partial(self._clicked, number))
        self.current = self.order[0]
        self.bar.setValue(0)
        self._arrange()

    def _clicked(self, number: int, *_: object) -> None:
        self.picked.emit(number)
        self.ticked.emit(number, self.boxes[number].isChecked())

    def set_removed(self, numbers: tuple[int, ...]) -> None:
        self.removed = numbers
        for number, box in self.boxes.items():
            box.setChecked(number in numbers)
        self.update()

    def say(self, message: str) -> None:
        super().say(message)
        self._arrange()

    @property
    def shown(self) -> list[int]:
        return self.order[self.bar.value() :][: self._capacity]

    @property
    def _capacity(self) -> int:
        return max((self.height() - _AXIS) // _ROW, 1)

    def cell(self, number: int) -> QRectF:
        height = (self.height() - _AXIS) / self._capacity
        top = (self.order.index(number) - self.bar.value()) * height
        return QRectF(0, top, self.width() - self.bar.sizeHint().width(), height)

    def x_of(self, time: Array | float) -> Array:
        assert self.courses
        left, right = self._ends
        first, last = self.courses.times[[0, -1]]
        return left + (time - first) / ((last - first) or 1) * (right - left)

    @property
    def _ends(self) -> tuple[int, int]:
        return _LABELS + _MAP, self.width() - self.bar.sizeHint().width() - _SCALE

    def _arrange(self) -> None:
        width = self.bar.sizeHint().width()
        self.bar.setGeometry(self.width() - width, 0, width, self.height() - _AXIS)
        self.bar.setRange(0, max(len(self.order) - self._capacity, 0))
        self.bar.setPageStep(self._capacity)
        shown = [] if self.message else self.shown
        for number, box in self.boxes.items():
            box.setVisible(number in shown)
            if number in shown:
                box.setGeometry(6, round(self.cell(number).center().y()) - 11, 22, 22)
        self.update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def draw(self, painter: QPainter, vector: bool) -> None:
        if not self.components:
            return
        state = self.components, self.maps, self.courses, self.removed, self.current
        self._layer.paint(painter, (state, self.shown), self._draw_rows, vector)
        if self.courses and self.courses.times[0] <= self.time <= self.courses.times[-1]:
            x = round(float(self.x_of(self.time)))
            painter.setPen(pen("cursor"))
            painter.drawLine(x, 0, x, self.height() - _AXIS)

    def _draw_rows(self, painter: QPainter) -> None:
        assert self.components
        for number in self.shown:
            cell, kind = self.cell(number), self.components.artefacts[number - 1]
            self._draw_map(painter, number, cell)
            if number == self.current and not paper_in_hand():
                painter.fillRect(cell, theme.colour("accent", 0.1))
            middle, share = cell.center().y(), self.components.variance[number - 1]
            painter.setPen(pen("warning" if kind else "text"))
            write(painter, 30, middle - 8, f"{number} {kind}", Align.AlignLeft)
            painter.setPen(pen("muted"))
            write(painter, 30, middle + 8, f"{share:.1%}{self._kind_of(number)}", Align.AlignLeft)
            self._draw_course(painter, number, cell)
            painter.setPen(pen("border"))
            painter.drawLine(cell.bottomLeft(), cell.bottomRight())
        if self.courses:
            (left, right), bottom = self._ends, self.height() - _AXIS
            painter.setPen(pen("muted"))
            first, last = self.courses.times[[0, -1]]
            for time in ticks(first, last, (right - left) / 60):
                x = round(float(self.x_of(time)))
                painter.drawLine(x, bottom, x, bottom + 3)
                write(painter, x, bottom + 11, f"{time:g}")
            write(painter, (left + right) / 2, bottom + 25, "Time (s)")
            if not paper_in_hand():
                write(painter, 6, bottom + 11, "Tick to remove", Align.AlignLeft)

    def _kind_of(self, number: int) -> str:
        """Beside the MEG's components, the EEG's say so."""
        of_eeg = [isinstance(each, VoltageMap) for each in (self.maps.maps if self.maps else ())]
        return " EEG" if any(of_eeg) and not all(of_eeg) and of_eeg[number - 1] else ""

    def _draw_map(self, painter: QPainter, number: int, cell: QRectF) -> None:
        if not self.maps or isinstance(helmet := self.maps.maps[number - 1], str):
            return
        values = flat_values(helmet, self.maps.fields[:, number - 1], False)
        scale = FieldScale.covering(np.abs(values[helmet.covered]).max())
        placed = MapPainter(
            helmet, QRectF(_LABELS + 14, cell.top() + 5, _MAP - 32, cell.height() - 10)
        )
        painter.save()
        painter.setRenderHints(SMOOTH)
        painter.setClipRect(cell.adjusted(0, 1, 0, 0))
        placed.field(painter, values, scale, False, fine=False)
        placed.edge(painter)
        painter.setPen(pen("muted"))
        write(
            painter,
            placed.outline[:, 0].min() - 7,
            cell.center().y(),
            side_letters(helmet.sensors)[0],
        )
        write(
            painter,
            placed.outline[:, 0].max() + 7,
            cell.center().y(),
            side_letters(helmet.sensors)[1],
        )
        painter.restore()

    def _draw_course(self, painter: QPainter, number: int, cell: QRectF) -> None:
        if not self.courses:
            return
        values = self.courses.values[number - 1]
        reach = max(np.ceil(np.abs(np.nan_to_num(values)).max()), _LEAST_RANGE)
        heights = cell.center().y() - values / reach * (cell.height() / 2 - 3)
        colour = "faint" if number in self.removed else "accent"
        painter.strokePath(polylines(self.x_of(self.courses.times), heights), pen(colour))
        painter.setPen(pen("muted"))
        write(painter, cell.right() - 3, cell.center().y(), f"±{reach:.0f} σ", Align.AlignRight)

    def _number_at(self, event: QMouseEvent) -> int | None:
        return next((k for k in self.shown if self.cell(k).contains(event.position())), None)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and not self.message:
            if number := self._number_at(event):
                self.picked.emit(number)
            self._pick_time(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if event.buttons() & Qt.MouseButton.LeftButton:
            self._pick_time(event)
        elif self.components and (number := self._number_at(event)):
            share = (
                f"Component {number}: {self.components.variance[number - 1]:.1%} of the variance"
            )
            text = f"{share}\n{self.components.reasons[number - 1]}".strip()
            QToolTip.showText(event.globalPosition().toPoint(), tooltip(text), self)

    def _pick_time(self, event: QMouseEvent) -> None:
        (left, right), x = self._ends, event.position().x()
        if self.courses and left <= x <= right:
            self.time_picked.emit(float(np.interp(x, (left, right), self.courses.times[[0, -1]])))

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.bar.event(event)

    def numbers(self) -> Numbers:
        if not self.courses:
            return ["time (s)"], []
        times, values = self.courses.times, self.courses.values
        titles = [f"component {k + 1} (standard deviations)" for k in range(len(values))]
        return ["time (s)", *titles], np.vstack([times, values]).T.tolist()
