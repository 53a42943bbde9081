"""The study's one list of findings, above their places on the head."""

from functools import partial

import numpy as np
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QWidget

from workbench.core.dipoles.review import acceptance, dipoles_of
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import markers_on, region_in_hand
from workbench.gui.desk.reviewing import review
from workbench.gui.panels.anatomy.on_the_head import OnTheHead
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import action, column, spell_out, splitter, toolbar
from workbench.gui.views.table import Heading, Table
from workbench.study.patient.distances import nearest_of
from workbench.study.patient.findings import ListedFinding, why_not_drawn

TO_THE_LESION = Heading(
    "To lesion", tip="To the nearest edge; ± is how much nearer the 95% region comes"
)
_HEADINGS = (
    Heading("No.", ".0f", "As in the report and the navigator. Only accepted findings have one"),
    *map(Heading, ("Name", "Kind", "Side", "Run", "Verdict")),
    TO_THE_LESION,
    *(Heading(f"MRI {axis}\nmm", ".1f") for axis in "xyz"),
    Heading("Drawn on"),
)


class FindingsList(QWidget):
    """It shares the `keyed` actions with the page of evidence, and answers them while it shows."""

    def __init__(self, desk: Desk, keyed: dict[str, QAction]) -> None:
        super().__init__()
        self._desk, self._listed = desk, list[ListedFinding]()
        self._filled: object = None
        self.table, self.on_the_head = Table("Findings", _HEADINGS), OnTheHead(desk)
        self.table.row_picked.connect(self._picked)
        for verb, command in keyed.items():
            command.triggered.connect(lambda _=False, verb=verb: self._decide(verb))
        self.commands = keyed | {
            "undecide": action(self, "Undecide", partial(self._decide, "undecide"), (), "help"),
            "name": action(self, "Name…", partial(self._label, "name"), (), "rename-outline"),
            "colour": action(
                self, "Colour…", partial(self._label, "colour"), (), "palette-outline"
            ),
        }
        self.bar = toolbar(*self.commands.values(), None, self.on_the_head.check)
        spell_out(self.bar, *self.commands.values())
        parts = splitter({self.table: 1, self.on_the_head: 3}, vertical=True)
        self.setLayout(column(self.bar, parts, gap=0))

    def refresh(self) -> None:
        desk = self._desk
        if (state := (desk.graph, theme.name)) != self._filled:
            self._filled, self._listed = state, desk.findings
            self._fill()
        selected = desk.graph.get(desk.focus.selected)
        for place, each in enumerate(self._listed):
            if selected in desk.graph.chain(each.item) and each.row == desk.focus.row:
                self.table.choose(place)
        for command in self.commands.values():
            command.setEnabled(any(each.dipole for each in self._listed))
        self.on_the_head.refresh(True)

    def _fill(self) -> None:
        rows, doubts = [], {}
        for place, each in enumerate(self._listed):
            position = np.full(3, np.nan) if (known := each.position) is None else known
            name = "Stale: " * each.is_stale + each.name
            far = nearest_of(each)
            texts = name, each.kind, each.side, each.run, each.verdict, far.cell if far else ""
            rows.append([each.number or np.nan, *texts, *(position * 1e3).tolist(), each.head])
            if each.is_stale:
                doubts[place] = "Its inputs have changed. Recompute it."
            elif each.number and (reason := why_not_drawn(each, False)):
                doubts[place] = reason
            elif far and far.caution():
                doubts[place] = far.caution()
        swatches = {k: (e.colour, e.shape) for k, e in enumerate(self._listed) if e.number}
        self.table.fill(rows, doubts, swatches)
        at = _HEADINGS.index(TO_THE_LESION)
        self.table.setColumnHidden(at, not any(row[at] for row in rows))

    def follow_cursor(self) -> None:
        if (head := self.on_the_head.head) and (views := self.on_the_head.views):
            chosen = (self._listed[place] for place in self.table.chosen())
            in_hand = next((each.item for each in chosen if each.dipole), None)
            views.show_markers(markers_on(self._desk, head.anatomy, in_hand))
            views.describe(region_in_hand(self._desk, head, in_hand))

    def _picked(self, place: int) -> None:
        self._desk.select(self._listed[place].item, self._listed[place].row)

    def _chosen(self) -> list[ListedFinding]:
        chosen = [self._listed[place] for place in self.table.chosen()]
        if not any(each.dipole for each in chosen):
            self._desk.complain(
                "Spikes are reviewed, fitted and clustered in the Spikes workspace."
                if chosen
                else "No finding is selected. Click its row in the table first."
            )
        return [each for each in chosen if each.dipole]

    def _decide(self, verb: str) -> None:
        def edit(each: ListedFinding) -> str:
            dipoles = dipoles_of(self._desk.result(each.item))
            return acceptance(dipoles, each.row) if verb == "accept" else f"{verb} {each.row + 1}"

        decisions = [(each.item, edit(each)) for each in self._chosen()] if self.isVisible() else []
        review(self._desk, f"{verb.capitalize()} findings", decisions)

    def _label(self, what: str) -> None:
        if not (chosen := self._chosen()):
            return
        text = (
            dialogs.ask_colour(self, chosen[0].colour)
            if what == "colour"
            else dialogs.ask_text(self, "Finding", "Its name:", chosen[0].name)
        )
        edits = [(each.item, f"{what} {each.row + 1} {text}") for each in chosen if text]
        review(self._desk, f"Set the {what}", edits)
