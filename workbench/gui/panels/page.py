"""A part of a workspace that shows one result."""

from typing import ClassVar

from PySide6.QtWidgets import QWidget

from workbench.gui.desk.desk import Desk
from workbench.study.graph import Item


class Page(QWidget):
    """Shows one result of the types in `shows`. Its `inspector` stands beside the form."""

    shows: ClassVar[tuple[type, ...]]

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.desk = desk
        self.inspector: QWidget | None = None

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        """What the page would show now."""
        return next(iter(desk.focus.related(desk.graph, *cls.shows)), None)

    def show_item(self, item: Item) -> None:
        """Called at each change of the study, often with the same item, so it must be quick."""
        raise NotImplementedError

    def follow_cursor(self) -> None:
        """Show the cursor's latency, frequency and point."""

    def caveats(self) -> list[str]:
        return []

    def release(self) -> None:
        """Give back what Qt does not free by itself."""
