"""Boxes that move something along, and turn it about, the three axes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QDoubleSpinBox, QGridLayout, QWidget

from workbench.gui.toolkit.widgets import label

_TITLES = {"shift": "Move, mm", "turn": "Turn, °"}


class NudgeBoxes(QWidget):
    """`slot` gets "shift" or "turn", and its three values of at most `most`."""

    def __init__(self, most: float, slot: Callable[[str, list[float]], object]) -> None:
        super().__init__()
        self._slot, self.boxes = slot, dict[str, list[QDoubleSpinBox]]()
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(3)
        for line, (name, title) in enumerate(_TITLES.items()):
            grid.addWidget(label(title), line, 0)
            self.boxes[name] = [
                QDoubleSpinBox(minimum=-most, maximum=most, singleStep=0.5, decimals=1)
                for _ in range(3)
            ]
            for place, box in enumerate(self.boxes[name], start=1):
                box.setKeyboardTracking(False)
                box.setMinimumWidth(52)
                box.valueChanged.connect(partial(self._changed, name))
                grid.addWidget(box, line, place)

    def _changed(self, name: str, _value: float) -> None:
        self._slot(name, [box.value() for box in self.boxes[name]])

    def show_values(self, parameters: Mapping[str, Sequence[float]]) -> None:
        """Show a step's shift and turn, or zeros, without calling the slot."""
        for name, boxes in self.boxes.items():
            for box, value in zip(boxes, parameters.get(name, (0, 0, 0)), strict=True):
                with QSignalBlocker(box):
                    box.setValue(value)
