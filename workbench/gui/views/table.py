"""A sortable table of plain values."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHeaderView, QTableView

from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.export import Exporter, Numbers
from workbench.gui.views.symbols import symbol_icon

Swatch = str | tuple[str, str]
"""A colour, or a colour and a shape."""
_Role = Qt.ItemDataRole
Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()
_PINNED = -1


@dataclass(frozen=True)
class Heading:
    """A column; its numbers are shown in the format `style`, or as `spell` writes them.

    A file gets the title `saved_as`, if there is one.
    """

    title: str
    style: str = ""
    tip: str = ""
    spell: Callable[[float], str] | None = None
    saved_as: str = ""

    def text(self, value: Any) -> str:
        """Return a value as its cell shows it; "" for NaN."""
        if value != value:
            return ""
        if isinstance(value, str | bool) and not self.spell:  # A file's column may mix them in.
            return str(value)
        text = self.spell(value) if self.spell else format(value, self.style)
        return text[1:] if re.fullmatch(r"-0\.?0*", text) else text


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView, headings: Sequence[Heading]) -> None:
        super().__init__(parent)
        self.headings = headings
        self.rows: Sequence[Sequence[Any]] = []
        self.doubts: dict[int, str] = {}
        self.swatches: Mapping[int, Swatch] = {}
        self.pinned: Sequence[Any] | None = None
        self.order: list[int] = []
        self._sorting = -1, Qt.SortOrder.AscendingOrder

    def fill(self, rows: Sequence[Sequence[Any]], doubts: dict[int, str]) -> None:
        self.rows, self.doubts = rows, doubts
        self.sort(*self._sorting)

    def pin(self, row: Sequence[Any] | None) -> None:
        had, self.pinned = self.pinned is not None, row or self.pinned
        if row and had:
            self.dataChanged.emit(self.index(0, 0), self.index(0, len(row) - 1))
        elif row:
            self.beginInsertRows(_ROOT, 0, 0)
            self.order.insert(0, _PINNED)
            self.endInsertRows()
        elif had:
            self.beginRemoveRows(_ROOT, 0, 0)
            self.pinned, self.order = None, self.order[1:]
            self.endRemoveRows()

    def cells(self, row: int) -> Sequence[Any]:
        return self.pinned or () if row == _PINNED else self.rows[row]

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self.beginResetModel()
        self._sorting, self.order = (column, order), list(range(len(self.rows)))
        if column >= 0:
            cells = [row[column] for row in self.rows]
            known = [k for k in self.order if cells[k] == cells[k]]  # NaN goes last.
            known.sort(
                key=lambda k: (isinstance(cells[k], str), cells[k]),
                reverse=order == Qt.SortOrder.DescendingOrder,
            )
            self.order = known + sorted(set(self.order) - set(known))
        self.order = [_PINNED] * (self.pinned is not None) + self.order
        self.endResetModel()

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return len(self.headings)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        heading = self.headings[section]
        if role == _Role.TextAlignmentRole:
            side = Qt.AlignmentFlag.AlignRight if heading.style else Qt.AlignmentFlag.AlignLeft
            return side | Qt.AlignmentFlag.AlignVCenter
        return (
            heading.title
            if role == _Role.DisplayRole
            else tooltip(heading.tip)
            if role == _Role.ToolTipRole
            else None
        )

    def data(self, index: Index, role: int = 0) -> Any:
        row, style = self.order[index.row()], self.headings[index.column()].style
        match role:
            case _Role.DisplayRole:
                return self.headings[index.column()].text(self.cells(row)[index.column()])
            case _Role.TextAlignmentRole if style:
                return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            case _Role.DecorationRole if index.column() == 0 and row in self.swatches:
                swatch = self.swatches[row]
                return QColor(swatch) if isinstance(swatch, str) else symbol_icon(*swatch)
            case _Role.ForegroundRole if row == _PINNED:
                return theme.colour("cursor")
            case _Role.ForegroundRole if row in self.doubts:
                return theme.colour("warning")
            case _Role.ToolTipRole:
                return tooltip(
                    self.doubts.get(row, "" if style else str(self.cells(row)[index.column()]))
                )
        return None


class Table(QTableView):
    """A sortable table. Rows are known by their place in the data, however they are sorted."""

    row_picked = Signal(int)

    def __init__(self, name: str, headings: Sequence[Heading]) -> None:
        super().__init__()
        self._model = _Model(self, headings)
        self._filling = False
        self.setModel(self._model)
        self.exporter = Exporter(self, name, self._numbers, None)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setAlternatingRowColors(True)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 7)
        header = self.horizontalHeader()
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.setResizeContentsPrecision(30)
        header.setMaximumSectionSize(240)
        header.setHighlightSections(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        header.setStretchLastSection(not headings[-1].style)
        self.setSortingEnabled(True)
        self.selectionModel().currentRowChanged.connect(self._picked)

    @property
    def rows(self) -> Sequence[Sequence[Any]]:
        """The rows as they were given to `fill`."""
        return self._model.rows

    def fill(
        self,
        rows: Sequence[Sequence[Any]],
        doubts: dict[int, str] | None = None,
        swatches: Mapping[int, Swatch] | None = None,
    ) -> None:
        """Show the `rows`.

        `doubts` mark rows, each with the reason, and `swatches` give rows a colour or a marker.
        """
        self._model.swatches = swatches or {}
        scrolled = self.verticalScrollBar().value()
        self._model.fill(rows, doubts or {})
        self._fit_columns()
        self.verticalScrollBar().setValue(scrolled)

    def height_for_rows(self, count: int) -> int:
        """Return the height in pixels at which so many rows show, above a scroll bar."""
        bars = self.horizontalHeader(), self.horizontalScrollBar()
        around = sum(each.sizeHint().height() for each in bars) + 2 * self.frameWidth()
        return count * self.verticalHeader().defaultSectionSize() + around

    def shorten_first_column(self) -> None:
        """Let long names give way in a narrow pane, so that the numbers stay in sight."""
        self.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)

    def _fit_columns(self) -> None:
        header, metrics = self.horizontalHeader(), self.fontMetrics()
        for column, heading in enumerate(self._model.headings):
            title = max(map(metrics.horizontalAdvance, heading.title.split("\n"))) + 16
            header.resizeSection(column, max(title, self.sizeHintForColumn(column) + 6))

    def pin(self, row: Sequence[Any] | None) -> None:
        """Show a passing row above the rest. It cannot be chosen, and is not exported."""
        self._model.pin(row)
        header, metrics = self.horizontalHeader(), self.fontMetrics()
        for column, (cell, heading) in enumerate(
            zip(row or (), self._model.headings, strict=False)
        ):
            width = metrics.horizontalAdvance(heading.text(cell)) + 16
            if header.sectionSize(column) < width:
                header.resizeSection(column, width)

    def chosen(self) -> list[int]:
        """Return the places in the data of the selected rows, in rising order."""
        rows = {self._model.order[index.row()] for index in self.selectionModel().selectedRows()}
        return sorted(rows - {_PINNED})

    def choose(self, row: int) -> None:
        """Select a row without announcing it."""
        if row < len(self.rows) and row not in self.chosen():
            self._filling = True
            self.setCurrentIndex(self._model.index(self._model.order.index(row), 0))
            self._filling = False

    def _picked(self, index: QModelIndex) -> None:
        if index.isValid() and not self._filling and self._model.order[index.row()] != _PINNED:
            self.row_picked.emit(self._model.order[index.row()])

    def _numbers(self) -> Numbers:
        titles = [e.saved_as or e.title.replace("\n", " ") for e in self._model.headings]
        return titles, [self.rows[row] for row in self._model.order if row != _PINNED]
