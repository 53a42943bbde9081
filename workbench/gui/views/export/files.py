"""A figure as an image, and as a file that states its size."""

import re
from pathlib import Path

import numpy as np
from PIL import Image
from PySide6.QtCore import QBuffer, QIODevice, QMarginsF, QRectF, QSize, QSizeF, Qt
from PySide6.QtGui import QImage, QPageSize, QPainter, QPdfWriter
from PySide6.QtSvg import QSvgGenerator

from workbench.core.errors import InputError
from workbench.gui.views.export.figure import MM_AN_INCH, Printable
from workbench.gui.views.export.paper import Paper
from workbench.io.files.access import writing

FORMATS = {".png": "PNG", ".tif": "TIFF", ".pdf": "PDF", ".svg": "SVG"}
_MOST_PIXELS = 100e6
_FINE_DPI = 2540  # Sizes are whole numbers of dots, so of hundredths of a millimetre.


def pixels_of(paper: Paper) -> QSize:
    """Return the size in pixels of a `fitted` paper. Raise `InputError` if it is too large."""
    assert paper.height
    size = (QSizeF(paper.width, paper.height) * paper.dpi / MM_AN_INCH).toSize()
    if size.width() * size.height() > _MOST_PIXELS:
        raise InputError(
            f"{size.width()} × {size.height()} pixels are too many. Lower the resolution."
        )
    return size


def image_of(view: Printable, paper: Paper) -> QImage:
    """Return the figure at the paper's resolution."""
    paper = view.fitted(paper)
    image = QImage(pixels_of(paper), QImage.Format.Format_RGB32)
    image.fill(Qt.GlobalColor.white)
    with QPainter(image) as painter:
        view.paint(painter, paper, image.width())
    return image


def write_figure(view: Printable, paper: Paper, path: Path) -> None:
    """Write the figure, whole or not at all, in the format that the name's ending tells."""
    kind = FORMATS.get(path.suffix.lower().replace(".tiff", ".tif"))
    if not kind:
        raise InputError(f"A figure's name must end in one of {', '.join(FORMATS)}.")
    with writing(path) as scratch:
        if kind in ("PDF", "SVG"):
            scratch.write_bytes(_drawing(view, view.fitted(paper), kind))
            return
        image = image_of(view, paper).convertToFormat(QImage.Format.Format_RGBX8888)
        rgb = np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), -1, 4)[..., :3]
        packing = {"compression": "tiff_lzw"} if kind == "TIFF" else {}
        Image.fromarray(rgb.copy()).save(scratch, kind, dpi=(paper.dpi, paper.dpi), **packing)


def _drawing(view: Printable, paper: Paper, kind: str) -> bytes:
    """It is made in memory, since Qt would not tell of a full disk."""
    assert paper.height
    pixels_of(paper)
    size, buffer = QSizeF(paper.width, paper.height), QBuffer()
    buffer.open(QIODevice.OpenModeFlag.WriteOnly)
    device: QPdfWriter | QSvgGenerator
    if kind == "PDF":
        device = QPdfWriter(buffer)
        device.setPageSize(
            QPageSize(size, QPageSize.Unit.Millimeter, "", QPageSize.SizeMatchPolicy.ExactMatch)
        )
        device.setPageMargins(QMarginsF())
        across = float(device.width())  # The page is a whole number of points.
    else:
        device = QSvgGenerator(QSvgGenerator.SvgVersion.Svg11)
        device.setOutputDevice(buffer)
        device.setResolution(_FINE_DPI)
        device.setSize((size * 100).toSize())
        device.setViewBox(QRectF(0, 0, 10 * size.width(), 10 * size.height()))
        across = 10 * size.width()
    with QPainter(device) as painter:
        view.paint(painter, paper, across)
    made = bytes(buffer.data().data())
    # Without the font, a browser would fall back on one with serifs.
    return made if kind == "PDF" else re.sub(rb'(font-family="[^"]*)', rb"\1, sans-serif", made)
