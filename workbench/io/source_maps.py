"""Source maps as tables."""

import re
from pathlib import Path

import numpy as np

from workbench.core.data import Anatomy, Array, SourceMap, SourceSpace
from workbench.core.data.sources import HEMISPHERES
from workbench.core.errors import FileError
from workbench.io import tables

_PLACE = ("mri_x_mm", "mri_y_mm", "mri_z_mm")


def write_csv(source_map: SourceMap, path: Path) -> None:
    """A row for each source. What holds for the whole map is in the first row only."""
    sources = source_map.sources
    columns: dict[str, list[object]] = {}
    if sources.vertices:
        columns["hemisphere"] = np.repeat(HEMISPHERES, list(map(len, sources.vertices))).tolist()
        columns["vertex"] = np.concatenate(sources.vertices).tolist()
    columns |= dict(zip(_PLACE, np.round(sources.positions.T * 1e3, 3).tolist(), strict=True))
    columns["value"] = source_map.values.tolist()
    notes = {
        "unit": source_map.unit,
        "title": source_map.title,
        "subject": sources.anatomy.name,
        "caveat": sources.anatomy.caveat,
    }
    columns |= {name: [text, *[""] * (len(sources) - 1)] for name, text in notes.items()}
    tables.write_table(path, list(columns), zip(*columns.values(), strict=True))


def _is_header(keys: set[str]) -> bool:
    return {*map(tables.column_key, _PLACE), "value"} <= keys


def is_map_table(path: Path) -> bool:
    heading = tables.read_text(path).partition("\n")[0]
    return _is_header(set(map(tables.column_key, re.split("[\t;,|]", heading))))


def read_csv(path: Path) -> SourceMap:
    """A table of `write_csv`, with its rows in any order."""
    table = tables.read_table(path, _is_header, (*_PLACE, "value"))
    if not table.rows:
        raise FileError(f"{path} has no rows of sources.")

    def note(key: str) -> str:
        return max(table.texts(key)) if table.find(key) else ""

    places = [table.numbers(tables.column_key(title), required=False) for title in _PLACE]
    order, vertices = _cortical_order(table) if table.find("vertex") else (slice(None), ())
    anatomy = Anatomy(note("subject") or path.stem, caveat=note("caveat"))
    sources = SourceSpace(anatomy, np.column_stack(places)[order] / 1e3, 0.0, vertices)
    values = table.numbers("value")[order]
    return SourceMap(sources, values, note("title") or path.stem, note("unit"))


def _cortical_order(table: tables.Table) -> tuple[Array, tuple[Array, ...]]:
    """The rows from left to right and by rising vertex, and each hemisphere's vertices."""
    if not table.find("hemisphere"):
        raise FileError(f"{table.path} has vertex numbers, but no column 'hemisphere'.")
    sides = np.array([text.strip().lower() for text in table.texts("hemisphere")])
    numbers = table.numbers("vertex")
    wrong = ~np.isin(sides, HEMISPHERES) | (numbers != numbers.clip(0, 2**31).round())
    if wrong.any():
        where = table.where(int(wrong.argmax()))
        raise FileError(f"{where}: a source needs lh or rh, and a whole vertex number.")
    vertices = tuple(np.unique(numbers[sides == side]).astype(np.int64) for side in HEMISPHERES)
    if sum(map(len, vertices)) < len(numbers):
        raise FileError(f"{table.path} lists a vertex twice. Keep one row for each.")
    return np.lexsort((numbers, sides)), vertices
