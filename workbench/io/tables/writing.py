"""Text tables, written so that no cell becomes a formula."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from workbench.core.data import Array

MOST_COLUMNS, MOST_CELLS = 2_000, 20_000_000
_FORMULA_STARTS = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")
_Rows = tuple[Sequence[str], list[Sequence[object]]]
_diverted: ContextVar[list[_Rows] | None] = ContextVar("tables", default=None)


@contextmanager
def diverting_tables() -> Iterator[list[_Rows]]:
    """Yield a list that gets the titles and the rows of each table, in place of its file."""
    tables: list[_Rows] = []
    token = _diverted.set(tables)
    try:
        yield tables
    finally:
        _diverted.reset(token)


class Unrounded(float):
    """A number that is written with all its digits."""


def _guarded(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(cell, Unrounded):
        return repr(cell)
    if isinstance(cell, float | np.floating):
        return f"{cell:.10g}" if math.isfinite(cell) else ""
    is_risky = isinstance(cell, str) and cell.lstrip("'").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell


def unguarded(cell: str) -> str:
    return (
        cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA_STARTS) else cell
    )


def _line_maker(path: Path) -> tuple[str, Callable[[Iterable[object]], str]]:
    """The separator for this name, and a function that spells one row without its end."""
    separator, buffer = "\t" if path.suffix.lower() == ".tsv" else ",", io.StringIO()
    # With its own line end, CR LF, csv quotes the cells that hold either character.
    writer = csv.writer(buffer, delimiter=separator)

    def spelt(cells: Iterable[object]) -> str:
        buffer.truncate(buffer.seek(0))
        writer.writerow(map(_guarded, cells))
        return buffer.getvalue().removesuffix("\r\n")

    return separator, spelt


def _write_lines(path: Path, titles: str, lines: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(f"{titles}\n")
        file.writelines(f"{line}\n" for line in lines)


def write_table(path: Path, titles: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write rows under titles in UTF-8, with tabs if the name ends in .tsv, else with commas."""
    if (tables := _diverted.get()) is not None:
        return tables.append((titles, list(map(tuple, rows))))
    _, spelt = _line_maker(path)
    _write_lines(path, spelt(titles), map(spelt, rows))


def write_numbers(
    path: Path, titles: Sequence[str], rows: Iterable[tuple[Sequence[object], Array]]
) -> None:
    """Write a table of long rows: a few cells, then numbers, which get six digits."""
    if _diverted.get() is not None:
        return write_table(path, titles, ((*cells, *row.tolist()) for cells, row in rows))
    separator, spelt = _line_maker(path)
    lines = (
        spelt(cells) + (f"{separator}%.6g" * len(row) % tuple(row.tolist())).replace("nan", "")
        for cells, row in rows
    )
    _write_lines(path, spelt(titles), lines)
