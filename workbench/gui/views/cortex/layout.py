"""Where the panes, and the one or four views of the brain in each, lie. In pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QRect, QRectF, QSize

from workbench.gui.views.cortex.camera import CortexCamera

HEADER, FOOTER, MARGIN = 36, 30, 18
LABEL = 15
"""The height of the name above each of several views."""
_GAP = 6
_IN_A_ROW = [0, 2, 3, 1]  # The medial views stand between the lateral ones.


class Aspect(NamedTuple):
    """The hemispheres `sides` as a camera sees them. Only one of several has a `title`."""

    camera: CortexCamera
    sides: list[int]
    title: str = ""


class Viewport(NamedTuple):
    """The middle of `box` shows the centre of the aspect's camera."""

    aspect: Aspect
    box: QRectF
    pixels_per_mm: float


def viewports(pane: QRect, aspects: Sequence[Aspect]) -> list[Viewport]:
    """Return a place for each of the `aspects`, in the grid that shows them largest, on one scale.

    Of four, the first two are lateral and the last two medial.
    """
    extent = np.max([each.camera.extent for each in aspects], axis=0)
    if len(aspects) == 1:
        room = np.array([pane.width() - 2 * MARGIN, pane.height() - HEADER - FOOTER]).clip(20)
        return [Viewport(aspects[0], QRectF(pane), float((room / extent).min()))]
    area = QRectF(pane).adjusted(_GAP, HEADER, -_GAP, -FOOTER - 2)
    size, trim = np.array([area.width(), area.height()]), np.array([_GAP, LABEL + 2])
    grids = [np.array([across, len(aspects) // across]) for across in (2, len(aspects))]
    grids += [np.array([1, 2])] * (len(aspects) == 2)
    scales = [float(((size / grid - trim).clip(10) / extent).min()) for grid in grids]
    grid, scale = grids[int(np.argmax(scales))], max(scales)
    cell = extent * scale + trim
    corner = np.array([area.left(), area.top()]) + (size - cell * grid) / 2
    order = _IN_A_ROW if grid[0] == 4 else list(range(len(aspects)))
    found = []
    for number, aspect in enumerate(aspects):
        down, across = divmod(order.index(number), grid[0])
        left, top = (corner + cell * [across, down]).round().tolist()
        box = QRectF(left, top + LABEL, int(cell[0]), int(cell[1]) - LABEL)
        found.append(Viewport(aspect, box, scale))
    return found


def pane_boxes(size: QSize, count: int, aspects: Sequence[Aspect]) -> list[QRect]:
    """Return the boxes of `count` panes, in the grid that shows the brains largest.

    Four make a square.
    """

    def box(columns: int) -> QRect:
        return QRect(0, 0, size.width() // columns, size.height() // -(-count // columns))

    if not count:
        return []
    columns = max(range(count, 0, -1), key=lambda n: viewports(box(n), aspects)[0].pixels_per_mm)
    columns = 2 if count == 4 else columns
    first = box(columns)
    return [
        first.translated(place % columns * first.width(), place // columns * first.height())
        for place in range(count)
    ]


def height_for(width: int, count: int, aspects: Sequence[Aspect]) -> float:
    """Return the height at which `count` panes, two abreast, just fill a figure's `width`."""
    columns = 2 if count > 1 and (len(aspects) == 1 or width > 700) else 1
    wide, high = np.max([each.camera.extent for each in aspects], axis=0)
    if len(aspects) == 1:
        each = (width / columns - 2 * MARGIN) * min(high / wide, 1.25) + HEADER + FOOTER
    else:
        cell = ((width / columns - 2 * _GAP) / 2 - _GAP) * high / wide + LABEL + 2
        each = cell * len(aspects) / 2 + HEADER + FOOTER + 2
    return float(each * max(-(-count // columns), 1))
