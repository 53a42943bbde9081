"""Every plot saves itself as PNG and SVG, and its numbers as CSV. It can be pinned to the
report."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Protocol, runtime_checkable

from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QPainter
from PySide6.QtSvg import QSvgGenerator
from PySide6.QtWidgets import QMenu, QWidget

from workbench.core.errors import FileError
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import entry
from workbench.io.files.access import writing
from workbench.io.tables.writing import write_table

T1_TITLE, HEAD_POINT = "T1 (as stored)", "head point"
"""By these, the numbers that may draw a face are told from others."""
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


class Exporter:
    """The context menu that exports `widget`. `draw` paints it for SVG, and `extend` adds entries.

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
        self._widget, self._name, self._numbers, self._draw = widget, name, numbers, draw
        self.extend, self.has_picture = extend, True
        widget.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        widget.customContextMenuRequested.connect(lambda point: self._show_menu(point))

    def _show_menu(self, point: QPoint) -> None:
        menu = QMenu(self._widget.window())
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        if self.extend:
            self.extend(menu, point)
            menu.addSeparator()
        if self.has_picture:
            entry(menu, "Save the picture as PNG…", partial(self.ask, ".png"))
        if self.has_picture and self._draw:
            entry(menu, "Save the picture as SVG…", partial(self.ask, ".svg"))
        entry(menu, "Save the numbers as CSV…", partial(self.ask, ".csv"))
        if self.has_picture and (board := _pinboard(self._widget)):
            menu.addSeparator()
            entry(
                menu, "Pin to the report…", partial(board.pin_to_report, self._widget, self._name)
            )
        menu.popup(self._widget.mapToGlobal(point))

    def ask(self, ending: str) -> None:
        """Ask for a file with this ending, and save to it."""
        board = _pinboard(self._widget)
        ask = board.ask_output if board else dialogs.ask_output
        if path := ask(self._widget.window(), "Save", self._name, [ending]):
            self.save(path)

    def save(self, path: Path) -> None:
        """Write the view as PNG or SVG, or its numbers as CSV, by the name's ending."""
        if path.suffix.lower() == ".csv" and (board := _pinboard(self._widget)):
            return board.save_numbers(path, *self._numbers())
        with writing(path) as scratch:
            match path.suffix.lower():
                case ".csv":
                    write_table(scratch, *self._numbers())
                case ".svg" if self._draw:
                    self._save_svg(scratch, self._draw)
                case _:
                    if not self._widget.grab().save(str(scratch), "PNG"):
                        raise FileError(f"{path} cannot be written. Is the disk full?")

    def _save_svg(self, path: Path, draw: Callable[[QPainter], None]) -> None:
        generator = QSvgGenerator()
        generator.setFileName(str(path))
        generator.setTitle(self._name)
        generator.setResolution(self._widget.logicalDpiX())
        generator.setSize(self._widget.size())
        generator.setViewBox(self._widget.rect())
        with QPainter(generator) as painter:
            painter.setFont(self._widget.font())
            draw(painter)
