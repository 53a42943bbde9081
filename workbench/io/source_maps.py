"""Source maps as tables, and as .stc files: one for each hemisphere."""

import re
from pathlib import Path

import numpy as np

from workbench.core.data import Anatomy, Array, SourceMap, SourceSpace
from workbench.core.data.sources import HEMISPHERES
from workbench.core.errors import FileError, InputError
from workbench.io import tables
from workbench.io.files import check_readable

_PLACE = ("mri_x_mm", "mri_y_mm", "mri_z_mm")
_SIDE_ENDING = re.compile(r"(-[lr]h)?\.stc$", re.IGNORECASE)


def _pair(path: Path) -> list[Path]:
    stem = _SIDE_ENDING.sub("", path.name)
    return [path.with_name(f"{stem}-{side}.stc") for side in HEMISPHERES]


def write_stc(source_map: SourceMap, path: Path) -> None:
    """X.stc is written as X-lh.stc and X-rh.stc."""
    import mne

    if not source_map.sources.vertices:
        raise InputError("An .stc file holds a cortex, and this map is on a lattice. Write .csv.")
    stored = mne.SourceEstimate(source_map.values[:, None], list(source_map.sources.vertices), 0, 1)
    stored.save(str(_pair(path)[0]).removesuffix("-lh.stc"), "stc", verbose="error")


def read_stc(path: Path) -> SourceMap:
    """Both hemispheres, given either. The files hold vertex numbers, and no positions."""
    import mne

    left, right = _pair(path)
    if not path.name.endswith(("-lh.stc", "-rh.stc")):
        raise FileError(f"{path} is not one of a pair X-lh.stc and X-rh.stc, as a cortex's is.")
    check_readable(left)
    check_readable(right)
    stored = mne.read_source_estimate(left)
    if len(stored.times) != 1:
        raise FileError(f"{path} holds {len(stored.times)} times, and a map has one.")
    title = _SIDE_ENDING.sub("", path.name)
    vertices = tuple(np.array(each, np.int64) for each in stored.vertices)
    sources = SourceSpace(Anatomy(title), np.full((len(stored.data), 3), np.nan), 0.0, vertices)
    return SourceMap(sources, np.array(stored.data[:, 0], float), title)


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
