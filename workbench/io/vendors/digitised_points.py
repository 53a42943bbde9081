"""Lists of points from a digitiser, whose unit is told by the size of a head."""

import re
from pathlib import Path

import numpy as np

from workbench.core.data import Array
from workbench.core.errors import FileError
from workbench.io.files.access import reading
from workbench.io.tables.text import read_text

_METRES_PER_UNIT = (1.0, 0.01, 0.001)
# The median distance of points on a head from their middle. No two units can both give it.
_SMALLEST_HEAD, _LARGEST_HEAD = 0.035, 0.2


def labelled_points(path: Path) -> tuple[list[str], Array]:
    """Return each row's label, in lower case, and the points (n, 3).

    The label is whatever precedes the last three numbers.
    """
    labels, points = [], []
    with reading(path, "digitised points"):
        for line in read_text(path).splitlines():
            line = line.strip()
            if line.startswith(("//", "#", "%")) and not line.startswith("%F"):
                continue
            has_decimal_commas = "." not in line and re.search(r"\d,\d+[\s;]+[-+\d]", line)
            words = re.split(r"[\s,;]+", line.replace(",", ".") if has_decimal_commas else line)
            try:
                x, y, z = map(float, words[-3:])
            except ValueError:
                continue
            if len(words) > 5 or (len(words) == 5 and _is_number(words[1])):
                raise FileError(f"{path} has rows of over three coordinates. Give x, y and z only.")
            labels.append(" ".join(words[:-3]).lower())
            points.append((x, y, z))
    return labels, np.reshape(points, (-1, 3))


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"[-+.\deE]+", word) and re.search(r"\d", word))


def in_metres(points: Array, path: Path, centre: Array | None = None) -> Array:
    """Return in metres the `points` (n, 3) of a head, which `path` gave in m, cm or mm.

    Points that may cover only a patch of it need its `centre` (3,) in m.
    """
    known = points[np.isfinite(points).all(axis=1)]
    if len(known) < (3 if centre is None else 1):
        raise FileError(f"{path} holds fewer than three points. Give the digitiser's own file.")
    for scale in _METRES_PER_UNIT:
        middle = scale * known.mean(axis=0) if centre is None else centre
        size = np.median(np.linalg.norm(scale * known - middle, axis=1))
        if _SMALLEST_HEAD < size < _LARGEST_HEAD:
            return points * scale
    raise FileError(
        f"The points of {path} do not have the size of a head in m, cm or mm, or lie far from its "
        "landmarks. Give them in mm, and in one frame."
    )
