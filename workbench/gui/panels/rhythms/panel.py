"""Rhythms and their coupling: a page for each kind of result."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMenu, QStackedLayout

from workbench import api
from workbench.gui.desk import Desk
from workbench.gui.panels.page import Page
from workbench.gui.panels.rhythms.clusters import ClustersPage
from workbench.gui.panels.rhythms.coherence import CoherencePage
from workbench.gui.panels.rhythms.locking import LockingPage
from workbench.gui.panels.rhythms.spectra import SpectraPage
from workbench.gui.panels.rhythms.tfr import TimeFrequencyPage
from workbench.gui.panels.rhythms.tfr_making import tfr_in_view
from workbench.gui.panels.workspace import Panel
from workbench.gui.widgets import Choice, column, entry, holder, menu_button, toolbar
from workbench.study.graph import Item

_PAGES: tuple[type[Page], ...] = (
    TimeFrequencyPage,
    LockingPage,
    SpectraPage,
    CoherencePage,
    ClustersPage,
)


class RhythmsPanel(Panel):
    title, picture, step, maker = "Rhythms", "waveform", "tfr", "tfr"
    shows = tuple(kind for page in _PAGES for kind in page.shows)
    missing = (
        "Rhythms are found in single trials: open a recording. The Rhythms menu also has spectra, "
        "phase locking and coherence."
    )

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.page: Page
        self._made: dict[type[Page], Page] = {}
        self._stack = QStackedLayout()
        self.results = Choice("The result in view", self._choose, 28)
        self.new = menu_button("New", "plus", self._fill_steps)
        self.new.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.setLayout(column(toolbar(self.results, self.new), holder(self._stack), gap=0))

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        found = desk.focus.related(desk.graph, *cls.shows)
        return desk.graph.chain(found[0])[-1] if found else None

    @classmethod
    def make(cls, desk: Desk) -> None:
        tfr_in_view(desk)

    @classmethod
    def in_view(cls, desk: Desk) -> list[Item]:
        return [item] if (item := cls.subject(desk)) else []

    def _choose(self, number: int) -> None:
        self.desk.select(self.desk.graph[number])

    def _fill_steps(self, menu: QMenu) -> None:
        for step in api.STEPS.values():
            if step.menu == self.title:
                entry(menu, f"{step.title}…", partial(self.desk.step_wanted.emit, step, None))

    def refresh(self) -> None:
        desk, item = self.desk, self.subject(self.desk)
        assert item
        others = [each for each in desk.graph.holding(*self.shows) if not each.adjusts]
        self.results.offer(
            ((each.label, each.number) for each in others), desk.graph.original(item).number
        )
        kind = next(each for each in _PAGES if item.holds(*each.shows))
        if kind not in self._made:
            self._made[kind] = kind(desk)
            self._stack.addWidget(self._made[kind])
        self.page = self._made[kind]
        self.inspector = self.page.inspector
        self._stack.setCurrentWidget(self.page)
        self.page.show_item(item)

    def follow_cursor(self) -> None:
        self.page.follow_cursor()

    def caveats(self) -> list[str]:
        return self.page.caveats()

    def release(self) -> None:
        for page in self._made.values():
            page.release()
