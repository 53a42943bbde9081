"""Numbers as people and spreadsheets spell them, and what a table's commas and points mean."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

MISSING = {"", "n/a", "na", "nan", "#n/a", "-"}

_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u2007'\u2019", " ")
    | {chr(code + 0xFEE0): chr(code) for code in b"0123456789+-.,"}  # Full width.
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
)
_PLAIN = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ .,])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d++)?", re.ASCII)
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_OTHER = {".": ",", ",": "."}


def tidied(cell: str) -> str:
    """Return the cell with a plain minus, and a plain space for whatever else groups thousands."""
    return cell.translate(_SIGNS).strip()


def number(cell: str, thousands: str = "") -> float:
    """Return the value of a tidied cell, or NaN.

    In `1,234` the mark is decimal, unless `thousands`.
    """
    if (grouped := _GROUPED.fullmatch(cell)) and (
        grouped[1] == thousands or not _DOUBTFUL.fullmatch(cell)
    ):
        cell = cell.replace(grouped[1], "")
    value = float(cell.replace(",", ".")) if _PLAIN.fullmatch(cell) else math.nan
    return value if math.isfinite(value) else math.nan


def doubtful_mark(cell: str) -> str:
    """Return the mark in `1,234` or `1.234`, which may be of decimals or of thousands."""
    return found[1] if (found := _DOUBTFUL.fullmatch(cell)) else ""


class Marks(NamedTuple):
    """The marks that a table's other numbers show to be of decimals, and of thousands."""

    decimals: set[str]
    thousands: set[str]

    @classmethod
    def among(cls, cells: Iterable[str]) -> "Marks":
        marks = cls(set(), set())
        for cell in map(tidied, cells):
            if _DOUBTFUL.fullmatch(cell):
                continue
            if grouped := _GROUPED.fullmatch(cell):
                marks.thousands.add(grouped[1])
                marks.decimals.update(grouped[2] or "")
            elif _PLAIN.fullmatch(cell):
                marks.decimals.update(mark for mark in _OTHER if mark in cell)
        return marks

    def meaning(self, mark: str, column: Sequence[str], separator: str) -> str | None:
        """Return "decimals" or "thousands" for a doubtful `mark` in this column, if known."""
        if mark in self.thousands:
            return None if mark in self.decimals else "thousands"
        if mark in self.decimals:
            return "decimals"
        if mark == "," or _OTHER[mark] in self.decimals or separator == ";":
            return None
        # No one format writes both 500 and 1.250, unless its point groups thousands.
        padded = any(doubtful_mark(cell) and cell.endswith("0") for cell in column)
        return (
            None if padded and any(re.fullmatch(r"-?[1-9]\d*", c) for c in column) else "decimals"
        )
