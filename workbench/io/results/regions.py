"""Regions as tables, and as FreeSurfer's .label and .annot files."""

import colorsys
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from workbench.core.data import Anatomy, Array, Region, Regions, SourceSpace
from workbench.core.data.sources import HEMISPHERES
from workbench.core.errors import FileError, InputError, listing
from workbench.core.feedback import warn
from workbench.core.imaging.estimates import geometry as space
from workbench.io.results import source_maps
from workbench.io.tables import reading
from workbench.io.tables.numbers import number, tidied
from workbench.io.tables.text import decoded, read_text
from workbench.io.tables.writing import write_table

_LABEL_ENDING = re.compile(r"(-[lr]h)?\.label$", re.IGNORECASE)
_SIDE_IN_NAME = re.compile(r"(?:^|[-_.])([lr]h)(?=[-_.])", re.IGNORECASE)
_SIDE_PREFIX = re.compile(r"^[lr]h\.")
# Other programs keep all sorts of numbers in a label's last column.
_WEIGHTED = "#!ascii label, weighted region: "
_UNNAMED = ("unknown", "???")
_GOLDEN = 0.618033988749895


def assembled(
    anatomy: Anatomy, names: Array, sides: Array | None, keys: Array, xyz: Array, weights: Array
) -> Regions:
    """From one entry for each source of each region. `keys` are vertices if there are `sides`."""
    identities = keys if sides is None else np.column_stack([sides, keys])
    _, first, rows = np.unique(identities, axis=0, return_index=True, return_inverse=True)
    vertices = () if sides is None else tuple(keys[first][sides[first] == k] for k in (0, 1))
    items, entries = [], defaultdict(list)
    for entry, name in enumerate(names.tolist()):
        entries[name].append(entry)
    for name, own in entries.items():
        kept, places = np.unique(rows.ravel()[own], return_index=True)
        items.append(Region(name, kept, weights[own][places]))
    return Regions(SourceSpace(anatomy, xyz[first], 0.0, vertices), tuple(items))


def write_csv(regions: Regions, path: Path) -> None:
    """Write a table with a row for each source of each region."""
    sources = regions.sources
    if not sources.vertices:
        space.check_positions(sources)
    columns = source_maps.place_columns(sources)
    about = [round(sources.spacing * 1e3, 4), sources.anatomy.name]
    rows = (
        [each.name, *(column[row] for column in columns.values()), weight, *about]
        for each in regions.items
        for row, weight in zip(each.rows, each.weights.tolist(), strict=True)
    )
    write_table(path, ["region", *columns, "weight", "spacing_mm", "subject"], rows)


def _is_header(keys: set[str]) -> bool:
    return "region" in keys and bool(keys & {"vertex", reading.column_key(source_maps.PLACE[0])})


def is_region_table(path: Path) -> bool:
    return reading.has_header(path, lambda keys: _is_header(keys) or {"vertex", "weight"} <= keys)


def read_csv(path: Path) -> Regions:
    """Read a table of `write_csv`.

    On a cortex the positions may be missing, and the weights always.
    """
    table = reading.read_table(path, _is_header, ("region", "vertex", *source_maps.PLACE))
    if not table.rows:
        raise FileError(f"{path} has no rows of sources.")
    names = np.array([text.strip() for text in table.texts("region")])
    weights = table.numbers("weight") if table.find("weight") else np.ones(len(names))
    if (wrong := (names == "") | (weights <= 0) | (weights > 1)).any():
        where = table.where(int(wrong.argmax()))
        raise FileError(f"{where}: a source needs its region, and a weight above 0 and up to 1.")
    on_cortex, xyz = bool(table.find("vertex")), np.full((len(names), 3), np.nan)
    for axis, title in enumerate(source_maps.PLACE):
        if key := table.find(reading.column_key(title)):
            xyz[:, axis] = table.numbers(key, required=not on_cortex) / 1e3
        elif not on_cortex:
            raise FileError(f"{path} has no column {title!r}, and no vertex numbers either.")
    sides, keys = source_maps.read_vertices(table) if on_cortex else (None, xyz)
    subject = max(table.texts("subject")).strip() if table.find("subject") else ""
    spacings = table.numbers("spacingmm", required=False) if table.find("spacingmm") else [0.0]
    found = assembled(Anatomy(subject or path.stem), names, sides, keys, xyz, weights)
    spacing = float(np.nan_to_num(spacings).max(initial=0)) / 1e3
    return replace(found, sources=replace(found.sources, spacing=spacing))


def _vertex_weights(regions: Regions, region: Region, owners: Array) -> Array:
    weights = np.zeros(len(regions.sources) + 1)
    weights[region.rows] = region.weights
    return weights[owners]


def label_names(path: Path) -> list[Path]:
    stem = _SIDE_PREFIX.sub("", _LABEL_ENDING.sub("", path.name))
    return [path.with_name(f"{stem}-{side}.label") for side in HEMISPHERES]


def write_label(regions: Regions, path: Path) -> None:
    """Write X.label as X-lh.label, X-rh.label or both, with all vertices of their patches."""
    space.check_mesh(regions.sources, "A .label file")
    if len(regions.items) > 1:
        raise InputError(
            f"A .label file holds one region, and these are {len(regions.items)}. "
            "Write .annot or .csv, or join them under a name."
        )
    [region] = regions.items
    for side, file in enumerate(label_names(path)):
        weights = _vertex_weights(regions, region, space.patch_rows(regions.sources, side))
        if len(vertices := np.flatnonzero(weights)):
            xyz = regions.sources.anatomy.cortex[side].white.xyz[vertices] * 1e3
            heading = f"{_WEIGHTED}{' '.join(region.name.split())}\n{len(vertices)}"
            rows = np.column_stack([vertices, xyz, weights[vertices]])
            with file.open("w", encoding="utf-8", newline="\n") as text:
                np.savetxt(text, rows, "%d %.3f %.3f %.3f %.8g", header=heading, comments="")


def _side_of(path: Path) -> int:
    sides = {side.lower() for side in _SIDE_IN_NAME.findall(path.name)}
    if len(sides) != 1:
        raise FileError(
            f"The name of {path} does not say which hemisphere it is of. "
            f"Rename it to lh.NAME{path.suffix} or rh.NAME{path.suffix}."
        )
    return HEMISPHERES.index(sides.pop())


def read_label(path: Path) -> Regions:
    """Read the region of a FreeSurfer .label file.

    Only the vertex numbers count: the positions may be those of any surface.
    """
    side = _side_of(path)
    lines = [" ".join(line.split()) for line in read_text(path).split("\n")]
    ours = next((line for line in lines if line.startswith(_WEIGHTED)), "")
    entries = [line.split() for line in lines if line and not line.startswith("#")]
    if not entries or len(entries[0]) != 1 or not re.fullmatch(r"\d{1,9}", entries[0][0]):
        raise FileError(f"{path} is not a FreeSurfer label: the number of vertices is missing.")
    if (count := int(entries.pop(0)[0])) != len(entries) or not count:
        raise FileError(
            f"{path} announces {count} vertices and lists {len(entries)}. Save it again."
        )
    rows = np.array(
        [[number(tidied(word)) for word in entry[:5]] for entry in entries if entry[4:]]
    )
    if len(rows) < count or any(entry[5:] for entry in entries) or np.isnan(rows[:, 0]).any():
        raise FileError(
            f"{path} has a wrong line: FreeSurfer labels have 5 numbers for each vertex."
        )
    vertices, weights = rows[:, 0], rows[:, 4] if ours else np.ones(count)
    if (vertices != vertices.clip(0, 2**31).round()).any():
        raise FileError(f"{path} has points that are no vertices. Give a label of a surface.")
    if not ((weights > 0) & (weights <= 1)).all():
        raise FileError(f"{path} has weights that are not above 0 and up to 1.")
    stem = _SIDE_IN_NAME.sub("", path.name).removesuffix(path.suffix).strip(".-_")
    names = np.full(count, ours.removeprefix(_WEIGHTED) or f"{stem}-{HEMISPHERES[side]}")
    sides, xyz = np.full(count, side), np.full((count, 3), np.nan)
    return assembled(Anatomy(path.name), names, sides, vertices.astype(np.int64), xyz, weights)


def annot_names(path: Path) -> list[Path]:
    return [path.with_name(f"{side}.{_SIDE_PREFIX.sub('', path.name)}") for side in HEMISPHERES]


def _colours(count: int) -> Array:
    """(count + 1, 4). A colour is a region's identity in the file, so no two are alike."""
    codes: dict[int, None] = {0x190519: None}
    for k in range(count):
        red, green, blue = colorsys.hsv_to_rgb(k * _GOLDEN % 1, 0.65, 230)
        code = int(red) << 16 | int(green) << 8 | int(blue)
        while code in codes:
            code += 1
        codes[code] = None
    return np.array([[code >> 16, code >> 8 & 255, code & 255, 0] for code in codes])


def write_annot(regions: Regions, path: Path) -> None:
    """Write X.annot as lh.X.annot and rh.X.annot.

    A vertex goes to the region of its largest weight.
    """
    from nibabel import freesurfer

    sources = regions.sources
    space.check_mesh(sources, "An .annot file")
    numbers, largest, lost = np.zeros(len(sources) + 1, int), np.zeros(len(sources)), []
    for place, each in enumerate(regions.items, 1):
        if largest[each.rows].any() or (each.weights < 1).any():
            lost.append(each.name)
        numbers[each.rows[each.weights > largest[each.rows]]] = place
        largest[each.rows] = np.maximum(largest[each.rows], each.weights)
    if lost:
        warn(f"An .annot file has no weights or overlaps; .csv keeps those of {listing(lost)}.")
    colours = _colours(len(regions.items))
    for side, file in enumerate(annot_names(path)):
        own = numbers[space.patch_rows(sources, side)]
        present = np.union1d(own, [0])
        ending = f"-{HEMISPHERES[side]}"
        names = [(_UNNAMED[0], *regions.names)[k].removesuffix(ending) for k in present]
        # nibabel counts a name's letters, not its bytes.
        stored = [name.encode("ascii", "backslashreplace").decode() for name in names]
        freesurfer.write_annot(file, np.searchsorted(present, own), colours[present], stored)


def read_annot(path: Path) -> Regions:
    """Read the regions of an .annot file, and of the other hemisphere's if that lies beside it."""
    from nibabel import freesurfer

    files = {_side_of(path): path}
    if path in (pair := annot_names(path)):
        files = {side: file for side, file in enumerate(pair) if file.is_file()}
    parts, counts = [], [0, 0]
    for side, file in files.items():
        content = file.read_bytes()
        if len(content) < 4 + 8 * int.from_bytes(content[:4], "big"):
            raise ValueError(f"{file.name} is too short for its vertices")
        labels, _, stored = freesurfer.read_annot(file)
        counts[side] = len(labels)
        known = [decoded(name, file.name) for name in stored]
        named = [k for k, name in enumerate(known) if name.lower() not in _UNNAMED]
        vertices = np.flatnonzero(np.isin(labels, named))
        vertices = vertices[np.argsort(labels[vertices], kind="stable")]
        names = np.array([f"{name}-{HEMISPHERES[side]}" for name in known])[labels[vertices]]
        parts.append((names, np.full(len(vertices), side), vertices))
    names, sides, vertices = map(np.concatenate, zip(*parts, strict=True))
    if not len(names):
        raise FileError(f"{path} gives no vertex a label.")
    xyz = np.full((len(names), 3), np.nan)
    found = assembled(Anatomy(path.name), names, sides, vertices, xyz, np.ones(len(names)))
    # Each vertex is its own patch. Their number tells another subject's file from this one's.
    return replace(found, sources=replace(found.sources, patches=tuple(map(np.arange, counts))))
