"""The report's pages, as the PDF has them."""

from PySide6.QtCore import QRect, QSize, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPixmap, QResizeEvent
from PySide6.QtWidgets import QFrame, QScrollArea, QWidget

from workbench.gui.toolkit.theme import theme

_GAP, _WIDEST = 14, 1000


class _Pages(QWidget):
    """Pages are unpacked and scaled when they first come into view."""

    def __init__(self) -> None:
        super().__init__()
        self.files: list[bytes] = []
        self.page, self.text = QSize(1, 1), ""
        self.scaled: dict[int, QPixmap] = {}

    def place(self, number: int) -> QRect:
        left, top = (self.width() - self.page.width()) // 2, number * (self.page.height() + _GAP)
        return QRect(left, _GAP + top, self.page.width(), self.page.height())

    def picture(self, number: int) -> QPixmap:
        picture = QPixmap()
        picture.loadFromData(self.files[number])
        return picture

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(event.rect(), theme.colour("raised"))
            painter.setPen(theme.colour("muted"))
            if not self.files:
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, self.text)
            painter.setPen(theme.colour("border"))
            for number in range(len(self.files)):
                if (place := self.place(number)).intersects(event.rect()):
                    if number not in self.scaled:
                        self.scaled[number] = self.picture(number).scaledToWidth(
                            round(place.width() * self.devicePixelRatio()),
                            Qt.TransformationMode.SmoothTransformation,
                        )
                    painter.drawPixmap(place, self.scaled[number])
                    painter.drawRect(place)


class Preview(QScrollArea):
    def __init__(self) -> None:
        super().__init__()
        self._pages, self._aspect = _Pages(), 1.0
        self.setWidget(self._pages)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)

    @property
    def pages(self) -> list[bytes]:
        return self._pages.files

    def show_pages(self, files: list[bytes], otherwise: str = "") -> None:
        """`files` are PNG files. Without any, the text `otherwise` shows."""
        self._pages.files, self._pages.text = files, otherwise
        if files:
            first = self._pages.picture(0)
            self._aspect = first.height() / first.width()
        self._lay_out()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._lay_out()

    def _lay_out(self) -> None:
        pages, width = self._pages, max(min(self.viewport().width() - 2 * _GAP, _WIDEST), 50)
        pages.page, pages.scaled = QSize(width, round(width * self._aspect)), {}
        pages.setMinimumHeight(pages.place(len(pages.files)).top())
        pages.update()
