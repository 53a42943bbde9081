"""A 3D view rendered at a figure's resolution, however small it is on screen."""

import itertools
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, cast

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QImage, QPainter

from workbench.core.data import Array
from workbench.gui.views.export.press import Press

_TILE, _OVERLAP = 1920, 64  # A dot whose middle is outside a tile is not drawn in it.
_SAMPLES = 2
"""So many pixels across are averaged for each of the figure's, to smooth the edges."""


def photograph(
    painter: QPainter, plotter: Any, renderer: Any, box: QRectF, half_height: float
) -> None:
    """Paint into `box` what `renderer` sees, `half_height` mm up and down from its focal point.

    The camera must be parallel. `painter` must be a figure's, which knows its resolution.
    """
    density = cast("Press", painter.device()).density
    width, height = (max(math.ceil(side * density), 1) for side in (box.width(), box.height()))
    across, down = (math.ceil(side * _SAMPLES / _TILE) for side in (width, height))
    tile = np.array([math.ceil(width / across), math.ceil(height / down)])
    size, pitch = tile * _SAMPLES + 2 * _OVERLAP, 2 * half_height / height
    own = renderer.GetActiveCamera()
    eye, focus = np.array(own.GetPosition()), np.array(own.GetFocalPoint())
    right, up = (
        np.array([own.GetViewTransformMatrix().GetElement(row, k) for k in range(3)])
        for row in (0, 1)
    )
    whole = np.empty((down * tile[1], across * tile[0], 3), np.uint8)
    with _alone(plotter, renderer, size, _SAMPLES * density / plotter.devicePixelRatioF()):
        own.SetParallelScale(size[1] / _SAMPLES * pitch / 2)
        for column, row in itertools.product(range(across), range(down)):
            left, top = tile * [column, row]
            x, y = ([left, top] + tile / 2 - [width / 2, height / 2]) * pitch
            own.SetPosition(*eye + x * right - y * up)
            own.SetFocalPoint(*focus + x * right - y * up)
            whole[top : top + tile[1], left : left + tile[0]] = _shot(plotter.render_window, size)
    pixels = whole[:height, :width].tobytes()
    painter.save()
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    painter.drawImage(box, QImage(pixels, width, height, 3 * width, QImage.Format.Format_RGB888))
    painter.restore()


def _shot(window: Any, size: Array) -> Array:
    """Render, and return the RGB bytes within the overlap, averaged, from the top down."""
    from PIL import Image
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkUnsignedCharArray

    window.Render()
    stored, (right, top) = vtkUnsignedCharArray(), (size - _OVERLAP - 1).tolist()
    window.GetPixelData(_OVERLAP, _OVERLAP, right, top, 0, stored, 0)
    rgb = vtk_to_numpy(stored).reshape(top + 1 - _OVERLAP, right + 1 - _OVERLAP, 3)
    return np.asarray(Image.fromarray(rgb).reduce(_SAMPLES))[::-1]


@contextmanager
def _alone(plotter: Any, renderer: Any, size: Array, thickening: float) -> Iterator[None]:
    """Give `renderer` the whole of a frame of `size` pixels that is never shown."""
    from vtkmodules.vtkRenderingCore import vtkCamera

    window, camera, before = plotter.render_window, renderer.GetActiveCamera(), vtkCamera()
    before.DeepCopy(camera)
    with ExitStack() as undoing:

        def lend(thing: Any, name: str, value: object) -> None:
            setter = getattr(thing, f"Set{name}")
            undoing.callback(setter, getattr(thing, f"Get{name}")())
            setter(value)

        undoing.callback(plotter.update)
        undoing.callback(camera.DeepCopy, before)
        for each in window.GetRenderers():
            lend(each, "Draw", each is renderer)
        for each in list(renderer.GetViewProps()):
            if each.IsA("vtkActor2D"):
                lend(each, "Visibility", False)
            elif each.IsA("vtkActor"):
                paint = each.GetProperty()
                lend(paint, "LineWidth", paint.GetLineWidth() * thickening)
                lend(paint, "PointSize", paint.GetPointSize() * thickening)
                lend(paint, "RenderPointsAsSpheres", True)  # Enlarged, they would be squares.
        lend(renderer, "Viewport", (0, 0, 1, 1))
        lend(window, "SwapBuffers", False)
        lend(window, "Size", size.tolist())
        yield
