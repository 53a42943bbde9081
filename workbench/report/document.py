"""A report before it is laid out: plain text, tables and pictures, as the templates get them."""

import io
import math
import re
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from workbench.core.data import Table
from workbench.report.fonts import add_fonts
from workbench.study.steps.wording import column_title

Block = dict[str, Any]
WIDTH_INCHES, _DPI = 7.0, 170
_MOST_ROWS, _MOST_COLUMNS = 400, 10
_DIGITS, _LONGEST_CELL = 4, 60
_NUMBER = re.compile(r"–|-?[\d.]+(e[-+]\d+)?")


@dataclass(frozen=True)
class Part:
    """A section, or at `level` 2 a part of the one before. A `sheet` is kept on one page.

    The `role` tells the layouts of the first page's parts ("patient", "question", "impression" and
    "summary"), and of the heading that begins the "appendix".
    """

    title: str
    blocks: list[Block]
    sheet: bool = False
    level: int = 1
    role: str = ""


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


def spans(labels: Iterable[int | str], form: str = "{}") -> str:
    """Return numbers and letters as "1–4, 7, A", each in the `form`."""
    texts = list(dict.fromkeys(map(str, labels)))
    numbers = sorted(int(each) for each in texts if each.isdigit())
    runs = groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    parts = [[form.format(number) for _, number in run] for _, run in runs]
    parts += [[form.format(each)] for each in texts if not each.isdigit()]
    return ", ".join(f"{e[0]}–{e[-1]}" if len(e) > 2 else ", ".join(e) for e in parts)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_sentence(text: str) -> str:
    """Return a title with a small first letter, unless it begins with an abbreviation."""
    return text[0].lower() + text[1:] if text[1:2].islower() else text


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
        titles = [column_title(table.titles[k]) for k in columns]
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
        add_fonts(text)
    content = io.BytesIO()
    figure.savefig(
        content,
        format="png",
        dpi=_DPI,
        metadata={"Software": None},
        pil_kwargs={"compress_level": 3},
    )
    return content.getvalue()
