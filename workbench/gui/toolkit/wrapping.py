"""A tree whose long names go on in another line."""

import re

from PySide6.QtCore import QLocale, QModelIndex, QPersistentModelIndex, QPoint, QRect, QSize, Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QStyledItemDelegate, QStyleOptionViewItem, QTreeWidget

_MAY_BREAK = "\u200b"
_PADDING, _NARROWEST = 8, 90


class _Wrapping(QStyledItemDelegate):
    def __init__(self, tree: QTreeWidget) -> None:
        super().__init__(tree)
        self._tree = tree

    def displayText(self, value: object, locale: QLocale | QLocale.Language) -> str:
        """A file's name has no spaces to break at."""
        return re.sub(r"_|[^\W_]{12}(?=\w{3})", rf"\g<0>{_MAY_BREAK}", str(value))

    def sizeHint(
        self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex
    ) -> QSize:
        """Qt's own does not know how much of the width the indentation leaves."""
        tree, depth, above = self._tree, 0, index.parent()
        while above.isValid():
            depth, above = depth + 1, above.parent()
        width = tree.viewport().width() - tree.indentation() * (depth + tree.rootIsDecorated())
        narrowed = QStyleOptionViewItem(option)
        narrowed.rect = QRect(0, 0, max(width - _PADDING, _NARROWEST), 1)
        narrowed.features |= QStyleOptionViewItem.ViewItemFeature.WrapText
        return super().sizeHint(narrowed, index)


class WrappingTree(QTreeWidget):
    """It has one column, as wide as the tree."""

    def __init__(self) -> None:
        super().__init__()
        self.setWordWrap(True)
        self.setItemDelegate(_Wrapping(self))
        self.setVerticalScrollMode(QTreeWidget.ScrollMode.ScrollPerPixel)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def resizeEvent(self, event: QResizeEvent) -> None:
        was_in_view = self.visualRect(self.currentIndex()).intersects(
            QRect(QPoint(), event.oldSize())
        )
        super().resizeEvent(event)
        if event.size().width() != event.oldSize().width():
            self.scheduleDelayedItemsLayout()
        if was_in_view:
            self.scrollTo(self.currentIndex())
