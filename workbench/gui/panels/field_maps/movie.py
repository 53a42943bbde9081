"""A movie of the flat map, as an animated GIF or PNG."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image
from PySide6.QtCore import QRectF
from PySide6.QtGui import QImage, QPainter

from workbench.core.feedback import progress
from workbench.gui.theme import theme
from workbench.gui.views.canvas import pen, write
from workbench.gui.views.map_painting import SMOOTH, MapPainter, draw_key
from workbench.gui.views.map_strip import MapSeries
from workbench.io.files import writing

ENDINGS = (".gif", ".png")
FRAME_MS = 50
_WIDTH, _HEIGHT, _MOST_FRAMES = 440, 480, 200


def frame_samples(first: int, last: int) -> range:
    """The samples that are played: all, or every so many if there are too many."""
    return range(first, last + 1, (last - first) // _MOST_FRAMES + 1)


def write_movie(series: MapSeries, samples: Sequence[int], path: Path) -> None:
    """Whole or not at all. It may run on any thread."""
    is_gif, frames = path.suffix.lower() == ".gif", []
    placed = MapPainter(series.map, QRectF(24, 44, _WIDTH - 48, _HEIGHT - 98))
    for done, sample in enumerate(samples):
        progress(0.8 * done / len(samples))
        frame = _frame(series, placed, sample)
        frames.append(frame.quantize(method=Image.Quantize.FASTOCTREE) if is_gif else frame)
    with writing(path) as scratch:
        options = {"save_all": True, "append_images": frames[1:], "duration": FRAME_MS, "loop": 0}
        frames[0].save(scratch, "GIF" if is_gif else "PNG", **options)
        progress(1.0)  # The last chance to cancel, before the file is in place.


def _frame(series: MapSeries, placed: MapPainter, sample: int) -> Image.Image:
    image, evoked = QImage(_WIDTH, _HEIGHT, QImage.Format.Format_RGBX8888), series.evoked
    image.fill(theme.colour("base"))
    with QPainter(image) as painter:
        painter.setRenderHints(SMOOTH)
        placed.field(painter, series.values(sample), series.scale, series.gradient)
        placed.edge(painter)
        placed.sides(painter)
        draw_key(painter, QRectF(0, _HEIGHT - 46, _WIDTH, 44), series.scale, series.gradient)
        painter.setPen(pen("text"))
        write(painter, _WIDTH / 2, 14, f"{evoked.name}, {evoked.times[sample] * 1e3:.1f} ms")
    pixels = np.frombuffer(image.constBits(), np.uint8).reshape(_HEIGHT, _WIDTH, 4)
    return Image.fromarray(pixels[..., :3].copy())
