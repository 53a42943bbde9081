"""The traces, and beside them a tab for each kind of cleaning result that the recording has."""

from PySide6.QtWidgets import QStackedWidget, QTabWidget, QWidget

from workbench.gui.desk.desk import Desk
from workbench.gui.panels.cleaning import PAGES
from workbench.gui.panels.page import Page
from workbench.study.graph import Item


class CleaningTabs(QTabWidget):
    """A page is built when it is first shown."""

    def __init__(self, desk: Desk, traces: QWidget) -> None:
        super().__init__(documentMode=True)
        self._desk = desk
        self._made: dict[str, Page] = {}
        self._selected: int | None = None
        self.tabBar().setDrawBase(False)
        self.addTab(traces, "Traces")
        for title in PAGES:
            self.addTab(QStackedWidget(), title)
        self.tabBarClicked.connect(self._clicked)

    @property
    def page(self) -> Page | None:
        return self._made.get(self.tabText(self.currentIndex()))

    def _clicked(self, place: int) -> None:
        self.setCurrentIndex(place)
        self._desk.changed.emit()

    def refresh(self) -> None:
        desk = self._desk
        selected = desk.graph.get(desk.focus.selected)
        is_new, self._selected = desk.focus.selected != self._selected, desk.focus.selected
        items = [kind.subject(desk) for kind in PAGES.values()]
        for place, (kind, item) in enumerate(zip(PAGES.values(), items, strict=True), start=1):
            if not item and self.currentIndex() == place:
                self.setCurrentIndex(0)
            self.setTabVisible(place, item is not None)
            if is_new and selected and selected.holds(*kind.shows):
                self.setCurrentIndex(place)
        self.tabBar().setVisible(any(items))
        if (place := self.currentIndex()) and (item := items[place - 1]):
            self._show(self.tabText(place), item)

    def _show(self, title: str, item: Item) -> None:
        if title not in self._made:
            self._made[title], slot = PAGES[title](self._desk), self.currentWidget()
            assert isinstance(slot, QStackedWidget)
            slot.addWidget(self._made[title])
        self._made[title].show_item(item)

    def release(self) -> None:
        for page in self._made.values():
            page.release()
