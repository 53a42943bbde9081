"""Text tables, read as people and spreadsheets write them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from workbench.core.data import Array
from workbench.core.errors import FileError, listing
from workbench.core.feedback import warn
from workbench.io.tables.numbers import MISSING, Marks, doubtful_mark, number, tidied
from workbench.io.tables.text import read_text
from workbench.io.tables.writing import unguarded

MOST_COLUMNS, MOST_CELLS = 2_000, 20_000_000
_TITLE_LINES = 50
_END = "\0"  # No text holds it, so a cell that does is one whose quote never closed.
# A spreadsheet's error value, such as #DIV/0!, is a cell that went wrong.
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]$|N/A$|###+$)")


def column_key(title: str) -> str:
    """Return the form in which column titles are compared.

    `X (mm)`, `x/mm` and `x_mm` are all `xmm`.
    """
    return re.sub(r"[\W_]", "", title.casefold())


@dataclass(frozen=True)
class TextTable:
    """A table of text, with its cells under their column keys.

    `lines` has each row's line number in the file.
    """

    path: Path
    titles: Sequence[str]
    keys: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""

    def find(self, *keys: str) -> str | None:
        """Return the first of `keys` that is a column."""
        return next((key for key in keys if key in self.keys), None)

    def title(self, key: str) -> str:
        """Return the column's title as the file spells it."""
        return self.titles[self.keys.index(key)].strip()

    def texts(self, key: str) -> list[str]:
        """Return a column's cells as text. Two columns with that key are refused."""
        if self.keys.count(key) > 1:
            raise FileError(f"{self.path} has two columns named {self.title(key)!r}. Keep one.")
        column = self.keys.index(key)
        return [unguarded(row[column]) for row in self.rows]

    def numbers(self, key: str, required: bool = True) -> Array:
        """Return a column as floats. Empty cells are NaN where they are allowed."""
        cells, title = list(map(tidied, self.texts(key))), self.title(key)
        if "%" in title or key.endswith("percent"):
            cells = [cell.removesuffix("%").rstrip() for cell in cells]
        thousands = self._thousands(cells)
        values = np.array([number(cell, thousands) for cell in cells], float)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if required or cells[row].lower() not in MISSING:
                cell = self.texts(key)[row].strip()[:60]
                hint = " Write digits alone, and any unit in the title." * bool(
                    re.search(r"\d", cell)
                )
                raise FileError(
                    f"{self.where(row)}: {cell!r} under {title!r} is not a number.{hint}"
                )
        return values

    def _thousands(self, cells: list[str]) -> str:
        """The mark that groups thousands in such cells as `1,234`; an error if none can tell."""
        marks, thousands = list(map(doubtful_mark, cells)), ""
        for mark, name in (",", "comma"), (".", "point"):
            if mark not in marks:
                continue
            if not (meaning := self._marks.meaning(mark, cells, self.separator)):
                row = marks.index(mark)
                raise FileError(
                    f"{self.where(row)}: the {name} in {cells[row]!r} may mark decimals or "
                    "thousands. Save the table with commas between cells, decimal points and no "
                    "thousands separators."
                )
            thousands = mark if meaning == "thousands" else thousands
        return thousands

    @cached_property
    def _marks(self) -> Marks:
        return Marks.among(cell for row in self.rows for cell in row)

    def where(self, row: int) -> str:
        """Return the file and the line of a row, for a message."""
        return f"{self.path}, line {self.lines[row]}"


def _keys_of(titles: Sequence[str]) -> list[str]:
    keys = [column_key(title) for title in titles]
    while keys and not keys[-1]:
        keys.pop()
    return keys


def table_of(
    path: Path, titles: Sequence[str], rows: Iterable[tuple[int, list[str]]], separator: str = ""
) -> TextTable:
    """Return a `TextTable` of numbered `rows`; blank ones, and the titles again, are skipped."""
    kept: list[list[str]] = []
    keys, lines = _keys_of(titles), []
    for line, cells in rows:
        if not any(cell.strip() for cell in cells):
            continue
        if [column_key(cells[0])] == keys[:1] and _keys_of(cells) == keys:
            continue
        if any(cell.strip() for cell in cells[len(keys) :]):
            raise FileError(
                f"{path}, line {line} has {len(cells)} values under {len(keys)} column titles. "
                "Put quotes around a cell that holds the separator."
            )
        if len(keys) > MOST_COLUMNS or len(keys) * len(kept) >= MOST_CELLS:
            raise FileError(
                f"{path} is past the limit of {MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells. "
                "Remove the columns that are not needed."
            )
        kept.append(cells[: len(keys)] + [""] * (len(keys) - len(cells)))
        lines.append(line)
    return TextTable(path, titles, keys, kept, lines, separator)


def _header(text: str, is_header: Callable[[set[str]], bool]) -> tuple[int, str, list[str]] | None:
    """The line, the separator and the cells of the titles. A cell may wrap onto further lines."""
    lines = text[:1_000_000].split("\n", _TITLE_LINES)[:_TITLE_LINES]
    # A line of one cell may be a heading such as "Onsets", so it is the last resort.
    for separators, several in ("\t;,|", True), ("\t", False), (" ", True):
        for separator in separators:
            for start in range(len(lines)):
                rest = (f"{line}\n" for line in lines[start:])
                reader = csv.reader(rest, delimiter=separator, skipinitialspace=True)
                try:
                    cells = next(reader)
                except csv.Error:
                    continue
                unsplit = (not several or separator == " ") and re.search("[\t;,|]", lines[start])
                whole = any(re.search("[\t;,]", cell) for cell in cells[:1]) and not any(cells[1:])
                if unsplit or whole or (len(cells) > 1) != several:
                    continue
                if is_header(set(map(column_key, cells))):
                    return start + reader.line_num, separator, cells
    return None


def has_header(path: Path, is_header: Callable[[set[str]], bool]) -> bool:
    return _header(read_text(path), is_header) is not None


def _rows(path: Path, text: str, above: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows below line `above`, each with the line on which it starts."""
    source = io.StringIO("".join(text.split("\n", above)[above:]) + f"\n{_END}")
    reader, line = csv.reader(source, delimiter=separator, skipinitialspace=True), above + 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                raise csv.Error("a quote opens and never closes")
            if any(re.search(rf"\n[\d.]+{re.escape(separator)}", c) for c in cells if "\n" in c):
                warn(
                    f"{path.name}, line {line}: a quoted cell seems to hold rows. Check its quotes."
                )
            if any(cell.strip() for cell in cells):
                yield line, cells
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"{path}, line {line}: {error}. Check its quotes.") from error


def _without_comments(rows: list[tuple[int, list[str]]], width: int) -> list[tuple[int, list[str]]]:
    """In a first column of names, `#1` at the start of a whole row is a name too."""
    marked = [bool(_COMMENT.match(cells[0].strip())) for _, cells in rows]
    if not any(marked):
        return rows
    firsts = [tidied(cells[0]) for (_, cells), mark in zip(rows, marked, strict=True) if not mark]
    named = not any(re.match(r"[+-]?[.,]?\d", first) for first in firsts)
    return [
        (line, cells)
        for (line, cells), mark in zip(rows, marked, strict=True)
        if not mark or (named and len(cells) >= width and any(cells[1:]))
    ]


def read_table(
    path: Path, is_header: Callable[[set[str]], bool], expected: Sequence[str]
) -> TextTable:
    """Read a text file as a table, and return it.

    `is_header` finds the separator and the row of titles; lines above that are passed over.
    """
    text = read_text(path)
    if not (header := _header(text, is_header)):
        raise FileError(f"{path} has no row of column titles with {listing(expected)}.")
    above, separator, titles = header
    if text.count(separator) > 2 * MOST_CELLS:
        raise FileError(f"{path} is past the limit of {MOST_CELLS:,} cells. Split it.")
    width = len(_keys_of(titles))
    rows = _without_comments(list(_rows(path, text, above, separator)), width)
    short = [line for line, cells in rows if len(cells) < width]
    if rows[1:] and short == [rows[-1][0]] and not text.endswith("\n"):
        warn(f"The last row of {path.name} lacks cells. Check that the file was not cut short.")
    return table_of(path, titles, rows, separator)
