"""A view as a figure: laid out anew at the paper's size, and drawn with any painter."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple

import pyqtgraph as pg
from PySide6.QtCore import QEvent, QObject, QPoint, QRect, QRectF, QSignalBlocker, QSize, QSizeF
from PySide6.QtGui import QFontInfo, QPainter
from PySide6.QtWidgets import QApplication, QWidget

from workbench.core.errors import InputError
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.export.paper import Colouring, Paper, lettering, printing
from workbench.gui.views.export.press import Press

MM_AN_INCH, _POINTS_AN_INCH = 25.4, 72
_UNBOUNDED = 16_777_215


class Key(NamedTuple):
    """A colour bar for below a view whose own stands elsewhere on screen; `height` in pixels."""

    height: int
    draw: Callable[[QPainter, QRectF], None]


class Printable(QObject):
    """A `widget` that `draw` paints. A view sets those of the attributes that apply to it.

    `colouring` gives its colour scale, `key` what to add below it, and `height_for` the height
    that suits a width, in pixels. `layouts` are offered beside that on screen. A view that
    `is_resized` takes the figure's size while it is drawn; any other fills the painter's window.
    """

    def __init__(self, widget: QWidget, name: str, draw: Callable[[QPainter], None] | None) -> None:
        super().__init__(widget)
        self.widget, self.name, self._draw = widget, name, draw
        self.has_picture, self.is_resized = True, True
        self.layouts: tuple[str, ...] = ()
        self.colouring: Callable[[], Colouring | None] = lambda: None
        self.key: Callable[[], Key | None] = lambda: None
        self.height_for: Callable[[int], float] = self._height_as_on_screen

    def _height_as_on_screen(self, width: int) -> float:
        share = self.widget.height() / max(self.widget.width(), 1)
        return min(width * min(max(share, 0.62), 1.0), self.widget.maximumHeight())

    def _pixels_a_mm(self, paper: Paper) -> float:
        """Views are laid out around their text, so its size sets the scale of everything."""
        text = QFontInfo(lettering(self.widget)).pixelSize()
        return text / (paper.font_size / _POINTS_AN_INCH * MM_AN_INCH)

    def _key_height(self) -> int:
        return key.height if (key := self.key()) else 0

    def as_on_screen(self) -> Paper:
        """Return the paper on which the view has the pixels that it has on screen."""
        widget, dpi = self.widget, self.widget.logicalDpiX()
        size = QSizeF(widget.width(), widget.height() + self._key_height()) / dpi * MM_AN_INCH
        points = QFontInfo(lettering(widget)).pixelSize() / dpi * _POINTS_AN_INCH
        return Paper(size.width(), size.height(), dpi * widget.devicePixelRatioF(), points)

    def least_width(self, paper: Paper) -> float:
        """Return the width (mm) that the view needs with the paper's size of text."""
        return self.widget.minimumWidth() / self._pixels_a_mm(paper)

    def fitted(self, paper: Paper) -> Paper:
        """Return `paper` with a height. Raise `InputError` if the view cannot be drawn on it."""
        if paper.limits and (own := self.colouring()) and (why := own.fault(*paper.limits)):
            raise InputError(why)
        scale, key = self._pixels_a_mm(paper), self._key_height()
        _check_room("wide", paper.width, self.least_width(paper), paper)
        width = round(paper.width * scale)
        with self._at_size(QSize(width, self.widget.height())):  # A gallery then has other rows.
            least = self.widget.minimumHeight()
        with printing(paper):
            suits = max(self.height_for(width), least)
        height = paper.height or math.ceil((suits + key) / scale)
        _check_room("high", height, (least + key) / scale, paper)
        return replace(paper, height=height)

    def paint(self, target: QPainter, paper: Paper, across: float) -> None:
        """Draw on a `fitted` paper, whose width is `across` in the units of `target`."""
        assert paper.height
        scale, inks = self._pixels_a_mm(paper), theme.inks_in("light")
        sheet = QSizeF(paper.width, paper.height) * scale
        size = sheet.toSize() - QSize(0, self._key_height())
        target.scale(*[across / sheet.width()] * 2)
        density = paper.dpi / MM_AN_INCH / scale
        press = Press(target, sheet, self.widget.logicalDpiX(), density, inks)
        with ExitStack() as stack:
            stack.enter_context(self._at_size(size))
            painter = stack.enter_context(QPainter(press))
            if isinstance(self.widget, pg.GraphicsView):
                stack.enter_context(_for_export(self.widget, painter))
            stack.enter_context(printing(paper))
            painter.fillRect(QRectF(0, 0, sheet.width(), sheet.height()), theme.colour("base"))
            painter.setFont(self.widget.font())
            painter.save()
            for frame in (painter.setViewport, painter.setWindow):
                frame(QRect(QPoint(), size))
            if self._draw:
                self._draw(painter)
            else:
                self.widget.render(painter, QPoint())
            painter.restore()
            if key := self.key():
                painter.setFont(lettering(self.widget))
                key.draw(painter, QRectF(0, size.height(), size.width(), key.height))

    @contextmanager
    def _at_size(self, size: QSize) -> Iterator[None]:
        """No event loop runs meanwhile, so the screen never shows the view at that size."""
        widget = self.widget
        before, most = widget.size(), widget.maximumSize()
        if not self.is_resized or size == before:
            yield
            return
        unseen = _UnseenResizing()
        widget.installEventFilter(unseen)
        with QSignalBlocker(widget):
            try:
                widget.setMaximumSize(_UNBOUNDED, _UNBOUNDED)
                _resize(widget, size)
                yield
            finally:
                widget.setMaximumSize(most)
                _resize(widget, QSize(before.width(), widget.height()))  # Its least height follows.
                _resize(widget, before)
                widget.removeEventFilter(unseen)


class _UnseenResizing(QObject):
    """Keeps a view's new size from a scroll area around it, which would undo it."""

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if is_resize := event.type() == QEvent.Type.Resize:
            watched.event(event)
        return is_resize


def _resize(widget: QWidget, size: QSize) -> None:
    widget.resize(size)
    if not widget.isVisible():  # It would learn of its size only when it is shown.
        widget.grab(QRect(0, 0, 1, 1))
    if isinstance(widget, pg.GraphicsView):  # Its axes learn their widths by being painted.
        widget.grab()
        QApplication.sendEvent(widget.centralWidget, QEvent(QEvent.Type.LayoutRequest))


def _check_room(side: str, given: float, least: float, paper: Paper) -> None:
    if given < least - 0.01:
        raise InputError(
            f"With text of {paper.font_size:g} pt this plot must be at least {math.ceil(least)} mm "
            f"{side}. Enlarge it, or choose smaller text."
        )


@contextmanager
def _for_export(view: pg.GraphicsView, painter: QPainter) -> Iterator[None]:
    """Hide the cursor's lines and the buttons, and have dots drawn as shapes, not as pixmaps."""
    items = view.scene().items()
    hidden = [each for each in items if each.isVisible() and _is_for_screen(each)]
    drawn = [each for each in items if hasattr(each, "setExportMode")]
    for each in hidden:
        each.setOpacity(0)
    for each in drawn:
        each.setExportMode(True, {"antialias": True, "painter": painter})
    try:
        yield
    finally:
        for each in hidden:
            each.setOpacity(1)
        for each in drawn:
            each.setExportMode(False)


def _is_for_screen(item: object) -> bool:
    if isinstance(item, pg.InfiniteLine):
        return bool(item.pen.color().rgb() == theme.colour("cursor").rgb())
    return isinstance(item, pg.ButtonItem)
