"""A workspace that shows one result at a time, each kind on a page of its own."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QStackedWidget, QWidget

from workbench.gui.desk.desk import Desk
from workbench.gui.panels.page import Page
from workbench.gui.panels.workspace import Panel
from workbench.gui.shell.step_menus import fill_steps
from workbench.gui.toolkit.widgets import Choice, column, menu_button, toolbar
from workbench.study.graph import Item
from workbench.study.steps.step import STEPS


class PagedPanel(Panel):
    """Its New button has the steps of the menu with its title. Any `tools` follow that."""

    def __init__(self, desk: Desk, *tools: QWidget | str) -> None:
        super().__init__(desk)
        self.page: Page | None = None
        self._made: dict[type[Page], Page] = {}
        self._stack = QStackedWidget()
        self.results = Choice("The result in view", self._choose, 28)
        self.new = menu_button("New", "plus", partial(fill_steps, desk, self.title))
        self.new.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.setLayout(column(toolbar(self.results, self.new, *tools), self._stack, gap=0))

    def page_for(self, item: Item) -> type[Page]:
        raise NotImplementedError

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        related = (each for each in desk.focus.related(desk.graph) if cls.displays(desk, each))
        return next((desk.graph.chain(each)[-1] for each in related), None)

    @classmethod
    def step_in_view(cls, desk: Desk) -> str:
        """That which made the result in view, unless its plugin is not loaded."""
        item = cls.subject(desk)
        step = item and STEPS.get(desk.graph.original(item).step)
        return step.name if step and step.menu else cls.step

    @classmethod
    def in_view(cls, desk: Desk) -> list[Item]:
        return [item] if (item := cls.subject(desk)) else []

    def _choose(self, number: int) -> None:
        self.desk.select(self.desk.graph[number])

    def refresh(self) -> None:
        desk, item = self.desk, self.subject(self.desk)
        assert item
        others = [each for each in desk.graph if self.displays(desk, each) and not each.adjusts]
        self.results.offer(
            ((each.label, each.number) for each in others), desk.graph.original(item).number
        )
        self.show_page(self.page_for(item), item)

    def show_page(self, kind: type[Page], item: Item) -> None:
        if kind not in self._made:
            self._made[kind] = kind(self.desk)
            self._stack.addWidget(self._made[kind])
        self.page = page = self._made[kind]
        self.inspector = page.inspector
        self._stack.setCurrentWidget(page)
        page.show_item(item)

    def follow_cursor(self) -> None:
        if self.page:
            self.page.follow_cursor()

    def caveats(self) -> list[str]:
        return self.page.caveats() if self.page else []

    def parts(self) -> list[QWidget]:
        return [self, *(page.inspector for page in self._made.values() if page.inspector)]

    def release(self) -> None:
        for page in self._made.values():
            page.release()
