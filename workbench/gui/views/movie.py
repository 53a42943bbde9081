"""Movies, as animated GIF or PNG."""

from collections.abc import Iterable, Sized
from pathlib import Path

import numpy as np
from PIL import Image
from PySide6.QtGui import QImage

from workbench.core.errors import InputError
from workbench.core.feedback import progress
from workbench.io.files.access import writing

ENDINGS = (".gif", ".png")
FRAME_MS = 50
_MOST_FRAMES = 200


def frame_samples(first: int, last: int) -> range:
    """The samples that are played: all, or every so many if there are too many."""
    return range(first, last + 1, (last - first) // _MOST_FRAMES + 1)


def write_frames(frames: Iterable[QImage], path: Path, count: int | None = None) -> None:
    """Whole or not at all, on any thread. `count` tells how many frames a generator will give."""
    is_gif, images = path.suffix.lower() == ".gif", list[Image.Image]()
    count = len(frames) if isinstance(frames, Sized) else count
    for done, frame in enumerate(frames):
        progress(0.8 * done / (count or done + 1))
        image = _image(frame)
        if images and image.size != images[0].size:  # The window was resized meanwhile.
            image = image.resize(images[0].size)
        images.append(image.quantize(method=Image.Quantize.FASTOCTREE) if is_gif else image)
    if not images:
        raise InputError("The movie has no frames. Choose a longer span.")
    with writing(path) as scratch:
        options = {"save_all": True, "append_images": images[1:], "duration": FRAME_MS, "loop": 0}
        images[0].save(scratch, "GIF" if is_gif else "PNG", **options)
        progress(1.0)  # The last chance to cancel, before the file is in place.


def _image(frame: QImage) -> Image.Image:
    frame = frame.convertToFormat(QImage.Format.Format_RGBX8888)
    pixels = np.frombuffer(frame.constBits(), np.uint8).reshape(frame.height(), frame.width(), 4)
    return Image.fromarray(pixels[..., :3].copy())
