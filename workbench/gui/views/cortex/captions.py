"""The lettering of a cortex pane. Qt paints it, so that any text shows as it was typed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QRect, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QImage, QPainter
from PySide6.QtWidgets import QWidget

from workbench.core.anatomy.appearance import HATCH
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import Align, pen, small_font, write
from workbench.gui.views.cortex.colour_scale import draw_scale_key
from workbench.gui.views.cortex.pane import CortexPane

HEADER, FOOTER, MARGIN = 36, 30, 18
_UNSURE = "Unsure surface"
_NO_CORTEX = "These sources have no cortex to be drawn on."


def show_captions(
    widget: QWidget, pane: CortexPane, caption: str, seen: str, letters: tuple[str, str]
) -> None:
    """The title and `caption`, what is `seen`, the `letters` of the sides, and the colour key."""
    width, height = pane.box.width(), pane.box.height()
    is_hatched = any(each.any() for each in pane.unsure)

    def place(name: str, state: object, box: QRect, draw: Callable[[QPainter], None]) -> None:
        pane.part(
            name,
            state and (state, width, height, theme.name, widget.devicePixelRatioF()),
            lambda: _sticker(widget, box, height, draw),
        )

    def header(painter: QPainter) -> None:
        room = width - 24 - painter.fontMetrics().horizontalAdvance(caption)
        write(painter, width - 8, 12, caption, Align.AlignRight)
        painter.setPen(pen("muted"))
        write(painter, 8, 27, seen if pane.spreads else _NO_CORTEX, Align.AlignLeft)
        if is_hatched:
            write(painter, width - 8, 27, _UNSURE, Align.AlignRight)
            left = width - 30 - painter.fontMetrics().horizontalAdvance(_UNSURE)
            swatch = QRect(left, 21, 17, 11)
            painter.fillRect(swatch, QColor("#cdcdcd"))
            painter.setPen(pen(QColor(HATCH)))
            painter.setBrush(QBrush(QColor(HATCH), Qt.BrushStyle.FDiagPattern))
            painter.drawRect(swatch)
        painter.setPen(pen("text"))
        painter.setFont(small_font(widget, bold=True))
        title = painter.fontMetrics().elidedText(pane.title, Qt.TextElideMode.ElideRight, room)
        write(painter, 8, 12, title, Align.AlignLeft)

    def side(letter: str, painter: QPainter) -> None:
        painter.setFont(small_font(widget, bold=True))
        write(painter, MARGIN / 2, MARGIN / 2, letter)

    def rule(box: QRect, painter: QPainter) -> None:
        painter.fillRect(box, theme.colour("border"))

    def key(painter: QPainter) -> None:
        draw_scale_key(painter, QRectF(0, 0, width, FOOTER), pane.scale, pane.unit)

    place("header", (pane.title, caption, seen, is_hatched), QRect(0, 0, width, HEADER), header)
    # Rules between panes, so that a letter is not taken for the neighbour's.
    for name, is_inner, box in [
        ("left rule", pane.box.left() > 0, QRect(0, 0, 1, height)),
        ("top rule", pane.box.top() > 0, QRect(0, 0, width, 1)),
    ]:
        place(name, is_inner, box, partial(rule, box))
    if pane.spreads:
        for name, x, letter in zip(
            ("left", "right"), (2, width - MARGIN - 2), letters, strict=True
        ):
            box = QRect(x, (height - MARGIN) // 2, MARGIN, MARGIN)
            place(name, letter, box, partial(side, letter))
        state = pane.values is not None and (pane.scale, pane.unit)
        place("key", state, QRect(0, height - FOOTER, width, FOOTER), key)


def _sticker(widget: QWidget, box: QRect, height: int, draw: Callable[[QPainter], None]) -> Any:
    """A flat actor for `box` in a pane of that `height`."""
    import pyvista
    from vtkmodules.vtkRenderingCore import vtkActor2D, vtkImageMapper

    ratio = widget.devicePixelRatioF()
    image = QImage(box.size() * ratio, QImage.Format.Format_RGBA8888)
    image.setDevicePixelRatio(ratio)
    image.fill(Qt.GlobalColor.transparent)
    with QPainter(image) as painter:
        painter.setFont(small_font(widget))
        painter.setPen(pen("text"))
        draw(painter)
    rgba = np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), image.width(), 4)
    flat = pyvista.ImageData(dimensions=(image.width(), image.height(), 1))
    flat.point_data["rgba"] = rgba[::-1].copy().reshape(-1, 4)
    mapper, actor = vtkImageMapper(), vtkActor2D()
    mapper.SetInputData(flat)
    mapper.SetColorWindow(255)
    mapper.SetColorLevel(127.5)
    actor.SetMapper(mapper)
    actor.SetPosition(round(box.left() * ratio), round((height - box.bottom() - 1) * ratio))
    return actor
