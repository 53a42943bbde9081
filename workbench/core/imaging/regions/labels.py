"""The anatomical names of sources, from a surface parcellation or a labelled volume."""

import re
from fnmatch import fnmatchcase

import numpy as np

from workbench.core.anatomy.naming.places import place_at, place_of_vertex
from workbench.core.data import Anatomy, Array, SourceSpace
from workbench.core.data.sources import HEMISPHERES
from workbench.core.errors import InputError, unknown
from workbench.core.imaging.estimates.geometry import has_mesh, has_positions, sides_of

_SIDES = ("Left", "Right")
_CORTICAL = re.compile(r"ctx[-_]([lr]h)[-_](.+)")
_NO_NAME = re.compile(r"(unknown|\?+)(-[lr]h)?", re.IGNORECASE)
_REACH_MM = 3
_MIDLINE = 0.003


def source_labels(sources: SourceSpace, rows: Array | None = None) -> Array:
    """The label of each source, or of `rows`: as superiortemporal-lh or Left-Amygdala, or ""."""
    rows = np.arange(len(sources)) if rows is None else np.asarray(rows)
    anatomy, labels = sources.anatomy, np.full(len(rows), "", object)
    if has_mesh(sources):
        sides, vertices = sides_of(sources)[rows], np.concatenate(sources.vertices)[rows]
        for side in np.unique(sides):
            labels[sides == side] = _of_vertices(anatomy, side, vertices[sides == side])
    elif anatomy.parcellation and has_positions(sources):
        labels = _named(anatomy, anatomy.parcellation.sample(sources.positions[rows], nearest=True))
    return np.array(["" if _NO_NAME.fullmatch(each) else each for each in labels], object)


def _named(anatomy: Anatomy, numbers: Array) -> Array:
    names = {int(key): _CORTICAL.sub(r"\2-\1", name) for key, name in anatomy.label_names.items()}
    return np.array([names.get(int(number), "") for number in numbers], object)


def _of_vertices(anatomy: Anatomy, side: int, vertices: Array) -> Array:
    cortex, ending = anatomy.cortex[side], HEMISPHERES[side]
    if cortex.labels is not None:
        names = [*(f"{name}-{ending}" for name in cortex.label_names), ""]
        return np.array(names, object)[cortex.labels[vertices]]
    if anatomy.parcellation is None:
        return np.full(len(vertices), "", object)
    # The white surface runs between two tissues, so the nearest cortical voxel is looked for.
    own = re.compile(f"ctx[-_]{ending}|{_SIDES[side]}-(Cerebral-Cortex|Hippocampus|Amygdala)")
    allowed = [int(key) for key, name in anatomy.label_names.items() if own.match(name)]
    outer = cortex.white.xyz if cortex.pial is None else cortex.pial
    points = (cortex.white.xyz[vertices] + outer[vertices]) / 2
    shifts = np.indices((2 * _REACH_MM + 1,) * 3).reshape(3, -1).T - _REACH_MM
    lengths, numbers = np.linalg.norm(shifts, axis=1), np.zeros(len(points), int)
    for shift in shifts[np.argsort(lengths, kind="stable")[: (lengths <= _REACH_MM).sum()]]:
        if not len(missing := np.flatnonzero(numbers == 0)):
            break
        found = anatomy.parcellation.sample(points[missing] + shift / 1e3, nearest=True)
        numbers[missing] = np.where(np.isin(found, allowed), found, 0)
    return _named(anatomy, numbers)


def source_name(sources: SourceSpace, row: int) -> str:
    """Return a source's place in words: "Left superior temporal gyrus", or "Left hemisphere"."""
    name = ""
    if has_mesh(sources):
        side, vertex = sides_of(sources)[row], np.concatenate(sources.vertices)[row]
        name = place_of_vertex(sources.anatomy, int(side), int(vertex)).name
    elif has_positions(sources):
        name = place_at(sources.anatomy, sources.positions[row]).name
    return name[:1].upper() + name[1:] or region_name(sources, row)


def region_name(sources: SourceSpace, row: int) -> str:
    """Return a source's hemisphere and label: "Left superiortemporal", or "Left hemisphere"."""
    [label] = source_labels(sources, np.array([row]))
    for side, ending in zip(_SIDES, HEMISPHERES, strict=True):
        if label.endswith(f"-{ending}"):
            return f"{side} {label[:-3]}"
    if label:
        return str(label.replace("-", " "))
    if sources.vertices:
        return f"{_SIDES[int(row >= len(sources.vertices[0]))]} hemisphere"
    if not has_positions(sources):
        return f"Source {row}"
    # The MRI frame's origin is the middle of the image, which need not be that of the head.
    if to_mni := sources.anatomy.to_mni:
        x = to_mni.move(sources.positions[row], "mri")[0]
    else:
        x = sources.positions[row, 0] - sources.positions[:, 0].mean()
    return "Midline" if abs(x) < _MIDLINE else f"{_SIDES[int(x > 0)]} hemisphere"


def labelled_rows(sources: SourceSpace, patterns: list[str]) -> dict[str, Array]:
    """The rows of each label that a pattern matches. A name without -lh or -rh means both."""
    labels = source_labels(sources)
    if not (known := sorted(set(labels) - {""})):
        raise InputError(
            f"{sources.anatomy.name} has no parcellation at these sources. Give subject: a "
            "FreeSurfer subject with label/?h.aparc.annot or mri/aparc+aseg.mgz."
        )
    found: dict[str, Array] = {}
    for pattern in patterns:
        forms = [pattern.casefold() + ending for ending in ("", "-[lr]h")]
        names = [name for name in known if any(fnmatchcase(name.casefold(), f) for f in forms)]
        if not names:
            raise unknown("label among these sources", pattern, known)
        found |= {name: np.flatnonzero(labels == name) for name in names}
    return found
