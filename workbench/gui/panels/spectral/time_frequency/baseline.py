"""The controls of a time-frequency result's baseline."""

from typing import Any

from PySide6.QtWidgets import QLineEdit, QWidget

from workbench import api
from workbench.core.data.time_frequency import POWERS, TimeFrequency
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.widgets import Choice, ignore, label, row, tooltip
from workbench.study.graph import Item

_MODES = [
    ("No baseline", "none"),
    ("Change in %", "percent"),
    ("Ratio", "ratio"),
    ("Decibels", "db"),
    ("z score", "z"),
]


class BaselineControls(QWidget):
    """Each change adjusts the result, so it can be undone and no wavelet is computed again."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._item: Item
        self._span: tuple[float, float] | None = None
        self.mode = Choice("How power is compared with the baseline", self._chosen, 10).offer(
            _MODES
        )
        self.ends = QLineEdit(), QLineEdit()
        for box, end in zip(self.ends, ("begins", "ends"), strict=True):
            box.setFixedWidth(54)
            box.setToolTip(tooltip(f"Where the baseline {end}. Leave both empty for the usual."))
            box.returnPressed.connect(self._typed)
        between, unit = label("to", "muted"), label("ms", "muted")
        self.setLayout(row(self.mode, self.ends[0], between, self.ends[1], unit, None))

    def show_baseline(self, item: Item, measure: str) -> None:
        result: TimeFrequency = self._desk.result(item)
        span = result.baseline and (
            round(result.baseline[0] * 1e3, 6),
            round(result.baseline[1] * 1e3, 6),
        )
        self._item, self._span = item, span
        self.setEnabled(measure in POWERS)
        for each in (self.mode, *self.ends):
            ignore(each, "Only power has a baseline." * (measure not in POWERS))
        self.mode.choose(result.baseline_mode)
        for place, box in enumerate(self.ends):
            box.setText(f"{span[place]:zg}" if span else "")

    def _chosen(self, mode: str) -> None:
        self._adjust(mode=mode, **({"span": self._span} if self._span else {}))

    def _typed(self) -> None:
        texts = [box.text().strip().replace(",", ".").replace("−", "-") for box in self.ends]
        try:
            span = tuple(map(float, texts)) if any(texts) else None
        except ValueError:
            self._desk.complain("The baseline needs two times in ms, such as -300 and -100.")
            return
        self._adjust(span=span, mode="percent" if self.mode.value == "none" else self.mode.value)

    def _adjust(self, **changes: Any) -> None:
        desk, item, step = self._desk, self._item, api.tfr_baseline

        def refused(text: str) -> None:
            desk.complain(text)
            desk.changed.emit()  # The controls go back to what is in force.

        desk.edit(step.title, lambda edit: edit.adjust(item, step, **changes), failed=refused)
