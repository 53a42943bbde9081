"""Pictures that the user gives: a logo, or a view for the report."""

import io
from pathlib import Path

from workbench.io.files.access import reading

_LARGEST = (2400, 2400)


def read_as_png(path: Path) -> bytes:
    """Return a picture's pixels alone, upright, as PNG.

    Its author, date and comments are left behind.
    """
    from PIL import Image, ImageOps

    with reading(path, "a picture (PNG or JPEG)"), Image.open(path) as opened:
        picture = ImageOps.exif_transpose(opened).convert("RGBA")
    picture.thumbnail(_LARGEST)
    picture.info.clear()
    content = io.BytesIO()
    picture.save(content, "PNG")
    return content.getvalue()
