"""The table of findings, above the evidence for the one in hand."""

from functools import partial
from typing import Any

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QStackedWidget, QTabBar

from workbench.core.clinical.mapping.laterality import laterality_of
from workbench.core.clinical.surgery.distances import LesionDistance
from workbench.core.data import Findings
from workbench.core.dipoles.review import acceptance
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import markers_on
from workbench.gui.desk.reviewing import review
from workbench.gui.panels.anatomy.on_the_head import OnTheHead
from workbench.gui.panels.clinical.findings.evidence import Evidence
from workbench.gui.panels.clinical.findings.laterality import LateralityPlot
from workbench.gui.panels.clinical.findings.listing import TO_THE_LESION
from workbench.gui.panels.page import Page
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    action,
    column,
    holder,
    label,
    spell_out,
    splitter,
    toolbar,
)
from workbench.gui.views.table import Heading, Table
from workbench.report.dipole_table import volume_text
from workbench.report.region import region_facts, region_sentence
from workbench.report.terminal.summary import fact_texts
from workbench.study.graph import Item
from workbench.study.patient.distances import nearest_of
from workbench.study.patient.findings import ListedFinding

_FIELD, _HEAD, _LATERALITY, _NOTHING = range(4)
_FIRST = (Heading("Finding"), Heading("Verdict"))
_PLACE = (
    Heading("g\n%", ".1f", "The share of the fitted channels' field that the dipole explains"),
    *(Heading(f"{axis}\nmm", ".1f", "In the head frame") for axis in "xyz"),
)
_MOST_DETAILS, _LONGEST_CELL, _MOST_IN_VIEW = 5, 10, 6
_COORDINATES = tuple(f" {axis} (mm)" for axis in "xyz")


class FindingsPage(Page):
    """Shows any `Findings`. The first numbers among their details become columns."""

    shows = (Findings,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._item: Item | None = None
        self._found: Findings | None = None
        self._shown: object = None
        self._titles: list[str] = []
        self._filled: object = None
        self._distances: dict[int, LesionDistance] = {}
        self.row = 0
        self.table = self._new_table()
        self._table_box = column(self.table)
        self.summary = label(wrap=True)
        self.summary.setMargin(5)
        self.details = Table("Details", [Heading("Detail"), Heading("Value")])
        self.details.setSortingEnabled(False)
        self.remarks = label(wrap=True)
        self.remarks.setMargin(6)
        self.inspector = holder(column(self.details, self.remarks, gap=0))
        self.commands = {
            "accept": action(self, "Accept", partial(self._decide, "accept"), "A", "check"),
            "reject": action(self, "Reject", partial(self._decide, "reject"), "R", "close"),
            "undecide": action(self, "Undecide", partial(self._decide, "undecide"), (), "help"),
            "name": action(self, "Name…", partial(self._label, "name"), (), "rename-outline"),
            "note": action(self, "Note…", partial(self._label, "note"), (), "note-text-outline"),
        }

        self.evidence, self.laterality = Evidence(), LateralityPlot()
        self.on_the_head, self.nothing = OnTheHead(desk), label(role="muted", wrap=True)
        self.nothing.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._stack = QStackedWidget()
        for page in (self.evidence, self.on_the_head, self.laterality, self.nothing):
            self._stack.addWidget(page)
        self.tabs = QTabBar(drawBase=False, usesScrollButtons=False)
        for title in ("Field", "On the head", "Laterality"):
            self.tabs.addTab(title)
        self.tabs.setTabVisible(_LATERALITY, False)
        self.tabs.currentChanged.connect(lambda _: desk.changed.emit())
        self.bar = toolbar(self.tabs, "|", *self.commands.values(), None, self.on_the_head.check)
        spell_out(self.bar, *self.commands.values())
        upper = holder(column(self._table_box, self.summary, gap=0))
        self.setLayout(column(self.bar, splitter({upper: 1, self._stack: 3}, vertical=True), gap=0))

    def _new_table(self) -> Table:
        own = map(_heading, self._titles)
        table = Table(
            "Findings", [*_FIRST, *[TO_THE_LESION] * bool(self._distances), *own, *_PLACE]
        )
        table.row_picked.connect(self._picked)
        return table

    def show_item(self, item: Item) -> None:
        desk = self.desk
        self._item = item = desk.graph.chain(item)[-1]
        found: Findings = desk.result(item)
        self.row = min(desk.row_of(item), max(len(found) - 1, 0))
        if (state := (item.key, desk.graph)) != self._filled:
            self._found, self._filled, self._shown = found, state, None
            self._fill(found, desk.listed(item))
        has_course = bool(found.laterality and len(found.laterality.spans))
        with QSignalBlocker(self.tabs):
            if not has_course and self.tabs.currentIndex() == _LATERALITY:
                self.tabs.setCurrentIndex(_FIELD)
            self.tabs.setTabVisible(_LATERALITY, has_course)
        self.tabs.setMinimumWidth(self.tabs.sizeHint().width())
        for command in self.commands.values():
            command.setEnabled(bool(len(found)))
        page = self.tabs.currentIndex() if len(found) else _NOTHING
        self._stack.setCurrentIndex(page)
        if (shown := (self.row, theme.name)) != self._shown:
            self._shown = shown
            self._show_row(item, found)
        self.table.choose(self.row)
        self._show_head(item, found, page == _HEAD)

    def _fill(self, found: Findings, listed: dict[int, ListedFinding]) -> None:
        had_lesion = bool(self._distances)
        self._distances = {row: far for row, each in listed.items() if (far := nearest_of(each))}
        numbered = {row: each.title for row, each in listed.items() if each.number}
        numeric = (
            title
            for details in found.details
            for title, value in details.items()
            if isinstance(value, int | float) and not isinstance(value, bool)
            if not title.endswith(_COORDINATES)
        )
        titles = list(dict.fromkeys(numeric))[: _MOST_DETAILS - 2 * bool(self._distances)]
        if titles != self._titles or had_lesion != bool(self._distances):
            self._titles, old = titles, self.table
            self.table = self._new_table()
            self._table_box.replaceWidget(old, self.table)
            old.hide()
            old.deleteLater()
        dipoles = found.dipoles
        doubts = {
            row: str(each["Warnings"])
            for row, each in enumerate(found.details)
            if each.get("Warnings")
        }
        rows = [
            [
                "⚠ " * (row in doubts)
                + (numbered.get(row) or dipoles.review(row).name or f"Finding {row + 1}"),
                dipoles.review(row).verdict or "proposed",
                *([self._distances[row].cell] if self._distances else []),
                *(_number(details.get(title)) for title in titles),
                float(dipoles.g[row] * 100),
                *(dipoles.position[row] * 1e3).tolist(),
            ]
            for row, details in enumerate(found.details)
        ]
        self.table.fill(rows, doubts, {row: (e.colour, e.shape) for row, e in listed.items()})
        # A site must not hide below the table's edge.
        height = self.table.verticalHeader().defaultSectionSize() * min(len(rows), _MOST_IN_VIEW)
        self.table.setMinimumHeight(height + self.table.horizontalHeader().sizeHint().height() + 4)
        texts = fact_texts(found.summary)
        self.nothing.setText(texts.get("Not found", "Nothing was found."))
        brief = [f"{title}: {text}" for title, text in texts.items() if len(text) < 40]
        laterality = laterality_of(found)
        lines = [laterality.sentence if laterality else "  ·  ".join(brief[:5])]
        cautions = dict.fromkeys(each.caution() for each in self._distances.values())
        lines += [f"⚠ {text}" for text in cautions if text]
        self.summary.setText("\n".join(filter(None, lines)))
        self.summary.setVisible(any(lines))

    def _show_row(self, item: Item, found: Findings) -> None:
        known: dict[str, Any] = {}
        if len(found):
            finding = found.finding(self.row)
            self.evidence.show_finding(finding)
            known, volume = dict(finding.details), finding.dipole.volume[0] * 1e9
            head = self.desk.resolver.context(item).placing
            placed = head.placed(finding.dipole) if head else finding.dipole
            if found.laterality and len(found.laterality.spans):
                self.laterality.show_laterality(found.laterality, float(finding.dipole.time[0]))
            known |= {"Distance": far.words()} if (far := self._distances.get(self.row)) else {}
            known |= region_facts(placed)
            known |= {"Uncertainty": text} if (text := region_sentence(placed)) else {}
            known |= {"95% volume, noise (mm³)": volume_text(volume)} if volume >= 0 else {}
            known |= {"Note": note} if (note := finding.review.note) else {}
        texts = fact_texts(known | found.summary)
        long = {title: text for title, text in texts.items() if len(text) > _LONGEST_CELL}
        self.details.fill([each for each in texts.items() if each[0] not in long])
        self.remarks.setText("\n\n".join(f"{title}: {text}" for title, text in long.items()))

    def _show_head(self, item: Item, found: Findings, is_in_view: bool) -> None:
        pane = self.on_the_head
        context = self.desk.resolver.context(item)
        pane.refresh(is_in_view, bool(context.visit))
        if pane.head and pane.views and (placing := context.placing_on(pane.head.anatomy)):
            pane.views.show_markers(markers_on(self.desk, pane.head.anatomy, item))
            pane.views.describe(
                region_sentence(placing.placed(found.dipoles), self.row) if len(found) else ""
            )

    def follow_cursor(self) -> None:
        if self.on_the_head.head and self.on_the_head.views:
            self.on_the_head.views.follow_cursor()

    def caveats(self) -> list[str]:
        return self.on_the_head.caveats()

    def release(self) -> None:
        self.on_the_head.release()

    def _picked(self, row: int) -> None:
        if self._item:
            self.desk.select(self._item, row)

    def _decide(self, verb: str) -> None:
        if self.isVisible() and (item := self._item) and (found := self._found):
            edits = [
                acceptance(found.dipoles, row) if verb == "accept" else f"{verb} {row + 1}"
                for row in self.table.chosen()
            ]
            review(self.desk, f"{verb.capitalize()} findings", [(item, each) for each in edits])

    def _label(self, what: str) -> None:
        if (item := self._item) and (found := self._found):
            present = getattr(found.dipoles.review(self.row), what)
            if text := dialogs.ask_text(self, "Finding", f"Its {what}:", present):
                review(self.desk, f"Set the {what}", [(item, f"{what} {self.row + 1} {text}")])


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) else float("nan")


def _heading(title: str) -> Heading:
    """On two lines of about equal length; "Latency (ms)" has its unit below."""
    words = title.replace("(", "").replace(")", "").split()
    splits = ([" ".join(words[:k]), " ".join(words[k:])] for k in range(1, len(words) + 1))
    return Heading("\n".join(min(splits, key=lambda lines: max(map(len, lines)))).strip(), "g")
