"""A table of what is known of each trial, as a stimulus program or a spreadsheet saved it."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Table
from workbench.core.errors import FileError
from workbench.io.files.access import reading
from workbench.io.tables.numbers import MISSING, number, tidied
from workbench.io.tables.reading import TextTable, read_table

_TRUTHS = {"true": True, "false": False}


def read_metadata(path: Path) -> Table:
    """Read a table's columns as numbers, truths or text, with None for what is missing.

    Rows are put in the order of a BIDS column `onset`.
    """
    with reading(path, "a table"):
        table = read_table(path, lambda keys: any(key[:1].isalpha() for key in keys), ["names"])
    keys = [key for key in table.keys if key]
    rows = list(zip(*(_column(table, key) for key in keys), strict=True))
    if "onset" in keys:
        with suppress(FileError):
            rows = [rows[at] for at in np.argsort(table.numbers("onset"), kind="stable")]
    return Table(tuple(map(table.title, keys)), tuple(rows))


def _column(table: TextTable, key: str) -> list[Any]:
    cells = [None if e.strip().lower() in MISSING else e.strip() for e in table.texts(key)]
    known = [cell for cell in cells if cell is not None]
    if all(cell.lower() in _TRUTHS for cell in known):
        return [cell and _TRUTHS[cell.lower()] for cell in cells]
    if any(math.isnan(number(tidied(cell))) for cell in known):
        return cells
    values = [None if math.isnan(e) else e for e in table.numbers(key, False).tolist()]
    is_whole = all(each is None or each.is_integer() for each in values)
    return [each if each is None or not is_whole else int(each) for each in values]
