"""Messages in a place that is kept for them, so that no control moves when one comes or goes."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from PySide6.QtCore import QEvent, QObject, QPoint, Qt, Signal
from PySide6.QtGui import QResizeEvent, QTextCharFormat
from PySide6.QtWidgets import QFrame, QSizePolicy, QTextEdit, QWidget

from workbench.core.messages import head_title, notes_among, rank_of
from workbench.gui.toolkit.theme import icon, theme
from workbench.gui.toolkit.widgets import button, label, menu_text, row, tooltip

LOOKS = {
    "note": ("information-outline", "muted"),
    "warning": ("alert-outline", "warning"),
    "error": ("alert-circle-outline", "error"),
}
"""The icon and the colour of each rank."""
_GRAVEST_FIRST = ("error", "warning", "note")
_SHEET_WIDTH, _SHEET_HEIGHT = 640, 420
_FULL_LINES = 0.9  # Wrapping leaves the ends of lines empty.


class _InFull(QTextEdit):
    """Messages in full, over the window, until the next click elsewhere."""

    def __init__(self, anchor: QWidget, messages: Sequence[tuple[str, str]]) -> None:
        super().__init__(anchor, readOnly=True)
        self.setWindowFlags(Qt.WindowType.Popup)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.document().setDocumentMargin(10)
        cursor = self.textCursor()
        for rank, text in messages:
            lead = QTextCharFormat()
            lead.setForeground(theme.colour(LOOKS[rank][1]))
            lead.setFontWeight(600)
            cursor.insertText("\n\n" * (not cursor.atStart()) + f"{rank.capitalize()}: ", lead)
            cursor.insertText(text, QTextCharFormat())
        laid_out = self.document().clone(self)
        laid_out.setTextWidth(_SHEET_WIDTH - 4)
        self.resize(_SHEET_WIDTH, min(math.ceil(laid_out.size().height()) + 6, _SHEET_HEIGHT))
        room, corner = anchor.screen().availableGeometry(), anchor.mapToGlobal(QPoint())
        left = max(corner.x() + anchor.width() - self.width(), room.left())
        below = corner.y() + anchor.height()
        fits = below + self.height() <= room.bottom()
        self.move(left, below if fits else corner.y() - self.height())
        self.moveCursor(cursor.MoveOperation.Start)


class Banner(QFrame):
    """The first of some messages, cut to its `lines`, with an optional `button`.

    Its `more_button` shows them all in full. It takes no size from them, and hides without any.
    """

    appeared, changed = Signal(), Signal()

    def __init__(self, is_error: bool = False, lines: int = 1) -> None:
        super().__init__()
        self._is_error, self._lines = is_error, lines
        self.messages: tuple[str, ...] = ()
        self._others: list[tuple[str, str]] = []
        self._remedy: Callable[[], object] = lambda: None
        self._picture, self.line = label(), label(wrap=lines > 1)
        self.line.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.button = button("", lambda: self._remedy())
        self.more_button = button("", self._show_all)
        self.more_button.setProperty("role", "link")
        self.button.setProperty("role", "small")
        self._row = row(self._picture, self.line, self.more_button, self.button, gap=6)
        self._row.setContentsMargins(6, 0, 2, 0)
        self._row.setStretch(1, 1)
        self.setLayout(self._row)
        theme.changed.connect(self._dress)
        self.hide()

    @property
    def text(self) -> str:
        return "\n".join(self.messages)

    @property
    def rank(self) -> str:
        return self._rank_of(self.messages[0] if self.messages else "")

    @property
    def ranked(self) -> list[tuple[str, str]]:
        return [(self._rank_of(each), each) for each in self.messages]

    def _rank_of(self, message: str) -> str:
        return "error" if self._is_error else rank_of(message)

    def say(self, text: str, offer: str = "", remedy: Callable[[], object] = lambda: None) -> None:
        self.tell([text] if text else [], offer, remedy)

    def tell(
        self, messages: Sequence[str], offer: str = "", remedy: Callable[[], object] = lambda: None
    ) -> None:
        """Show the messages, of which the gravest must be first."""
        is_new = bool(messages) and tuple(messages) != self.messages
        self.messages, self._remedy = tuple(messages), remedy
        self.button.setText(menu_text(offer))
        self.button.setVisible(bool(offer))
        self.setToolTip(tooltip(messages[0] if messages else ""))
        if messages and self.property("role") != self.rank:
            self._dress()
        self._fit()
        self.setVisible(self.is_due())
        self.changed.emit()
        if is_new:
            self.appeared.emit()

    def is_due(self) -> bool:
        return bool(self.messages)

    def lead(self, others: Sequence["Banner"]) -> None:
        """Take the whole line, and count the messages of the `others` with its own."""
        self._others = [pair for each in others for pair in each.ranked]
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.line.show()
        self.show()
        self._fit()

    def fold(self) -> None:
        """Leave the line to another banner, and keep only the button."""
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Ignored)
        self.line.hide()
        self.more_button.hide()
        self.setVisible(bool(self.button.text()))

    def _dress(self) -> None:
        self.setProperty("role", self.rank)
        self._picture.setPixmap(icon(*LOOKS[self.rank]).pixmap(16, 16))
        for part in (self, self.line):
            part.style().unpolish(part)
            part.style().polish(part)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()

    def _fit(self) -> None:
        if self.line.isHidden():
            return
        first, rest = " ".join("".join(self.messages[:1]).split()), self._in_full()[1:]
        counts = Counter(rank for rank, _ in rest)
        more = ", ".join(f"{n} {rank}{'s' * (n > 1)}" for rank, n in counts.items())
        self.more_button.setText(f"+ {more}" if more else "Read all")
        for has_more in (bool(rest), True):
            self.more_button.setVisible(has_more)
            self._row.activate()
            room = self.line.width() * (1 if self._lines == 1 else self._lines * _FULL_LINES)
            cut = self.line.fontMetrics().elidedText(first, Qt.TextElideMode.ElideRight, int(room))
            if cut == first:
                break
        self.line.setText(cut)

    def _in_full(self) -> list[tuple[str, str]]:
        return sorted([*self.ranked, *self._others], key=lambda pair: _GRAVEST_FIRST.index(pair[0]))

    def _show_all(self) -> None:
        _InFull(self, self._in_full()).show()


class Strip(QWidget):
    """The line above a workspace, for the banners of its pages and its results, and their head.

    The gravest banner speaks for all, a page's before the results'.
    """

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(self.fontMetrics().height() + 9)
        self.banner, self.head_button = Banner(), button("", self._show_heads)
        self.button = self.banner.button
        self.head_button.setProperty("role", "link")
        self.head_button.setIcon(icon("head-outline"))
        self.head_button.hide()
        self._heads: list[str] = []
        self._row = row(self.banner, None, self.head_button)
        self._row.setStretch(1, 0)
        self.banner.changed.connect(self._arrange)
        self.setLayout(self._row)

    @property
    def messages(self) -> tuple[str, ...]:
        """Those of the results."""
        return (*self.banner.messages, *self._heads)

    @property
    def text(self) -> str:
        return "\n".join(self.messages)

    def tell(
        self, messages: Sequence[str], offer: str = "", remedy: Callable[[], object] = lambda: None
    ) -> None:
        """Show the results' messages, of which the gravest must be first."""
        self._heads = list(filter(head_title, notes_among(messages)))
        self.head_button.setText(", ".join(dict.fromkeys(map(head_title, self._heads))))
        self.head_button.setToolTip(tooltip("\n".join(self._heads)))
        self.head_button.setVisible(bool(self._heads))
        self.banner.tell([each for each in messages if each not in self._heads], offer, remedy)

    def adopt(self, banner: Banner) -> None:
        self._row.insertWidget(0, banner)
        banner.changed.connect(self._arrange)

    def _arrange(self) -> None:
        of_pages = [each for each in self.findChildren(PageBanner) if each.is_due()]
        of_pages.sort(key=lambda each: -each.nesting)
        due: list[Banner] = [*of_pages, *[self.banner] * self.banner.is_due()]
        due.sort(key=lambda each: _GRAVEST_FIRST.index(each.rank))
        for place, each in enumerate(due):
            self._row.removeWidget(each)
            self._row.insertWidget(place, each, 0 if place else 1)
            each.fold() if place else each.lead(due[1:])

    def _show_heads(self) -> None:
        _InFull(self.head_button, [("note", each) for each in self._heads]).show()


class PageBanner(Banner):
    """The banner of a page or an inspector, which stands in the workspace's `Strip` with it."""

    def __init__(self, page: QWidget, is_error: bool = False) -> None:
        super().__init__(is_error)
        self._page, self._is_in_view = page, False
        self.setParent(page)
        page.installEventFilter(self)
        page.destroyed.connect(self.deleteLater)

    def is_due(self) -> bool:
        return bool(self.messages) and self._is_in_view

    @property
    def nesting(self) -> int:
        """How many widgets its page lies within."""
        count, around = 0, self._page.parentWidget()
        while around:
            count, around = count + 1, around.parentWidget()
        return count

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show:
            window = self._page.window()
            for strip in window.findChildren(Strip) if self.parent() is self._page else ():
                if strip.window() is window and strip.isVisibleTo(window):
                    strip.adopt(self)
        if event.type() in (QEvent.Type.Show, QEvent.Type.Hide):
            self._is_in_view = event.type() == QEvent.Type.Show
            self.setVisible(self.is_due())
            self.changed.emit()
        return False
