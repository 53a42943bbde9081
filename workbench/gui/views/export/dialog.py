"""The dialog in which any plot becomes a figure: its size, text and colours, with a preview."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import QLocale, QSize, Qt, QTimer
from PySide6.QtGui import QPixmap, QResizeEvent
from PySide6.QtWidgets import (
    QDialog,
    QDoubleSpinBox,
    QFormLayout,
    QLabel,
    QLineEdit,
    QSizePolicy,
    QWidget,
)
from shiboken6 import isValid

from workbench.core.errors import InputError, WorkbenchError
from workbench.gui.toolkit.preferences import preferences
from workbench.gui.toolkit.widgets import Choice, Notice, button, column, holder, label, row
from workbench.gui.views.export.figure import MM_AN_INCH, Printable
from workbench.gui.views.export.files import FORMATS, image_of, pixels_of, write_figure
from workbench.gui.views.export.paper import DIVERGING_MAPS, SEQUENTIAL_MAPS, Paper

TITLE = "Export a figure"
_WIDEST, _MARGIN = 1000, 12
AskPath = Callable[[QWidget, str, str], Path | None]
"""Asks, over a window, for a file with a name and an ending."""


class FigureDialog(QDialog):
    """Offers the `views`, the first of them chosen. Width, resolution, text and format are kept."""

    def __init__(self, parent: QWidget, views: Sequence[Printable], ask: AskPath) -> None:
        super().__init__(parent)
        self.setWindowTitle(TITLE)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._ask = ask
        self._timer = QTimer(self, singleShot=True, interval=200)
        self._timer.timeout.connect(self._show_preview)
        names = [each.name for each in views]
        self.plots = Choice("The plots that are in view", lambda _: self._take_view(), 18).offer(
            (each.name + f" {names[: k + 1].count(each.name)}" * (names.count(each.name) > 1), each)
            for k, each in enumerate(views)
        )
        self.layouts = Choice("", self._changed)
        self.colours = Choice("The colour map", self._changed)
        self.formats = Choice("PDF and SVG keep lines and text as such", self._changed)
        self.formats.offer((name, ending) for ending, name in FORMATS.items())
        self.formats.choose(preferences().value("figure/format", ".png"))
        self.width_box = self._number("width", 20, _WIDEST, " mm")
        self.width_box.setToolTip("A journal's column is about 85 mm wide, and its page 175 mm")
        self.height_box = self._number("height", 0, _WIDEST, " mm")
        self.height_box.setSpecialValueText("To suit the plot")
        self.dpi_box = self._number("dpi", 50, 2400, " dpi", decimals=0)
        self.font_box = self._number("font_size", 4, 36, " pt")
        self.limit_boxes = [QLineEdit(), QLineEdit()]
        self._limit_labels = [label(), label()]
        self._form = form = QFormLayout()
        for title, field in [
            ("Plot", self.plots),
            ("Layout", self.layouts),
            ("Width", self.width_box),
            ("Height", self.height_box),
            ("Resolution", self.dpi_box),
            ("Text", self.font_box),
            ("Colour map", self.colours),
        ]:
            form.addRow(title, field)
        for caption, box in zip(self._limit_labels, self.limit_boxes, strict=True):
            box.textEdited.connect(self._changed)
            form.addRow(caption, box)
        form.addRow("Format", self.formats)
        self.preview = QLabel(alignment=Qt.AlignmentFlag.AlignCenter)
        self.preview.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.preview.setStyleSheet("background: #8b929c")
        self.preview.setMinimumSize(360, 300)
        self.summary, self.error = label(role="muted"), Notice("error")
        self.save_button = button("Save…", self._save, primary=True)
        fields = holder(column(form, self.error, None, gap=8))
        fields.setFixedWidth(310)
        buttons = row(self.summary, None, button("Cancel", self.reject), self.save_button, gap=6)
        self.setLayout(column(row(fields, self.preview, gap=12), buttons, margin=12, gap=10))
        self.save_button.setDefault(True)
        self.resize(940, 580)
        self._take_view()

    def _number(
        self, name: str, least: float, most: float, unit: str, decimals: int = 1
    ) -> QDoubleSpinBox:
        box = QDoubleSpinBox(decimals=decimals, minimum=least, maximum=most, suffix=unit)
        box.setLocale(QLocale.c())
        box.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        box.setValue(float(str(preferences().value(f"figure/{name}", getattr(Paper, name) or 0))))
        box.valueChanged.connect(self._changed)
        return box

    @property
    def _view(self) -> Printable:
        if not isValid(view := self.plots.value):
            raise InputError("This plot has left the window. Choose another, or cancel.")
        return view

    def _take_view(self) -> None:
        self._changed()
        if not isValid(view := self.plots.value):
            return
        colouring = view.colouring()
        self.layouts.offer([("As on screen", ""), *((each, each) for each in view.layouts)])
        maps = DIVERGING_MAPS if colouring and colouring.is_diverging else SEQUENTIAL_MAPS
        self.colours.offer([("As on screen", ""), *((each, each) for each in maps)])
        self._form.setRowVisible(self.layouts, bool(view.layouts))
        self._form.setRowVisible(self.colours, colouring is not None)
        for place, box in enumerate(self.limit_boxes):
            limit = (colouring.low, colouring.high)[place] if colouring else None
            box.clear()
            self._form.setRowVisible(box, limit is not None)
            if colouring and limit is not None:
                box.setPlaceholderText(f"{limit:.4g}")
                unit = f" ({colouring.unit})" * bool(colouring.unit)
                self._limit_labels[place].setText(colouring.titles[place] + unit)
        least = math.ceil(view.least_width(Paper(font_size=self.font_box.value())))
        self.width_box.setValue(max(self.width_box.value(), least))

    def _limits(self) -> tuple[float, float] | None:
        """A box that is left empty keeps the limit on screen."""
        texts, colouring = [box.text().strip() for box in self.limit_boxes], self._view.colouring()
        if not (colouring and any(texts)):
            return None
        own = colouring.low or 0.0, colouring.high or 0.0
        low, high = (_read(text) if text else each for text, each in zip(texts, own, strict=True))
        return low, high

    def paper(self) -> Paper:
        """Return the figure that the fields ask for. Raise `InputError` if there can be none."""
        paper = Paper(
            width=self.width_box.value(),
            height=self.height_box.value() or None,
            dpi=self.dpi_box.value(),
            font_size=self.font_box.value(),
            colours=self.colours.value,
            limits=self._limits(),
            layout=self.layouts.value,
        )
        return self._view.fitted(paper)

    def _changed(self, *_: object) -> None:
        self._timer.start()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._changed()

    def _show_preview(self) -> None:
        try:
            paper = self.paper()
            pixels = pixels_of(paper)
        except InputError as error:
            self.error.say(str(error))
            self.preview.clear()
            self.summary.clear()
            return
        self.error.say("")
        summary = f"{paper.width:g} × {paper.height:g} mm"
        if self.formats.value in (".png", ".tif"):
            summary += f", {pixels.width()} × {pixels.height()} pixels"
        self.summary.setText(summary)
        room, ratio = self.preview.size() - QSize(_MARGIN, _MARGIN) * 2, self.devicePixelRatioF()
        across = pixels.scaled(room, Qt.AspectRatioMode.KeepAspectRatio).width() * ratio
        image = image_of(self._view, replace(paper, dpi=across / paper.width * MM_AN_INCH))
        image.setDevicePixelRatio(ratio)
        self.preview.setPixmap(QPixmap.fromImage(image))

    def _save(self) -> None:
        try:
            pixels_of(paper := self.paper())
            if not (path := self._ask(self, self._view.name, self.formats.value)):
                return
            write_figure(self._view, paper, path)
        except WorkbenchError as error:
            self._timer.stop()
            self.error.say(str(error))
            return
        kept = preferences()
        kept.setValue("figure/format", self.formats.value)
        for name in ("width", "dpi", "font_size"):
            kept.setValue(f"figure/{name}", getattr(paper, name))
        self.accept()


def _read(text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"“{text}” is no number. Write the limit like -2.5 or 1e3.") from None
