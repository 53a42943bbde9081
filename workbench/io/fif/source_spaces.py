"""Source spaces in FIF."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from workbench.core.anatomy.source_spaces.placing import nearest_along, patch_sums, vertex_areas
from workbench.core.data import Anatomy, Array, Hemisphere, SourceSpace, Surface, Transform
from workbench.core.data.geometry import unit
from workbench.core.errors import FileError, InputError
from workbench.core.feedback import warn
from workbench.io.anatomy.template import template_cortex
from workbench.io.fif.text import from_fif, to_fif
from workbench.io.files.access import unzipped

HEAD_FRAME, MRI_FRAME = 4, 5
UNNAMED = "An unnamed subject"
_LEFT, _RIGHT, _NO_SIDE = 101, 102, -1
# FIF has no tag for a caveat, so it stands where other programs note their command line.
_NOTE = "MEG Workbench: "


def note_of(anatomy: Anatomy) -> str:
    return to_fif(_NOTE + anatomy.caveat)


def read_source_space(path: Path) -> SourceSpace:
    import mne

    with unzipped(path) as plain:
        stored = mne.read_source_spaces(plain, verbose="error")
    if any(part["coord_frame"] != MRI_FRAME for part in stored):
        raise FileError(f"The sources in {path} are not in the MRI frame. Give the forward file.")
    return sources_from_mne(stored, Transform("mri", "mri", np.eye(4)), stored.info, path)


def write_source_space(sources: SourceSpace, path: Path) -> None:
    import mne

    mne.write_source_spaces(path, sources_to_mne(sources), verbose="error")


def sources_from_mne(stored: Any, to_mri: Transform, info: Any, path: Path | str) -> SourceSpace:
    """Return mne's source spaces as ours.

    `to_mri` leads from the frame that they are in, and `info` may hold a caveat. `path` is
    their file, or else what messages call them.
    """
    note = from_fif(info.get("command_line") or "")
    title, nameless = (path.name, path.name) if isinstance(path, Path) else (path, UNNAMED)
    name = from_fif(stored[0].get("subject_his_id") or "") or nameless
    anatomy = Anatomy(name, caveat=note.removeprefix(_NOTE) if note.startswith(_NOTE) else "")
    places = [to_mri.move(part["rr"], to_mri.source) for part in stored]
    vertices = tuple(np.flatnonzero(part["inuse"]) for part in stored)
    positions = np.vstack([xyz[used] for xyz, used in zip(places, vertices, strict=True)])
    if not (len(positions) and np.isfinite(positions).all()):
        raise FileError(f"{path} holds no sources, or some without a position.")
    normals = to_mri.rotate(np.vstack([_normals(part) for part in stored]), to_mri.source)
    kinds = [part["type"] for part in stored]
    if kinds != ["surf", "surf"]:
        if "surf" in kinds:
            warn(f"{title} holds no plain pair of hemispheres: its sources are read as points.")
        gaps = scipy.spatial.KDTree(positions).query(positions, 2)[0][:, 1]
        spacing = round(float(np.median(gaps)), 7) if len(gaps) > 1 else 0.0
        # mne gives points without an orientation the z axis.
        oriented = "vol" not in kinds and not np.allclose(normals, normals[0])
        return SourceSpace(
            replace(anatomy, to_scanner=_to_scanner(stored[0])),
            positions,
            spacing,
            normals=normals if oriented else None,
            nodes=vertices[0] if len(stored) == 1 else None,
        )
    cortex, areas, patches = [], [], []
    for side, (part, xyz, used) in enumerate(zip(stored, places, vertices, strict=True)):
        white = Surface(xyz, "mri", np.array(part["tris"], np.int64))
        if part["nearest"] is None:
            owners = nearest_along(white, used)
        else:
            patches.append(owners := np.array(part["nearest"], np.int32))
        cortex.append(_hemisphere(white, side))
        areas.append(patch_sums(owners, used, vertex_areas(white)))
    return SourceSpace(
        replace(anatomy, cortex=tuple(cortex)),
        positions,
        float(np.sqrt(np.concatenate(areas).mean())),
        vertices,
        normals,
        np.concatenate(areas),
        tuple(patches) if len(patches) == 2 else (),
    )


def _to_scanner(part: Any) -> Transform | None:
    """A volume source space may know it. The identity is written where it is unknown."""
    stored = part.get("mri_ras_t")
    if stored is None or np.allclose(stored["trans"], np.eye(4)):
        return None
    return Transform("mri", "scanner", np.array(stored["trans"], float))


def node_numbers(sources: SourceSpace) -> Array:
    """Return the rising numbers of a lattice's points.

    They are those of the file that it came from or goes to.
    """
    if sources.nodes is not None:
        return sources.nodes
    if np.isnan(sources.positions).any():
        return np.arange(len(sources))
    return _points(sources)["vertno"]


def _normals(part: Any) -> Array:
    """Those of the patches if the file has patches, as in mne."""
    used, normals = np.flatnonzero(part["inuse"]), np.array(part["nn"], float)
    if part["nearest"] is None:
        return normals[used]
    return unit(patch_sums(part["nearest"], used, normals))


def _hemisphere(white: Surface, side: int) -> Hemisphere:
    """The template's mesh gets back its sphere, inflated shape and curvature, which FIF lacks."""
    known = template_cortex()[side]
    if np.array_equal(white.triangles, known.white.triangles):
        return replace(known, white=white, pial=None)
    return Hemisphere(white)


def sources_to_mne(sources: SourceSpace) -> Any:
    """Return the sources as mne's source spaces, in the MRI frame."""
    import mne

    if sources.vertices and not sources.anatomy.cortex:
        raise InputError("These sources come from a map file, which holds no surfaces to write.")
    parts = [_surface(sources, 0), _surface(sources, 1)] if sources.vertices else [_points(sources)]
    for part in parts:
        part["subject_his_id"] = to_fif(sources.anatomy.name)
    return mne.SourceSpaces(parts, {"command_line": note_of(sources.anatomy)})


def _part(kind: str, xyz: Array, normals: Array, used: Array) -> dict[str, Any]:
    return {
        "type": kind,
        "id": _NO_SIDE,
        "coord_frame": MRI_FRAME,
        "np": len(xyz),
        "rr": np.array(xyz, float),
        "nn": np.array(normals, float),
        "inuse": np.bincount(used, minlength=len(xyz)),
        "vertno": used,
        "nuse": len(used),
        "ntri": 0,
        "nuse_tri": 0,
        **dict.fromkeys(("tris", "use_tris", "nearest", "nearest_dist", "dist")),
    }


def _surface(sources: SourceSpace, side: int) -> dict[str, Any]:
    white, used = sources.anatomy.cortex[side].white, sources.vertices[side]
    part = _part("surf", white.xyz, white.normals(), used)
    part |= {"id": (_LEFT, _RIGHT)[side], "ntri": len(white.triangles), "tris": white.triangles}
    if sources.patches:
        owners = sources.patches[side]
        owners = np.where(owners < 0, np.arange(len(owners)), owners)
        distances = np.linalg.norm(white.xyz - white.xyz[owners], axis=1)
        part |= {"nearest": owners, "nearest_dist": distances, "use_tris": _joining(white, owners)}
        part["nuse_tri"] = len(part["use_tris"])
        part["nn"] = _vertex_normals(sources, side)
    elif sources.normals is not None:
        part["nn"][used] = sources.by_hemisphere(sources.normals)[side]
    return part


def _vertex_normals(sources: SourceSpace, side: int) -> Array:
    """Those whose sums are the patches' normals. We weigh triangles by area, and mne equally."""
    white = sources.anatomy.cortex[side].white
    if sources.normals is None:
        return white.normals()
    own, sums = sources.by_hemisphere(sources.normals)[side], np.zeros_like(white.xyz)
    np.add.at(sums, white.triangles, unit(white.area_vectors())[:, None])

    def misfit(normals: Array) -> float:
        found = unit(patch_sums(sources.patches[side], sources.vertices[side], normals))
        return float(np.abs(found - own).sum())

    return min(white.normals(), unit(sums), key=misfit)


def _joining(white: Surface, owners: Array) -> Array:
    """Triangles of the sources whose patches meet, from which mne takes their adjacency."""
    corners = owners[white.triangles]
    return corners[(corners != np.roll(corners, 1, axis=1)).all(axis=1)]


def _numbered_grid(steps: Array, nodes: Array) -> tuple[Array, Array] | None:
    """The grid in which the points `steps` (n, 3) have the numbers `nodes`, as an estimate's do.

    Returns what to add to the steps, and the grid's shape; None if there is no such grid.
    """
    terms = np.column_stack([steps[:, 1:], np.ones(len(steps))])
    row, plane, _ = np.rint(np.linalg.lstsq(terms, nodes - steps[:, 0])[0]).astype(np.int64)
    if row < 1 or plane < row or plane % row:
        return None
    places = np.column_stack([nodes % row, nodes % plane // row, nodes // plane])
    if np.ptp(places - steps, axis=0).any():
        return None
    return places[0] - steps[0], np.array([row, plane // row, places[:, 2].max() + 2])


def _points(sources: SourceSpace) -> dict[str, Any]:
    """A volume if the points are on a lattice and in its order, else a discrete source space."""
    import mne

    positions, spacing = sources.positions, sources.spacing or 1.0
    corner = positions.min(axis=0) - spacing
    steps = np.rint((positions - corner) / spacing).astype(np.int64)
    shape = steps.max(axis=0) + 2
    used = steps @ [1, shape[0], shape[0] * shape[1]]
    regular = np.abs(corner + steps * spacing - positions).max() < 1e-6
    if regular and sources.nodes is not None and not np.array_equal(used, sources.nodes):
        if grid := _numbered_grid(steps, sources.nodes):
            corner, shape, used = corner - grid[0] * spacing, grid[1], sources.nodes
        regular = grid is not None
    if sources.normals is not None or not regular or (np.diff(used) <= 0).any():
        used = np.arange(len(sources)) if sources.nodes is None else sources.nodes
        xyz, normals = np.zeros((2, used.max() + 1, 3))
        xyz[used], normals[:, 2] = positions, 1
        normals[used] = normals[used] if sources.normals is None else sources.normals
        return _part("discrete", xyz, normals, used)
    nodes = corner + spacing * np.indices(shape[::-1]).reshape(3, -1)[::-1].T
    affine = np.diag([spacing, spacing, spacing, 1.0])
    affine[:3, 3] = corner
    to_scanner = sources.anatomy.to_scanner
    return _part("vol", nodes, np.tile([0, 0, 1], (len(nodes), 1)), used) | {
        "shape": tuple(shape),
        "src_mri_t": mne.transforms.Transform("mri_voxel", "mri", affine),
        "vox_mri_t": mne.transforms.Transform("mri_voxel", "mri", affine),
        "mri_ras_t": mne.transforms.Transform("mri", "ras", to_scanner and to_scanner.matrix),
        **dict(zip(("mri_width", "mri_height", "mri_depth"), shape.tolist(), strict=True)),
    }
