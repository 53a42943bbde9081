"""Asking how a batch's group results are to be made."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QDialog, QFormLayout, QWidget

from workbench import api
from workbench.gui.forms.fields import field_for
from workbench.gui.toolkit.widgets import Notice, button, column, label, row, tooltip
from workbench.study.steps.parameter import Param, Parameter

_ABOUT = (
    "Grand averages, source averages on the template, and a cluster test over subjects. They go "
    "into a new study in the batch's folder."
)
_COMPARE = Param("Two conditions to test, with ; between them.", blank="the only two")
_LEAVE_OUT = Param("Studies or subjects that do not count.", suggest="selection", blank="nobody")
_OF_THE_TEST = ("span", "permutations", "alpha", "forming_p", "spacing", "random_seed")


class GroupDialog(QDialog):
    """`wanted` gives the keywords of `api.group_study`."""

    wanted = Signal(object)

    def __init__(self, parent: QWidget, folder: Path) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Group results")
        self.setWindowModality(Qt.WindowModality.WindowModal)
        parameters = [
            Parameter.declared("compare", Annotated[Sequence[str], _COMPARE], ()),
            Parameter.declared("leave_out", Annotated[Sequence[str], _LEAVE_OUT], ()),
            *(api.source_cluster_test.parameters[name] for name in _OF_THE_TEST),
        ]
        self.fields = {each.name: field_for(each, partial(_studies, folder)) for each in parameters}
        grid = QFormLayout()
        grid.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for field in self.fields.values():
            field.set_value(field.parameter.default)
            field.setToolTip(tooltip(field.parameter.spec.help))
            grid.addRow(label(field.parameter.label), field)
        self.error, self.run_button = Notice("error"), button("Compute", self._run, primary=True)
        self.run_button.setDefault(True)
        buttons = row(None, button("Cancel", self.close), self.run_button, gap=6)
        about = label(_ABOUT, "muted", wrap=True)
        self.setLayout(column(about, grid, None, self.error, buttons, margin=12, gap=10))
        self.resize(440, 380)

    def _run(self) -> None:
        try:
            values: dict[str, Any] = {name: field.value() for name, field in self.fields.items()}
        except api.InputError as error:
            self.error.say(str(error))
            return
        self.wanted.emit(values)
        self.close()


def _studies(folder: Path) -> dict[str, str]:
    return {each.stem: each.stem for each in sorted(folder.glob("[!.]*.study"))}
