"""A report before it is laid out: plain text, tables and pictures, as the templates get them."""

import io
import math
import re
import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workbench.core.data import Table

Block = dict[str, Any]
WIDTH_INCHES, _DPI = 7.0, 170
_MOST_ROWS, _MOST_COLUMNS = 400, 10
_DIGITS, _LONGEST_CELL = 4, 60
_NUMBER = re.compile(r"–|-?[\d.]+(e[-+]\d+)?")


@dataclass(frozen=True)
class Part:
    """A section. A `sheet` has a page to itself."""

    title: str
    blocks: list[Block]
    sheet: bool = False


@dataclass(frozen=True)
class Document:
    """A report before it is typeset.

    `content` is fit for JSON, and names the PNG files in `pictures`.
    """

    content: dict[str, Any]
    pictures: dict[str, bytes] = field(default_factory=dict)


def spelt(value: Any) -> str:
    match value:
        case np.generic() | np.ndarray():
            return spelt(value.tolist())
        case None:
            return "–"
        case bool():
            return "yes" if value else "no"
        case float() if not math.isfinite(value):
            return "–"
        case float():
            return f"{value:.0f}" if 10**_DIGITS <= abs(value) < 1e9 else f"{value:.{_DIGITS}g}"
        case list() | tuple():
            return ", ".join(map(spelt, value)) or "none"
        case dict():
            return ", ".join(f"{key}: {spelt(each)}" for key, each in value.items()) or "none"
    return str(value)


def heading(text: str) -> Block:
    return {"kind": "heading", "text": text}


def paragraph(text: str) -> Block:
    return {"kind": "paragraph", "text": text}


def caution(text: str) -> Block:
    return {"kind": "caution", "text": text}


def listed(lines: list[str]) -> Block:
    return {"kind": "list", "items": lines}


def facts(known: Mapping[str, Any]) -> Block:
    rows = [[name, spelt(value)] for name, value in known.items()]
    return {
        "kind": "facts",
        "rows": [row for row in rows if 0 < len(row[1]) <= _LONGEST_CELL],
        "long": [row for row in rows if len(row[1]) > _LONGEST_CELL],
    }


def tables(table: Table) -> Iterator[Block]:
    """Yield the table as blocks.

    One too wide for the page comes in several, each with its first column.
    """
    rows, count = table.rows[:_MOST_ROWS], len(table.titles)
    for first in range(1, max(count, 2) if count else 0, _MOST_COLUMNS - 1):
        columns = [0, *range(first, min(first + _MOST_COLUMNS - 1, count))]
        titles = [table.titles[k].replace("_", " ") for k in columns]
        cells = [[spelt(row[k]) for k in columns] for row in rows]
        yield {
            "kind": "table",
            "titles": titles,
            "rows": cells,
            "numeric": [
                all(_NUMBER.fullmatch(row[k]) for row in cells) for k in range(len(columns))
            ],
            "widths": [
                min(max(map(len, ["", *title.split(), *(row[k] for row in cells)])), 30) + 3
                for k, title in enumerate(titles)
            ],
        }
    if len(table) > len(rows):
        yield paragraph(f"These are the first {len(rows)} of {len(table)} rows.")


def picture(png: bytes, caption: str = "", dpi: float = _DPI) -> Block:
    width, height = struct.unpack(">II", png[16:24])
    return {
        "kind": "picture",
        "png": png,
        "caption": caption,
        "aspect": width / height,
        "inches": min(width / dpi, WIDTH_INCHES),
    }


def drawn(draw: Callable[[Any], object], height: float, clean: Callable[[str], str]) -> bytes:
    """Return the PNG of what `draw` puts on a figure, with texts put through `clean`."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    figure = Figure((WIDTH_INCHES, height), _DPI)
    FigureCanvasAgg(figure)
    draw(figure)
    for text in figure.findobj(Text):
        text.set_text(clean(text.get_text()))
    content = io.BytesIO()
    figure.savefig(
        content,
        format="png",
        dpi=_DPI,
        metadata={"Software": None},
        pil_kwargs={"compress_level": 3},
    )
    return content.getvalue()
