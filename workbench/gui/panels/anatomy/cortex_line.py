"""The line under the slices that says whether the cortex can be trusted, with its key."""

from PySide6.QtWidgets import QWidget

from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import Head
from workbench.gui.toolkit.widgets import column, holder, label, row, tooltip
from workbench.gui.views.head.picture import CORTEX, HeadPicture
from workbench.report.cortex import UNSURE, origin_sentence, quality_sentence

_MAKING = "The patient's own cortex is being made in the background. You can go on working."
_NEAR_LESION = " Near the lesion it is unsure as well."
_NONE = "There is no cortex of the patient's own, so source images use the template's."


def _key(name: str) -> QWidget:
    stroke = QWidget()
    stroke.setFixedSize(21, 3)
    style = "dotted" if name == "unsure" else "solid"
    stroke.setStyleSheet(f"border-top: 3px {style} {CORTEX[name]}")
    return holder(row(stroke, label(name.capitalize(), "muted"), gap=5))


class CortexLine(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.text = label(wrap=True)
        self.keys = {name: _key(name) for name in CORTEX}
        self.keys["unsure"].setToolTip(tooltip(f"Unsure: {UNSURE}."))
        line = row(self.text, *self.keys.values(), margin=5, gap=12)
        line.setStretch(0, 1)
        self.setLayout(column(line))

    def refresh(self, head: Head, shown: HeadPicture) -> None:
        anatomy, text = shown.anatomy, origin_sentence(shown.anatomy)
        if self._desk.cortex.is_making(head.item):
            text = _MAKING
        elif anatomy.cortex_quality:
            has_lesion = any(each.kind == "lesion" for each in shown.structures)
            text = quality_sentence(anatomy.cortex_quality) + _NEAR_LESION * has_lesion
        elif head.anatomy.t1 and head.anatomy.surfaces and not head.anatomy.cortex:
            text = self._desk.cortex.failure(head.item) or _NONE
        self.text.setText(text)
        is_drawn = shown.outlines_cortex and bool(shown.anatomy.cortex)
        for key in self.keys.values():
            key.setVisible(is_drawn)
        self.keys["unsure"].setVisible(any(each.any() for each in shown.unsure))
        self.setVisible(bool(text) or is_drawn)
