"""A plot's context menu: it saves a figure or the numbers, or pins the plot to the report."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Protocol, runtime_checkable

from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QAbstractItemView, QMenu, QWidget

from workbench.core.errors import FileError
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import entry
from workbench.gui.views.export.dialog import TITLE, FigureDialog
from workbench.gui.views.export.figure import Printable
from workbench.gui.views.export.files import write_figure
from workbench.gui.views.export.paper import Paper
from workbench.io.files.access import writing
from workbench.io.tables.writing import write_table

T1_TITLE, HEAD_POINT = "T1 (as stored)", "head point"
"""By these, the numbers that may draw a face are told from others."""
_LOWEST_PLOT = 80
Numbers = tuple[Sequence[str], Iterable[Sequence[object]]]
"""Column titles, with units, and rows."""


@runtime_checkable
class Pinboard(Protocol):
    """The window that has a study to pin views to, and that knows what may leave it."""

    def pin_to_report(self, view: QWidget, name: str) -> None: ...

    def ask_output(
        self, parent: QWidget, title: str, name: str, endings: Iterable[str]
    ) -> Path | None: ...

    def save_numbers(
        self, path: Path, titles: Sequence[str], rows: Iterable[Sequence[object]]
    ) -> None: ...


def _pinboard(widget: QWidget | None) -> Pinboard | None:
    if widget is None or isinstance(widget, Pinboard):
        return widget
    return _pinboard(widget.parentWidget())


class Exporter(Printable):
    """The context menu that exports `widget`, as a figure and as the CSV that `numbers` gives.

    `draw` paints the widget for a figure; with None, it paints itself. `extend` adds entries.
    Without `has_picture`, the menu offers the numbers alone.
    """

    def __init__(
        self,
        widget: QWidget,
        name: str,
        numbers: Callable[[], Numbers],
        draw: Callable[[QPainter], None] | None,
        extend: Callable[[QMenu, QPoint], None] | None = None,
    ) -> None:
        super().__init__(widget, name, draw)
        self._numbers, self.extend = numbers, extend
        widget.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        widget.customContextMenuRequested.connect(lambda point: self._show_menu(point))

    @property
    def is_table(self) -> bool:
        return isinstance(self.widget, QAbstractItemView)

    def _show_menu(self, point: QPoint) -> None:
        menu = QMenu(self.widget.window())
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        if self.extend:
            self.extend(menu, point)
            menu.addSeparator()
        if self.is_table:
            entry(menu, "Save the picture as PNG…", partial(self.ask, ".png"))
        elif self.has_picture:
            entry(menu, f"{TITLE}…", self.ask_figure)
        entry(menu, "Save the numbers as CSV…", partial(self.ask, ".csv"))
        if self.has_picture and (board := _pinboard(self.widget)):
            menu.addSeparator()
            entry(menu, "Pin to the report…", partial(board.pin_to_report, self.widget, self.name))
        menu.popup(self.widget.mapToGlobal(point))

    def ask_figure(self) -> None:
        """Open the dialog for a figure of this view, or of another in its window."""
        window = self.widget.window()
        others = [each for each in plots_in(window) if each.widget is not self.widget]
        FigureDialog(window, [self, *others], _ask_path).open()

    def ask(self, ending: str) -> None:
        """Ask for a file with this ending, and save to it."""
        if path := _ask_path(self.widget.window(), self.name, ending):
            self.save(path)

    def save(self, path: Path, paper: Paper | None = None) -> None:
        """Write the view as PNG, TIFF, PDF or SVG, or its numbers as CSV, by the name's ending.

        Without a `paper`, a figure has the size that the view has on screen.
        """
        if path.suffix.lower() != ".csv" and self.is_table:
            with writing(path) as scratch:
                if not self.widget.grab().save(str(scratch), "PNG"):
                    raise FileError(f"{path} cannot be written. Is the disk full?")
        elif path.suffix.lower() != ".csv":
            write_figure(self, paper or self.as_on_screen(), path)
        elif board := _pinboard(self.widget):
            board.save_numbers(path, *self._numbers())
        else:
            with writing(path) as scratch:
                write_table(scratch, *self._numbers())


def _ask_path(parent: QWidget, name: str, ending: str) -> Path | None:
    board = _pinboard(parent)
    return (board.ask_output if board else dialogs.ask_output)(parent, "Save", name, [ending])


def plots_in(window: QWidget) -> list[Exporter]:
    """Return the plots that show in `window`: that under the mouse, that in focus, then by size."""
    latest = {each.widget: each for each in window.findChildren(Exporter)}
    shown = [
        each
        for view, each in latest.items()
        if view.window() is window and view.isVisible() and not view.size().isEmpty()
        if each.has_picture and not (each.is_table or getattr(view, "message", False))
    ]

    def rank(each: Exporter) -> tuple[bool, bool, bool, int]:
        view = each.widget
        is_bar = view.maximumHeight() < _LOWEST_PLOT
        return not is_bar, view.underMouse(), view.hasFocus(), view.width() * view.height()

    return sorted(shown, key=rank, reverse=True)
