"""Asking how a batch's group results are to be made."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QDialog, QFormLayout, QWidget

from workbench import api
from workbench.batch.group.between import SEPARATELY, Between, participants_of
from workbench.core.errors import WorkbenchError
from workbench.gui.forms.fields import field_for
from workbench.gui.toolkit.widgets import Notice, button, column, label, row
from workbench.io.tables.participants import read_participants
from workbench.steps.groups.between_people import DesignOptions
from workbench.study.steps.parameter import Param, Parameter

_ABOUT = (
    "Averages over subjects, tests between conditions, and tests between people on a column of "
    "their table, which share alpha. They go into a new study in the batch's folder."
)
_PARTICIPANTS = Param("The table of people.", blank="the recordings' participants.tsv")
_COMPARE = Param("Two conditions to test, with ; between them.", blank="the only two")
_LEAVE_OUT = Param("Studies or subjects that do not count.", suggest="selection", blank="nobody")
_OF_THE_TABLE = ("column", "groups", "covariates")
_OF_THE_TEST = ("span", "permutations", "alpha", "forming_p", "spacing", "random_seed")


class GroupDialog(QDialog):
    """`wanted` gives the keywords of `api.group_study`. `design` says who is compared."""

    wanted = Signal(object)

    def __init__(self, parent: QWidget, folder: Path) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Group results")
        self.setWindowModality(Qt.WindowModality.WindowModal)
        self._folder, known = folder, api.group_test.parameters
        between = [
            Parameter.declared("participants", Annotated[Path | None, _PARTICIPANTS], None),
            *(
                replace(known[e], spec=replace(known[e].spec, suggest="selection"))
                for e in _OF_THE_TABLE
            ),
            *(known[name] for name in ("regress", "networks", "band")),
            Parameter.declared("leave_out", Annotated[Sequence[str], _LEAVE_OUT], ()),
        ]
        others = [
            Parameter.declared("compare", Annotated[Sequence[str], _COMPARE], ()),
            *(api.source_cluster_test.parameters[name] for name in _OF_THE_TEST),
            Parameter.declared("separately", Annotated[bool, SEPARATELY], False),
        ]
        self.fields = {
            e.name: field_for(e, partial(self._offered, e.name)) for e in between + others
        }
        grids = QFormLayout(), QFormLayout()
        for field in self.fields.values():
            field.set_value(field.parameter.default)
            field.edited.connect(self._describe)
            grid = grids[field.parameter in others]
            grid.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
            field.add_to(grid)
            field.explain()
        self.error, self.run_button = Notice("error"), button("Compute", self._run, primary=True)
        self.run_button.setDefault(True)
        buttons = row(None, button("Cancel", self.close), self.run_button, gap=6)
        about, self.design = label(_ABOUT, "muted", wrap=True), label(wrap=True)
        parts = (
            about,
            row(*(column(each, None) for each in grids), gap=20),
            self.design,
            None,
            self.error,
            buttons,
        )
        self.setLayout(column(*parts, margin=12, gap=10))
        self.resize(780, 400)
        self._describe()

    def _offered(self, name: str) -> dict[str, str]:
        texts = [each.stem for each in sorted(self._folder.glob("[!.]*.study"))]
        if name in _OF_THE_TABLE:
            texts = []
            with suppress(WorkbenchError), api.collecting_warnings():  # `design` tells the cause.
                if path := self.fields["participants"].value() or participants_of(self._folder):
                    table = read_participants(path)
                    if name == "groups":
                        cells = set(table.trait(self.fields["column"].value()).cells.values())
                        texts = [e if isinstance(e, str) else f"{e:g}" for e in sorted(cells)]
                    else:
                        texts = table.titles
        return {text: text for text in texts}

    def _describe(self) -> None:
        text = "No test between people: choose a table of them, and its column."
        try:
            with api.collecting_warnings() as warnings:
                design = DesignOptions(
                    *(self.fields[e].value() for e in (*_OF_THE_TABLE, "regress"))
                )
                path = self.fields["participants"].value()
                if between := Between.asked(self._folder, path, design):
                    plan = between.plan(self._folder, self.fields["leave_out"].value())
                    text = " ".join([f"Between people: {plan.description}.", *warnings])
        except WorkbenchError as error:
            text = f"No test between people. {error}"
        self.design.setText(text)

    def _run(self) -> None:
        try:
            values: dict[str, Any] = {name: field.value() for name, field in self.fields.items()}
        except api.InputError as error:
            self.error.say(str(error))
            return
        self.wanted.emit(values)
        self.close()
