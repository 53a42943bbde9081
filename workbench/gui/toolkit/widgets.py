"""Small building blocks. Whatever text they are given is shown as text, never as markup."""

import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

from PySide6.QtCore import QEvent, QSignalBlocker, QSize, Qt
from PySide6.QtGui import QAction, QColor, QHelpEvent, QIcon, QKeySequence, QPaintEvent, QPixmap
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QPushButton,
    QSizePolicy,
    QSplitter,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QToolBar,
    QToolButton,
    QToolTip,
    QVBoxLayout,
    QWidget,
)

from workbench.core.messages import Note, doubts_among, notes_among, ranked_lines
from workbench.gui.toolkit.theme import icon


def label(text: str = "", role: str = "", wrap: bool = False) -> QLabel:
    """Return a label of plain text. `role` is "heading", "muted" or empty."""
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setProperty("role", role)
    widget.setWordWrap(wrap)
    return widget


def tooltip(text: str) -> str:
    """Return `text` made safe for `setToolTip`, which would take it for markup."""
    return f"<qt>{html.escape(text).replace(chr(10), '<br>')}</qt>" if text else ""


def ignore(control: QWidget | QAction, why: str) -> None:
    """Disable a control that has no effect, and say `why` above its tooltip; "" enables it."""
    if control.property("ownTip") is None:
        control.setProperty("ownTip", control.toolTip())
    own = control.property("ownTip")
    control.setEnabled(not why)
    control.setToolTip(
        tooltip(why).replace("</qt>", "<br>" * bool(own)) + own.removeprefix("<qt>") if why else own
    )


def menu_text(text: str) -> str:
    return text.replace("&", "&&")


def button(text: str, slot: Callable[[], object], primary: bool = False) -> QPushButton:
    """Return a push button that calls `slot`."""
    widget = QPushButton(text)
    widget.setProperty("role", "primary" if primary else "")
    widget.clicked.connect(lambda: slot())
    return widget


def action(
    owner: QWidget,
    text: str,
    slot: Callable[[], object],
    keys: str | Sequence[str] = (),
    picture: str = "",
    checked: bool | None = None,
) -> QAction:
    """Return one action for a menu entry, a tool button and a shortcut.

    The shortcut works while `owner` shows.
    """
    made = QAction(text, owner)
    keys = [keys] if isinstance(keys, str) else keys
    made.setShortcuts([QKeySequence(each) for each in keys])
    made.setToolTip(tooltip(made.iconText() + (f" ({keys[0]})" if keys else "")))
    if picture:
        made.setIcon(icon(picture))
    made.setCheckable(checked is not None)
    made.setChecked(bool(checked))
    made.triggered.connect(lambda: slot())
    if keys:
        owner.addAction(made)
    return made


def allow(command: QAction, is_possible: bool, why_not: str) -> None:
    """Enable an entry of the menu bar, or else keep the reason for the search box to show."""
    command.setEnabled(is_possible)
    command.setStatusTip("" if is_possible else why_not)


def menu_button(text: str, picture: str, fill: Callable[[QMenu], object]) -> QToolButton:
    """A tool button whose menu is filled each time that it opens."""
    widget = QToolButton()
    widget.setText(text)
    widget.setToolTip(tooltip(text))
    widget.setIcon(icon(picture))
    widget.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    widget.setMenu(refilled(QMenu(widget), fill))
    return widget


def refilled(menu: QMenu, fill: Callable[[QMenu], object]) -> QMenu:
    def refill() -> None:
        menu.clear()
        fill(menu)

    menu.aboutToShow.connect(refill)
    return menu


def entry(
    menu: QMenu, text: str, slot: Callable[[], object], checked: bool | None = None
) -> QAction:
    """Add an entry that belongs to the menu, and goes when the menu is cleared."""
    made = action(menu, menu_text(text), slot, checked=checked)
    menu.addAction(made)
    return made


class Choice(QComboBox):
    """A combo box of titled values. `slot` is called only when the user chooses."""

    def __init__(
        self, tip: str = "", slot: Callable[[Any], object] | None = None, width: int = 8
    ) -> None:
        super().__init__()
        self.setToolTip(tooltip(tip))
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(width)
        self.setIconSize(QSize(0, 0))
        self._values: list[Any] = []
        if slot:
            self.activated.connect(lambda: slot(self.value))

    def offer(self, options: Iterable[tuple[str, Any]], chosen: Any = None) -> "Choice":
        """Offer the `options`, pairs of a title and a value; select `chosen`; return the box."""
        options = list(options)
        with QSignalBlocker(self):
            self.clear()
            self.addItems([title for title, _ in options])
        self._values = [value for _, value in options]
        self.view().setMinimumWidth(min(self.view().sizeHintForColumn(0) + 30, 600))
        self.choose(chosen)
        return self

    def fit_title(self, most: int = 260) -> None:
        """Widen the box for its present title, up to `most` pixels."""
        self.setMinimumWidth(
            min(self.fontMetrics().horizontalAdvance(self.currentText()) + 40, most)
        )

    def mark(self, colours: Sequence[QColor]) -> None:
        """Put a patch of colour before each of the first options."""
        self.setIconSize(QSize(8, 8))
        for place, colour in enumerate(colours):
            patch = QPixmap(16, 16)
            patch.fill(colour)
            picture = QIcon(patch)
            picture.addPixmap(patch, QIcon.Mode.Selected)  # Or the list would tint it.
            self.setItemIcon(place, picture)

    def _shown_title(self) -> str:
        return self.fontMetrics().elidedText(
            self.currentText(),
            Qt.TextElideMode.ElideRight,
            self.width() - 28 - self.iconSize().width() * 3 // 2,
        )

    def event(self, event: QEvent) -> bool:
        """The tip begins with the whole title, if that is cut short."""
        is_tip = isinstance(event, QHelpEvent) and event.type() == QEvent.Type.ToolTip
        if is_tip and self._shown_title() != self.currentText():
            tip = tooltip(self.currentText()) + self.toolTip()
            QToolTip.showText(cast(QHelpEvent, event).globalPos(), tip, self)
            return True
        return super().event(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        """A title that is too long ends in an ellipsis, not in half a letter."""
        option = QStyleOptionComboBox()
        self.initStyleOption(option)
        option.currentText = self._shown_title()
        painter = QStylePainter(self)
        with painter:
            painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
            painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)

    def choose(self, value: Any) -> None:
        """Select the option with this value, if there is one."""
        if value in self._values:
            self.setCurrentIndex(self._values.index(value))

    @property
    def value(self) -> Any:
        """The value of the selected option; None if there are no options."""
        return self._values[self.currentIndex()] if self._values else None


def toolbar(*parts: QWidget | QAction | str | None) -> QToolBar:
    """Return a tool bar of the parts.

    Text is a caption, "|" a separator, and None the space that stretches.
    """
    bar = QToolBar()
    bar.setIconSize(QSize(18, 18))
    for part in parts:
        if isinstance(part, QAction):
            bar.addAction(part)
        elif isinstance(part, QWidget):
            bar.addWidget(part)
        elif part == "|":
            bar.addSeparator()
        elif part:
            bar.addWidget(label(part, "muted"))
        else:
            space = QWidget()
            space.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
            bar.addWidget(space)
    return bar


def spell_out(bar: QToolBar, *actions: QAction) -> None:
    """Show these actions' texts beside their icons."""
    for each in actions:
        if isinstance(tool := bar.widgetForAction(each), QToolButton):
            tool.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)


def _filled(
    layout: QBoxLayout, parts: Iterable[QWidget | QLayout | None], margin: int, gap: int
) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(gap)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part, int(isinstance(part, QSplitter)))
    return layout


def column(*parts: QWidget | QLayout | None, margin: int = 0, gap: int = 4) -> QBoxLayout:
    """Return a layout of the parts from top to bottom; None is a space that stretches."""
    return _filled(QVBoxLayout(), parts, margin, gap)


def row(*parts: QWidget | QLayout | None, margin: int = 0, gap: int = 4) -> QBoxLayout:
    """Return a layout of the parts from left to right; None is a space that stretches."""
    return _filled(QHBoxLayout(), parts, margin, gap)


def holder(layout: QLayout) -> QWidget:
    """Return a widget around a layout."""
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def splitter(shares: dict[QWidget, int], vertical: bool = False) -> QSplitter:
    """Return the widgets with handles between them, in the given shares of the space."""
    widget = QSplitter(Qt.Orientation.Vertical if vertical else Qt.Orientation.Horizontal)
    for place, (part, share) in enumerate(shares.items()):
        widget.addWidget(part)
        widget.setStretchFactor(place, share)
    widget.setSizes([1000 * share for share in shares.values()])
    return widget


class Notice(QFrame):
    """A message in a form or a dialog, with an optional button. Hidden when it has nothing to say.

    It grows with its text, so a workspace uses a `Banner` instead.
    """

    def __init__(self, role: str) -> None:
        super().__init__()
        self._role = role
        self._text = label(wrap=True)
        self._text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._text.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self._text.setMinimumWidth(1)  # A long path must not widen the window.
        self.button = button("", lambda: self._remedy())
        self.setLayout(row(self._text, self.button, margin=6))
        self.say("")

    def say(self, text: str, offer: str = "", remedy: Callable[[], object] = lambda: None) -> None:
        if self.property("role") != (role := "note" if isinstance(text, Note) else self._role):
            self.setProperty("role", role)
            for part in (self, self._text):
                part.style().unpolish(part)
                part.style().polish(part)
        self._text.setText(text)
        self._remedy = remedy
        self.button.setText(menu_text(offer))
        self.button.setVisible(bool(offer))
        self.setVisible(bool(text))

    def list_warnings(self, warnings: list[str], most: int = 3) -> None:
        """The notes come last. Beyond `most`, the rest wait behind a button."""
        doubts = doubts_among(warnings)
        lines = [*doubts, *ranked_lines(notes_among(warnings))]
        text, hidden = "\n".join(lines[:most]), len(lines[most:])
        self.say(
            text if doubts else Note(text),
            f"{hidden} more" if hidden else "",
            lambda: self.list_warnings(warnings, len(warnings)),
        )

    @property
    def text(self) -> str:
        return self._text.text()
