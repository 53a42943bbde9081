"""Tables to pandas and back."""

import math
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Averages, Evoked, Table
from workbench.core.errors import InputError
from workbench.core.record import type_name
from workbench.io import writers
from workbench.io.exchange.twins import is_a
from workbench.io.files.scratch import scratch_folder
from workbench.io.tables.writing import diverting_tables


def library(name: str) -> Any:
    """Return the module pandas or xarray, neither of which the program needs for itself."""
    if find_spec(name) is None:
        raise InputError(
            f"to_{name} needs {name}, which is not installed. Run `python -m pip install {name}`."
        )
    return import_module(name)


def to_pandas(result: Any) -> Any:
    """Return as a `pandas.DataFrame` the table that a result's .csv file holds, with all digits.

    A column's title names its unit, as in `time_ms`. What is unknown is NaN.
    """
    pandas = library("pandas")
    result = Averages((result,)) if isinstance(result, Evoked) else result
    try:
        writer = writers.writer_for(type(result), Path("table.csv"))
    except InputError:
        raise InputError(
            f"{type_name(type(result))} is no table. Try to_xarray, for an array with labels."
        ) from None
    with scratch_folder() as scratch, diverting_tables() as tables:
        writer(result, Path(scratch, "table.csv"))
    if len(tables) != 1:
        raise InputError(f"The .csv writer of {type_name(type(result))} gives no single table.")
    titles, rows = tables[0]
    frame = pandas.DataFrame(rows, columns=range(len(titles)))
    for place in frame.columns[frame.dtypes == "object"]:  # A blank among numbers is unknown.
        column = frame[place].replace("", None)
        if column.dropna().map(_is_number).all():
            frame[place] = column.astype(float)
    return frame.set_axis(titles, axis="columns")


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float | np.number) and not isinstance(cell, bool)


def from_pandas(frame: Any) -> Table:
    """Return a copy of a `pandas.DataFrame` as a `Table`. What is missing is None.

    The index becomes the first columns, unless it only numbers the rows.
    """
    if not is_a(frame, "pandas.DataFrame"):
        raise InputError(f"from_pandas takes pandas.DataFrame, not {type_name(type(frame))}.")
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    titles = tuple(
        "_".join(str(part) for part in each if part != "") if type(each) is tuple else str(each)
        for each in frame.columns
    )
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Table(titles, tuple(tuple(map(_plain, row)) for row in cells))


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, float):
        return None if math.isnan(cell) else cell
    return cell if cell is None or isinstance(cell, bool | int | str) else str(cell)
