"""A switch for each cleaning step, the proposal of the usual chain, and the data before it."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QDialog, QGridLayout, QWidget

from workbench import api
from workbench.core.data import Recording, Table
from workbench.gui.desk.cleaning import SWITCHES, Switcher, offered, switched_on
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.widgets import (
    action,
    button,
    column,
    ignore,
    label,
    row,
    toolbar,
    tooltip,
)
from workbench.study.steps.step import Place, place_of
from workbench.workup.standing.survey import note_clean

_CLEANING = (
    Place.COIL_SIGNALS,
    Place.SSS,
    Place.HOMOGENEOUS_FIELD,
    Place.BAD_ELECTRODES,
    Place.PROJECTIONS,
    Place.COMPONENTS,
)


def _without_title(sentence: str) -> str:
    """The tick box beside it names the method already."""
    rest = re.sub(r"^[A-Z]+: ", "", sentence)
    return rest[0].upper() + rest[1:]


class ChainProposal(QDialog):
    def __init__(self, parent: QWidget, plan: Table) -> None:
        super().__init__(parent, modal=True)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Clean the recording")
        self.ticks, grid = dict[str, QCheckBox](), QGridLayout()
        grid.setColumnStretch(1, 1)
        for line, (name, what) in enumerate(plan.rows):
            self.ticks[name] = QCheckBox(SWITCHES[name][0])
            self.ticks[name].setChecked(True)
            grid.addWidget(self.ticks[name], line, 0, Qt.AlignmentFlag.AlignTop)
            grid.addWidget(
                label(_without_title(what), wrap=True), line, 1, Qt.AlignmentFlag.AlignTop
            )
        self.go = button("Clean", self.accept, primary=True)
        note = (
            "Each step keeps its switch. The Clean menu has their settings, such as the files "
            "of fine calibration. The recording's file is never changed."
        )
        buttons = row(None, button("Cancel", self.reject), self.go)
        self.setLayout(column(grid, label(note, "muted", wrap=True), buttons, margin=14, gap=12))
        self.setMinimumWidth(520)


class CleaningSwitches(QWidget):
    """`before` is the recording without its cleaning, while that is to be shown."""

    def __init__(self, desk: Desk, projections: QWidget) -> None:
        super().__init__()
        self._desk = desk
        self.before: Recording | None = None
        self._compared: object = None
        self._earlier: dict[str, dict[str, dict[str, Any]]] = {}
        self.propose = action(self, "Clean…", self._propose, picture="broom")
        self.propose.setToolTip(tooltip("Propose the usual chain for this recording"))
        self.switches = {name: QCheckBox(title) for name, (title, _) in SWITCHES.items()}
        for name, box in self.switches.items():
            box.setToolTip(tooltip(SWITCHES[name][1]))
            box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            box.clicked.connect(partial(self._clicked, name))
        self.compare = action(self, "Show before", self._compare, "Shift+B", checked=False)
        self.compare.setToolTip(
            tooltip("Traces and spectra before cleaning, in red behind (Shift+B)")
        )
        bar = toolbar(self.propose, *self.switches.values(), "|", self.compare, projections)
        bar.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        holders = {bar.widgetForAction(each): each for each in bar.actions()}
        self._holders = {name: holders[box] for name, box in self.switches.items()}
        self.setLayout(column(bar))

    def refresh(self, shown: Recording) -> None:
        """`before` gets the filter of the recording as it is `shown`."""
        desk, item = self._desk, self._desk.item(Recording)
        assert item
        on, chain = switched_on(desk.graph, item, desk.result(item)), desk.graph.chain(item)
        for name, box in self.switches.items():
            box.setChecked(name in on)
            self._holders[name].setVisible(name in on | offered(shown.sensors))
        cleaned = [place for place, each in enumerate(chain) if place_of(each.step) in _CLEANING]
        cleaned = [place for place in cleaned if place]
        ignore(self.compare, "Nothing has been cleaned." * (not cleaned))
        self.compare.setChecked(desk.view.before_cleaning)
        compared = shown if cleaned and self.compare.isChecked() else None
        if compared != self._compared:
            self._compared, self.before = compared, None
            if compared:
                uncleaned = desk.result(chain[cleaned[0] - 1])
                self.before = replace(uncleaned, filters=shown.filters)

    def _compare(self) -> None:
        self._desk.remember("before cleaning", self.compare.isChecked())
        self._desk.changed.emit()

    def _clicked(self, name: str, *_: object) -> None:
        on = self.switches[name].isChecked()
        self.switches[name].setChecked(not on)  # It moves when the change has been made.
        title = f"{SWITCHES[name][0]} {'on' if on else 'off'}"
        self._change(title, lambda switcher: switcher.switch(name, on))

    def _change(self, title: str, change: Callable[[Switcher], None]) -> None:
        desk, item = self._desk, self._desk.item(Recording)
        assert item
        original = desk.graph.original(item)
        earlier = self._earlier.setdefault(original.key, {})
        desk.edit(title, lambda edit: change(Switcher(edit, original, earlier)))

    def _propose(self) -> None:
        recording, item = self._desk.current(Recording), self._desk.item(Recording)
        data = item and self._desk.graph.chain(item)[-1]

        def propose(study: api.Study) -> Table:
            plan: Table = api.propose_cleaning(recording)
            if data and not plan.rows:
                note_clean(study, data)
            return plan

        self._desk.command("Propose cleaning", propose, self._ask)

    def _ask(self, plan: Table) -> None:
        due = Table(plan.titles, tuple(r for r in plan.rows if not self.switches[r[0]].isChecked()))
        if not due.rows:
            self._desk.message.emit("info", "No further cleaning is proposed for this recording.")
            return
        dialog = ChainProposal(self.window(), due)
        dialog.accepted.connect(lambda: self._clean(dialog.ticks))
        dialog.show()

    def _clean(self, ticks: dict[str, QCheckBox]) -> None:
        ticked = {name: tick.isChecked() for name, tick in ticks.items()}
        if any(ticked.values()):
            # The room's field would cover the corrected traces.
            self._desk.remember("before cleaning", "hfc" not in ticked)
            self._change("Clean", lambda switcher: switcher.follow(ticked))
