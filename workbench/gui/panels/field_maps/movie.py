"""A movie of the flat map, as an animated GIF or PNG."""

from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import QRectF
from PySide6.QtGui import QImage, QPainter

from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import pen, write
from workbench.gui.views.maps.painting import SMOOTH, MapPainter, draw_key, key_height
from workbench.gui.views.maps.strip import MapSeries
from workbench.gui.views.movie import write_frames

_WIDTH, _HEIGHT = 440, 480


def write_movie(series: MapSeries, samples: Sequence[int], path: Path) -> None:
    """Whole or not at all. It may run on any thread."""
    placed = MapPainter(
        series.map, QRectF(24, 44, _WIDTH - 48, _HEIGHT - 54 - key_height(series.map))
    )
    write_frames((_frame(series, placed, sample) for sample in samples), path, len(samples))


def _frame(series: MapSeries, placed: MapPainter, sample: int) -> QImage:
    image, evoked = QImage(_WIDTH, _HEIGHT, QImage.Format.Format_RGBX8888), series.evoked
    image.fill(theme.colour("base"))
    with QPainter(image) as painter:
        painter.setRenderHints(SMOOTH)
        placed.field(painter, series.values(sample), series.scale, series.gradient)
        placed.edge(painter)
        placed.sides(painter)
        key = QRectF(0, _HEIGHT - 2 - key_height(series.map), _WIDTH, key_height(series.map))
        draw_key(painter, key, series.scale, series.gradient, series.map)
        painter.setPen(pen("text"))
        write(painter, _WIDTH / 2, 14, f"{evoked.name}, {evoked.times[sample] * 1e3:z.1f} ms")
    return image
