"""The manual in a window of its own. It needs no network and no browser."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from string import Template
from typing import Any, NamedTuple

from PySide6.QtCore import QMimeData, Qt, QTimer, QUrl
from PySide6.QtGui import (
    QAction,
    QDesktopServices,
    QFontDatabase,
    QImage,
    QResizeEvent,
    QTextCursor,
)
from PySide6.QtWidgets import QApplication, QLineEdit, QTextBrowser, QToolButton, QWidget

from workbench import places
from workbench.gui.desk.workers import Worker
from workbench.gui.help import pages
from workbench.gui.help.pages import CONTENTS
from workbench.gui.help.topics import step_topics, topic_of
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import action, column, toolbar
from workbench.study.steps.step import Step

_MARGIN = 22
_STYLE = Template("""
a { color: $accent; text-decoration: none; }
h1, h2, h3 { font-weight: 600; margin-bottom: 4px; }
h2, h3 { margin-top: 20px; }
.marked { color: $accent; }
p, li { margin-top: 6px; margin-bottom: 6px; }
code, pre { font-family: '$fixed'; }
pre { white-space: pre-wrap; margin: 0; }
table { border-collapse: collapse; margin-top: 8px; margin-bottom: 8px; }
th, td { border-bottom: 1px solid $border; padding: 5px 8px; }
th { background-color: $window; text-align: left; }
td.code { background-color: $window; border: none; padding: 9px; }
""")


class _ReadPage(NamedTuple):
    page: str  # Links and pictures start from here.
    anchor: str
    html: Callable[[], Iterable[str]]


class _PageView(QTextBrowser):
    def __init__(self) -> None:
        super().__init__(openLinks=False)
        self.visit = _ReadPage("", "", lambda: [""])
        self._rest: Iterator[str] = iter(())
        self._share: float | None = None
        self._more = QTimer(self, singleShot=True, interval=1)
        self._more.timeout.connect(self._add_piece)
        self._landing = 0
        self._refit = QTimer(self, singleShot=True, interval=60)
        self._refit.timeout.connect(self.redraw)
        font = self.font()
        font.setPointSizeF(font.pointSizeF() + 1)
        self.setFont(font)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        theme.changed.connect(self.redraw)

    def turn_to(self, visit: _ReadPage, share: float | None = None) -> None:
        """Show the anchor, or that `share` of the way down. A long page comes piece by piece."""
        self.visit, self._share, self._rest = visit, share, iter(visit.html())
        colours = {role: theme.colour(role).name() for role in ("accent", "border", "window")}
        fixed = QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont).family()
        self.document().clear()  # Also its pictures, which were scaled for another width.
        self.document().setDefaultStyleSheet(_STYLE.substitute(colours, fixed=fixed))
        self.document().setDocumentMargin(_MARGIN)
        self.setHtml(next(self._rest))
        self._land()
        self._more.start()

    def _add_piece(self) -> None:
        if (piece := next(self._rest, None)) is None:
            self._share = None
            return
        has_moved = self.verticalScrollBar().value() != self._landing
        end = QTextCursor(self.document())
        end.movePosition(QTextCursor.MoveOperation.End)
        end.insertHtml(pages.MAY_BREAK + piece)  # Or the heading would join the last paragraph.
        if self._share is not None or not has_moved:
            self._land()
        self._more.start()

    def _land(self) -> None:
        bar = self.verticalScrollBar()
        self.document().size()  # Lays all of it out, so that the scroll bar has its range.
        self.scrollToAnchor(self.visit.anchor)
        self._landing = bar.value()
        if self._share is not None:
            bar.setValue(round(self._share * bar.maximum()))

    def redraw(self) -> None:
        bar = self.verticalScrollBar()
        has_moved, share = bar.value() != self._landing, bar.value() / max(1, bar.maximum())
        self.turn_to(self.visit, share if has_moved else None)

    def resizeEvent(self, event: QResizeEvent) -> None:
        is_at_landing = self.verticalScrollBar().value() == self._landing
        super().resizeEvent(event)
        if is_at_landing:
            self._landing = self.verticalScrollBar().value()
        if event.size().width() != event.oldSize().width():
            self._refit.start()

    def createMimeDataFromSelection(self) -> QMimeData:
        """A copied name must work in a terminal."""
        copied = QMimeData()
        text = self.textCursor().selection().toPlainText()
        copied.setText(text.replace(pages.MAY_BREAK, ""))
        return copied

    def loadResource(self, _kind: int, name: QUrl | str) -> Any:
        """Pictures are scaled here, since Qt would do it without smoothing."""
        path = pages.resolve(self.visit.page, QUrl(name).path())
        picture, ratio = QImage(str(places.manual_folder() / path)), self.devicePixelRatioF()
        if not picture.isNull():
            width = min(picture.width(), max(200, self.viewport().width() - 2 * _MARGIN - 2))
            smooth = Qt.TransformationMode.SmoothTransformation
            picture = picture.scaledToWidth(round(width * ratio), smooth)
            picture.setDevicePixelRatio(ratio)
        return picture


class HelpWindow(QWidget):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Manual")
        self._visits: list[_ReadPage] = []
        self._place = -1
        self.view = _PageView()
        self.view.anchorClicked.connect(self._follow)
        self.search = QLineEdit(placeholderText="Search the manual", clearButtonEnabled=True)
        self.search.setMaximumWidth(280)
        self.search.returnPressed.connect(self._search)
        self._indexer = Worker(self, "manual")
        self.search.textEdited.connect(self._index)
        make = partial(action, self)
        self.back = make("Back", partial(self._step, -1), "Alt+Left", "arrow-left")
        self.forward = make("Forward", partial(self._step, 1), "Alt+Right", "arrow-right")
        self.contents = make("Contents", partial(self.open, CONTENTS), "F1", "table-of-contents")
        make("Search", self.search.setFocus, "Ctrl+F")
        make("Close", self.close, "Esc")
        bar = toolbar(self.back, self.forward, self.contents, None, self.search)
        bar.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.setLayout(column(bar, self.view, gap=0))
        self.resize(900, min(900, self.screen().availableSize().height() - 60))

    @property
    def topic(self) -> str:
        return f"{self.view.visit.page}#{self.view.visit.anchor}".strip("#")

    def open(self, topic: "str | Step[Any]") -> None:
        if isinstance(topic, Step):
            if topic.name not in step_topics():
                step = topic
                self._go(_ReadPage("", "", lambda: [pages.step_html(step)]))
                return
            topic = step_topics()[topic.name]
        page, _, anchor = topic.partition("#")
        if page not in pages.pages():
            page, anchor = CONTENTS, ""
        self._go(_ReadPage(page, anchor, partial(pages.page_html, page, anchor)))

    def _follow(self, link: QUrl) -> None:
        if link.scheme() == "https":
            QDesktopServices.openUrl(link)
        else:
            self.open(pages.resolve(self.view.visit.page, link.toString()))

    def _index(self) -> None:
        """Read the pages while the words are typed."""
        if not self._indexer.jobs:
            self._indexer.submit("", lambda: list(map(pages.sections, pages.pages())))

    def _search(self) -> None:
        if query := self.search.text().strip():
            self._go(_ReadPage("", "", lambda: [pages.search_html(query)]))

    def _go(self, visit: _ReadPage) -> None:
        self._visits[self._place + 1 :] = [visit]
        self._step(1)

    def _step(self, by: int) -> None:
        self._place += by
        self.back.setEnabled(self._place > 0)
        self.forward.setEnabled(self._place < len(self._visits) - 1)
        self.view.turn_to(self._visits[self._place])
        self.view.setFocus()


def show_help(widget: QWidget, topic: "str | Step[Any]" = "") -> None:
    """Open the manual at `topic`, or at what `widget` is part of."""
    topic, owner = topic or topic_of(widget), widget.window()
    # A modal dialog blocks every window but its own children.
    while not owner.isModal() and (parent := owner.parentWidget()):
        owner = parent.window()
    direct = Qt.FindChildOption.FindDirectChildrenOnly
    shown = (each for each in owner.findChildren(HelpWindow, options=direct) if each.isVisible())
    window = next(shown, None) or HelpWindow(owner)
    window.show()
    window.open(topic)
    window.raise_()
    window.activateWindow()


def help_key(window: QWidget) -> QAction:
    """The window's F1, which is made when first asked for."""
    for each in window.actions():
        if each.shortcut().toString() == "F1":
            return each

    def explain() -> None:
        focus = QApplication.focusWidget()
        show_help(focus if focus and focus.window() is window else window)

    return action(window, "&Help on this view", explain, "F1", "help-circle-outline")


def help_button(step: Step[Any]) -> QToolButton:
    made = QToolButton()
    explain = partial(show_help, made, step)
    made.setDefaultAction(action(made, "Help on this step", explain, (), "help-circle-outline"))
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return made
