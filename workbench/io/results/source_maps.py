"""Source maps and estimates as tables."""

import re
from pathlib import Path

import numpy as np

from workbench.core.data import Anatomy, Array, SourceEstimate, SourceMap, SourceSpace
from workbench.core.data.sources import HEMISPHERES
from workbench.core.errors import FileError, InputError
from workbench.core.feedback import tracked
from workbench.io.tables import reading
from workbench.io.tables.writing import write_table

PLACE = ("mri_x_mm", "mri_y_mm", "mri_z_mm")
_MOST_CELLS = 20_000_000


def place_columns(sources: SourceSpace) -> dict[str, list[object]]:
    columns: dict[str, list[object]] = {}
    if sources.vertices:
        columns["hemisphere"] = np.repeat(HEMISPHERES, list(map(len, sources.vertices))).tolist()
        columns["vertex"] = np.concatenate(sources.vertices).tolist()
    return columns | dict(zip(PLACE, np.round(sources.positions.T * 1e3, 3).tolist(), strict=True))


def write_csv(result: SourceMap | SourceEstimate, path: Path) -> None:
    """Write a table with a row for each source, and a column for each time.

    Notes are in the first row only.
    """
    sources = result.sources
    if isinstance(result, SourceMap):
        titles, values, unit = ["value"], result.values[:, None], result.unit
    elif len(sources) * result.n_samples > _MOST_CELLS:
        raise InputError(
            f"{result.n_samples} samples at {len(sources)} sources are too many for a table. "
            "Write .stc, or take a source map or region waveforms first."
        )
    else:
        titles = [f"at_{round(time * 1e3, 3) + 0:.10g}_ms" for time in result.times]
        values = np.hstack([block for _, block in result.blocks()]) * result.factor
        unit = result.shown_unit
    columns = place_columns(sources)
    notes = [unit, result.title, sources.anatomy.name, sources.anatomy.caveat]
    rows = (
        [*(column[row] for column in columns.values()), *values[row].tolist()]
        + (notes if row == 0 else [""] * len(notes))
        for row in tracked(range(len(sources)))
    )
    write_table(path, [*columns, *titles, "unit", "title", "subject", "caveat"], rows)


def _is_header(keys: set[str]) -> bool:
    return {*map(reading.column_key, PLACE), "value"} <= keys


def is_map_table(path: Path) -> bool:
    return reading.has_header(path, lambda keys: _is_header(keys) or _is_estimate_header(keys))


def _is_estimate_header(keys: set[str]) -> bool:
    return _is_header(keys | {"value"}) and any(re.fullmatch(r"at\d+ms", key) for key in keys)


def read_csv(path: Path) -> SourceMap:
    """Read a table of `write_csv`, with its rows in any order."""
    if reading.has_header(path, _is_estimate_header):
        raise FileError(f"{path} is a source estimate's table, which is not read. Give its .stc.")
    table = reading.read_table(path, _is_header, (*PLACE, "value"))
    if not table.rows:
        raise FileError(f"{path} has no rows of sources.")

    def note(key: str) -> str:
        return max(table.texts(key)) if table.find(key) else ""

    places = [table.numbers(reading.column_key(title), not table.find("vertex")) for title in PLACE]
    order, vertices = _cortical_order(table) if table.find("vertex") else (slice(None), ())
    anatomy = Anatomy(note("subject") or path.stem, caveat=note("caveat"))
    sources = SourceSpace(anatomy, np.column_stack(places)[order] / 1e3, 0.0, vertices)
    values = table.numbers("value")[order]
    return SourceMap(sources, values, note("title") or path.stem, note("unit"))


def read_vertices(table: reading.TextTable) -> tuple[Array, Array]:
    """Return each row's hemisphere, 0 or 1, and its vertex."""
    if not table.find("hemisphere"):
        raise FileError(f"{table.path} has vertex numbers, but no column 'hemisphere'.")
    sides = np.array([text.strip().lower() for text in table.texts("hemisphere")])
    numbers = table.numbers("vertex")
    wrong = ~np.isin(sides, HEMISPHERES) | (numbers != numbers.clip(0, 2**31).round())
    if wrong.any():
        where = table.where(int(wrong.argmax()))
        raise FileError(f"{where}: a source needs lh or rh, and a whole vertex number.")
    return (sides == HEMISPHERES[1]).astype(np.int64), numbers.astype(np.int64)


def _cortical_order(table: reading.TextTable) -> tuple[Array, tuple[Array, ...]]:
    """The rows from left to right and by rising vertex, and each hemisphere's vertices."""
    sides, numbers = read_vertices(table)
    vertices = tuple(np.unique(numbers[sides == side]) for side in (0, 1))
    if sum(map(len, vertices)) < len(numbers):
        raise FileError(f"{table.path} lists a vertex twice. Keep one row for each.")
    return np.lexsort((numbers, sides)), vertices
