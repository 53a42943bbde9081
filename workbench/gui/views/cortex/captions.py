"""The lettering of a cortex pane. Qt paints it, so that any text shows as it was typed."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from PySide6.QtCore import QLineF, QPoint, QRect, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics, QImage, QPainter
from PySide6.QtWidgets import QWidget

from workbench.core.anatomy.appearance import HATCH
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import Align, pen, small_font, write
from workbench.gui.views.cortex.colour_scale import draw_scale_key
from workbench.gui.views.cortex.layout import FOOTER, HEADER, LABEL, MARGIN, Viewport
from workbench.gui.views.cortex.pane import CortexPane, Stage

_UNSURE = "Unsure surface"
_NO_CORTEX = "These sources have no cortex to be drawn on."


class Caption(NamedTuple):
    """`draw` paints it from the corner of `box`. It is made anew when its `state` changes."""

    state: object
    box: QRect
    draw: Callable[[QPainter], None]


def captions_of(
    widget: QWidget, pane: CortexPane, box: QRect, ports: list[Viewport], caption: str, seen: str
) -> dict[str, Caption]:
    """The title and `caption`, what is `seen`, the names of the sides, and the colour key.

    Their boxes count from the corner of the pane's `box`.
    """
    width, height, scale = box.width(), box.height(), pane.scale.printed()
    is_hatched = any(each.any() for each in pane.unsure)
    seen = seen if pane.spreads else _NO_CORTEX

    def header(painter: QPainter) -> None:
        metrics, cut = painter.fontMetrics(), Qt.TextElideMode.ElideRight
        time = metrics.elidedText(caption, cut, width * 2 // 3)
        taken = metrics.horizontalAdvance(time) + 8
        whole = QFontMetrics(small_font(widget, bold=True)).horizontalAdvance(pane.title)
        is_below = not is_hatched and whole + taken > width - 16  # It gives way to a long title.
        write(painter, width - 8, 27 if is_below else 12, time, Align.AlignRight)
        painter.setPen(pen("muted"))
        room = width - 16 - taken * is_below
        if is_hatched:
            write(painter, width - 8, 27, _UNSURE, Align.AlignRight)
            left = width - 30 - metrics.horizontalAdvance(_UNSURE)
            swatch, room = QRect(left, 21, 17, 11), left - 14
            painter.fillRect(swatch, QColor("#cdcdcd"))
            painter.setPen(pen(QColor(HATCH)))
            painter.drawRect(swatch)
            painter.drawLines([QLineF(left + x, 32, left + x + 7, 21) for x in (0, 5, 10)])
            painter.setPen(pen("muted"))
        write(painter, 8, 27, metrics.elidedText(seen, cut, room), Align.AlignLeft)
        room = width - 14 - (0 if is_below else taken)
        painter.setPen(pen("text"))
        painter.setFont(small_font(widget, bold=True))
        write(
            painter, 8, 12, painter.fontMetrics().elidedText(pane.title, cut, room), Align.AlignLeft
        )

    def label(text: str, across: int, painter: QPainter) -> None:
        if painter.fontMetrics().horizontalAdvance(text) > across:
            text = f"{text[0]} {text.split()[1][:3]}."
        painter.setPen(pen("muted"))
        write(painter, across / 2, LABEL / 2, text)

    def side(letter: str, painter: QPainter) -> None:
        painter.setFont(small_font(widget, bold=True))
        write(painter, MARGIN / 2, MARGIN / 2, letter)

    def rule(line: QRect, painter: QPainter) -> None:
        painter.fillRect(line, theme.colour("border"))

    def key(painter: QPainter) -> None:
        draw_scale_key(painter, QRectF(0, 0, width, FOOTER), scale, pane.unit)

    state = pane.title, caption, seen, is_hatched
    found = {"header": Caption(state, QRect(0, 0, width, HEADER), header)}
    # Rules between panes, so that a letter is not taken for the neighbour's.
    for name, is_inner, line in [
        ("left rule", box.left() > 0, QRect(0, 0, 1, height)),
        ("top rule", box.top() > 0, QRect(0, 0, width, 1)),
    ]:
        if is_inner:
            found[name] = Caption(True, line, partial(rule, line))
    if not pane.spreads:
        return found
    if len(ports) == 1:
        for x, letter in zip((2, width - MARGIN - 2), ports[0].aspect.camera.sides(), strict=True):
            place = QRect(x, (height - MARGIN) // 2, MARGIN, MARGIN)
            found[f"side {x > 2}"] = Caption(letter, place, partial(side, letter))
    for port in (each for each in ports if each.aspect.title):
        own, title = port.box.toRect().translated(-box.topLeft()), port.aspect.title
        place = QRect(own.left(), own.top() - LABEL, own.width(), LABEL)
        found[title] = Caption(True, place, partial(label, title, own.width()))
    if pane.values is not None:
        found["key"] = Caption((scale, pane.unit), QRect(0, height - FOOTER, width, FOOTER), key)
    return found


def show_captions(widget: QWidget, stage: Stage, captions: dict[str, Caption], height: int) -> None:
    """Put the `captions` of a pane of that `height` on the screen."""
    for name in stage.names - captions.keys():
        stage.part(name, None, lambda: None)
    for name, each in captions.items():
        state = each.state, each.box, height, theme.name, widget.devicePixelRatioF()
        stage.part(name, state, partial(_sticker, widget, each.box, height, each.draw))


def print_captions(
    painter: QPainter, widget: QWidget, captions: dict[str, Caption], corner: QPoint
) -> None:
    """Paint the `captions` of the pane at `corner` on a figure, where they stay text."""
    for each in captions.values():
        painter.save()
        painter.translate(corner + each.box.topLeft())
        painter.setFont(small_font(widget))
        painter.setPen(pen("text"))
        each.draw(painter)
        painter.restore()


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
