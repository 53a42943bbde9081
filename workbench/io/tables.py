"""Text tables, read as people and spreadsheets write them and written so that text stays text."""

import codecs
import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from workbench.core.data import Array
from workbench.core.errors import FileError, listing
from workbench.core.feedback import warn

_LARGEST_TEXT = 200_000_000
_MISSING = {"", "n/a", "na", "nan", "#n/a", "-"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
# A spreadsheet's error value, such as #DIV/0!, is a cell that went wrong.
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]$|N/A$|###+$)")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path) -> str:
    """Decode UTF-8, or UTF-16 or -32 by its mark; anything else as Windows-1252, with a warning."""
    if path.stat().st_size > _LARGEST_TEXT:
        raise FileError(f"{path} is too large for a text table (over 200 MB).")
    content = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2] and len(content) % 2 == 0:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
        if "\0" not in text.rstrip("\0"):
            warn(f"{path.name} is not UTF-8. It was read as Windows-1252; check accented letters.")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise FileError(f"{path} is not a text file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def column_key(title: str) -> str:
    """`X (mm)`, `x/mm` and `x_mm` are all `xmm`."""
    return re.sub(r"[\W_]", "", title.casefold())


@dataclass(frozen=True)
class Table:
    """Cells under their column keys. `lines` has each row's line number in the file."""

    path: Path
    titles: Sequence[str]
    keys: list[str]
    rows: list[list[str]]
    lines: list[int]

    def find(self, *keys: str) -> str | None:
        """The first of `keys` that is a column."""
        return next((key for key in keys if key in self.keys), None)

    def title(self, key: str) -> str:
        return self.titles[self.keys.index(key)].strip()

    def texts(self, key: str) -> list[str]:
        if self.keys.count(key) > 1:
            raise FileError(f"{self.path} has two columns named {self.title(key)!r}. Keep one.")
        column = self.keys.index(key)
        return [_unguarded(row[column]) for row in self.rows]

    def numbers(self, key: str, required: bool = True) -> Array:
        """A column as floats. Empty cells are NaN where they are allowed."""
        cells = [cell.strip().replace("\u2212", "-") for cell in self.texts(key)]
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell.lower() in _MISSING and not required:
                continue
            number = cell.replace(",", ".")
            if not _NUMBER.fullmatch(number) or not math.isfinite(float(number)):
                raise FileError(
                    f"{self.where(row)}: {cell!r} under {self.title(key)!r} is not a number."
                )
            values[row] = float(number)
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cells[row]) for row in commas)
        if commas and grouped and not self._has_clear_decimal_comma():
            raise FileError(
                f"{self.where(commas[0])}: the comma in {cells[commas[0]]!r} may mark decimals or "
                "thousands. Save the table with decimal points and no thousands separators."
            )
        return values

    def _has_clear_decimal_comma(self) -> bool:
        clear = re.compile(r"[+-]?(0,\d+|\d+,(\d{1,2}|\d{4,})|\d{4,},\d+)")
        return any(clear.fullmatch(cell.strip()) for row in self.rows for cell in row)

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"


def table_of(path: Path, titles: Sequence[str], rows: Iterable[tuple[int, list[str]]]) -> Table:
    """A `Table` of numbered `rows`; blank ones are skipped."""
    keys, kept, lines = [column_key(title) for title in titles], [], []
    while keys and not keys[-1]:
        keys.pop()
    for line, cells in rows:
        if not any(cell.strip() for cell in cells) or list(map(column_key, cells)) == keys:
            continue
        if any(cell.strip() for cell in cells[len(keys) :]):
            raise FileError(
                f"{path}, line {line} has {len(cells)} values under {len(keys)} column titles."
            )
        kept.append(cells + [""] * (len(keys) - len(cells)))
        lines.append(line)
    return Table(path, titles, keys, kept, lines)


def read_table(path: Path, is_header: Callable[[set[str]], bool], expected: Sequence[str]) -> Table:
    """Find the separator and the row of titles by `is_header`; lines above it are passed over."""
    text = read_text(path)
    for separator in "\t;,|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            for _, cells in zip(range(50), reader, strict=False):
                others = any(mark in "".join(cells) for mark in ";,") and len(cells) == 1
                if not others and is_header(set(map(column_key, cells))):
                    rows = (row for row in reader if row and not _COMMENT.match(row[0].strip()))
                    return table_of(path, cells, ((reader.line_num, row) for row in rows))
        except csv.Error as error:
            raise FileError(f"{path}, line {reader.line_num}: {error}.") from error
    raise FileError(f"{path} has no row of column titles with {listing(expected)}.")


def _guarded(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(cell, float):
        return f"{cell:.10g}" if math.isfinite(cell) else ""
    is_risky = isinstance(cell, str) and cell.lstrip("'").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell


def _unguarded(cell: str) -> str:
    return (
        cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA_STARTS) else cell
    )


def write_table(path: Path, titles: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """UTF-8, separated by tabs if the name ends in .tsv and by commas otherwise."""
    with path.open("w", encoding="utf-8", newline="") as file:
        separator = "\t" if path.suffix.lower() == ".tsv" else ","
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(map(_guarded, titles))
        writer.writerows(map(_guarded, row) for row in rows)


def write_numbers(
    path: Path, titles: Sequence[str], rows: Iterable[tuple[Sequence[object], Array]]
) -> None:
    """`write_table` for long rows: a few cells, then numbers, which are written to six digits."""
    with path.open("w", encoding="utf-8", newline="") as file:
        separator = "\t" if path.suffix.lower() == ".tsv" else ","
        csv.writer(file, delimiter=separator, lineterminator="\n").writerow(map(_guarded, titles))
        for cells, numbers in rows:
            start = io.StringIO()
            csv.writer(start, delimiter=separator).writerow(map(_guarded, cells))
            text = f"{separator}%.6g" * len(numbers) % tuple(numbers.tolist())
            file.write(start.getvalue().removesuffix("\r\n") + text.replace("nan", "") + "\n")
