"""The results whose types come from plugins."""

from collections.abc import Callable
from typing import TypeVar

from workbench import api
from workbench.core.errors import WorkbenchError
from workbench.core.record import RECORD_TYPES
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.page import Page
from workbench.gui.panels.paged import PagedPanel
from workbench.gui.toolkit.widgets import Notice, column
from workbench.gui.views.cortex.plain import Cortex
from workbench.gui.views.table import Heading, Table
from workbench.report.facts import facts
from workbench.report.terminal.summary import fact_texts
from workbench.study.graph import Item
from workbench.study.jobs import explain

P = TypeVar("P", bound=type[Page])
_PAGES: list[type[Page]] = []


def page(kind: P) -> P:
    """Declare a `Page` as the view of the result types that it `shows`, and return the class."""
    _PAGES.insert(0, kind)  # After a reload, the newest counts.
    return kind


def is_from_plugin(item: Item) -> bool:
    """Whether the result's type is a plugin's, be that installed or missing."""
    kind = RECORD_TYPES.get(item.kind)
    return kind is None or not kind.__module__.startswith("workbench.")


class FactsPage(Page):
    """For a type with no view of its own, and for a view that failed."""

    shows = ()

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.trouble, self.table = (
            Notice("error"),
            Table("Facts", [Heading("Fact"), Heading("Value")]),
        )
        self.setLayout(column(self.table, self.trouble))

    def show_item(self, item: Item) -> None:
        try:
            self.trouble.say("")
            self.table.fill(list(fact_texts(facts(self.desk.result(item))).items()))
        except Exception as error:  # Whatever a plugin does, the window goes on.
            self.table.fill([])
            self.trouble.say(explain(error))


class PluginsPanel(PagedPanel):
    title, picture, step = "Plugins", "puzzle-outline", ""
    shows, optional = (), True
    missing = "The results of the Plugins menu that have views of their own show here."

    @classmethod
    def displays(cls, desk: Desk, item: Item) -> bool:
        return is_from_plugin(item)

    def page_for(self, item: Item) -> type[Page]:
        if plugin := api.plugin_of(item.kind):
            plugin.load_views()
        return next((each for each in _PAGES if item.holds(*each.shows)), FactsPage)

    def refresh(self) -> None:
        self._contained(super().refresh)

    def follow_cursor(self) -> None:
        self._contained(super().follow_cursor)

    def caveats(self) -> list[str]:
        cortices = self.page.findChildren(Cortex) if self.page else []
        try:
            own = list(super().caveats())
        except Exception as error:  # Whatever a plugin does, the window goes on.
            own = [explain(error)]
        return [*own, *(each.caveat for each in cortices if each.caveat)]

    def release(self) -> None:
        super().release()
        for cortex in self.findChildren(Cortex):  # So that no page has to think of it.
            cortex.scene.release()

    def _contained(self, show: Callable[[], None]) -> None:
        try:
            show()
        except Exception as error:  # Whatever a plugin does, the window goes on.
            if item := self.subject(self.desk):
                self.show_page(FactsPage, item)
                assert isinstance(self.page, FactsPage)
                ours = isinstance(error, WorkbenchError)
                self.page.trouble.say(
                    ("" if ours else "The plugin's view failed. ") + explain(error)
                )
