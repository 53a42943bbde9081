"""Messages in a place that is kept for them, so that no control moves when one comes or goes."""

import math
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

    appeared = Signal()

    def __init__(self, is_error: bool = False, lines: int = 1) -> None:
        super().__init__()
        self._is_error, self._lines = is_error, lines
        self.messages: tuple[str, ...] = ()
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
        self.line.setToolTip(tooltip(messages[0] if messages else ""))
        if messages and self.property("role") != self.rank:
            self._dress()
        self._fit()
        self.setVisible(self._is_due())
        if is_new:
            self.appeared.emit()

    def _is_due(self) -> bool:
        return bool(self.messages)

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
        first, rest = " ".join("".join(self.messages[:1]).split()), self.messages[1:]
        counts = {"warning": len(rest) - len(notes_among(rest)), "note": len(notes_among(rest))}
        more = ", ".join(f"{n} {rank}{'s' * (n > 1)}" for rank, n in counts.items() if n)
        self.more_button.setText(f"+ {more}" if more else "Read all")
        for has_more in (bool(rest), True):
            self.more_button.setVisible(has_more)
            self._row.activate()
            room = self.line.width() * (1 if self._lines == 1 else self._lines * _FULL_LINES)
            cut = self.line.fontMetrics().elidedText(first, Qt.TextElideMode.ElideRight, int(room))
            if cut == first:
                break
        self.line.setText(cut)

    def _show_all(self) -> None:
        _InFull(self, [(self._rank_of(each), each) for each in self.messages]).show()


class Strip(QWidget):
    """The line above a workspace: its page's banner, that of its results, and whose head it is."""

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
        self._row.setStretchFactor(self.banner, 1 if self.banner.rank == "note" else 3)

    def adopt(self, banner: Banner) -> None:
        self._row.insertWidget(0, banner, 3)

    def _show_heads(self) -> None:
        _InFull(self.head_button, [("note", each) for each in self._heads]).show()


class PageBanner(Banner):
    """The banner of a page or an inspector, which stands in the workspace's `Strip` with it."""

    def __init__(self, page: QWidget, is_error: bool = False) -> None:
        super().__init__(is_error)
        self._page = page
        self.setParent(page)
        page.installEventFilter(self)
        page.destroyed.connect(self.deleteLater)

    def _is_due(self) -> bool:
        return bool(self.messages) and self._page.isVisible()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show:
            window = self._page.window()
            for strip in window.findChildren(Strip) if self.parent() is self._page else ():
                if strip.window() is window and strip.isVisibleTo(window):
                    strip.adopt(self)
            self.setVisible(bool(self.messages))
        elif event.type() == QEvent.Type.Hide:
            self.hide()
        return False
