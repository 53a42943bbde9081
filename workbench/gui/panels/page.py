"""A part of a workspace that shows one result."""

from typing import ClassVar

from PySide6.QtWidgets import QWidget

from workbench.gui.desk.desk import Desk
from workbench.study.graph import Item


class Page(QWidget):
    """A view of one result of the types in `shows`. Its `inspector` stands beside the form."""

    shows: ClassVar[tuple[type, ...]]
    desk: Desk
    inspector: QWidget | None

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.desk = desk
        self.inspector = None

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        """Return the item that the page would show, or None."""
        return next(iter(desk.focus.related(desk.graph, *cls.shows)), None)

    def show_item(self, item: Item) -> None:
        """Show the item.

        This is called at each change of the study, often with the same item, so it must be quick.
        """
        raise NotImplementedError

    def follow_cursor(self) -> None:
        """Show the cursor's latency, frequency and point."""

    def caveats(self) -> list[str]:
        """Return the cautions to show with the result; by default none."""
        return []

    def release(self) -> None:
        """Give back what Qt does not free by itself."""
