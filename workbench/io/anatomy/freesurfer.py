"""FreeSurfer subjects and surfaces, and BEM surfaces in FIF."""

import re
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

from workbench.core.anatomy.frames import MNI305_TO_MNI152
from workbench.core.anatomy.mesh.distances import facing_out
from workbench.core.data import Anatomy, Array, Hemisphere, Points, Surface, Transform, Volume
from workbench.core.data.geometry import unit
from workbench.core.errors import FileError
from workbench.core.feedback import tracked
from workbench.io.anatomy.volumes import in_mri_frame, read_volume, surface_frame
from workbench.io.fif.kinds import FifKind
from workbench.io.fif.outline import outline
from workbench.io.files.access import reading
from workbench.io.tables.text import decoded, read_text

SURFACE_FILES = {
    "scalp": "outer_skin",
    "outer_skull": "outer_skull",
    "inner_skull": "inner_skull",
    "brain": "brain",
    "envelope": "envelope",
    "face": "face",
}
_BEM_SURFACES = {4: "scalp", 3: "outer_skull", 1: "inner_skull"}
_TRIANGLE_MAGIC = b"\xff\xff\xfe"
_MRI_FRAME, _LANDMARK = 5, 1
_IN_SCANNER_FRAME = b"\0\0\0\2\0\0\0\1"
_SULC_SPREAD_IN_CM = 2
_FOOTER_BYTES = 8192
_NAME_HINTS = {
    "inner_skull": "inner_skull",
    "outer_skull": "outer_skull",
    "skin": "scalp",
    "scalp": "scalp",
    "head": "scalp",
    "envelope": "envelope",
    "face": "face",
}


def is_surface(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == _TRIANGLE_MAGIC


def is_subject(path: Path) -> bool:
    return (
        any((path / part).is_dir() for part in ("mri", "surf", "bem"))
        or (path / "inner_skull.surf").is_file()
    )


def _surface(xyz: Array, triangles: Array) -> Surface:
    if not (
        len(triangles)
        and np.isfinite(xyz).all()
        and 0 <= triangles.min() <= triangles.max() < len(xyz)
    ):
        raise ValueError("its triangles do not match its vertices")
    return facing_out(Surface(np.array(xyz, float), "mri", np.array(triangles, np.int64)))


def _scanner_frame(footer: bytes) -> Transform | None:
    """From surface RAS to the scanner, if a surface file's footer describes its volume."""
    lines = dict(re.findall(rb"(valid|[xyzc]ras) *= *([^\n]*)", footer)[:5])
    if not lines.get(b"valid", b"").startswith(b"1"):
        return None
    x, y, z, centre = (np.array(lines[b"%cras" % name].split(), float) for name in b"xyzc")
    # Surface RAS takes a conformed volume's axes to point left, down and forward.
    matrix, axes = np.eye(4), np.transpose([-x, z, -y])
    if np.trace(axes) > 2:
        matrix[:3, :3] = axes
    matrix[:3, 3] = centre / 1e3
    return Transform("mri", "scanner", matrix)


def _read_geometry(path: Path) -> tuple[Surface, Transform | None]:
    from nibabel import freesurfer

    with reading(path, "a FreeSurfer surface"):
        xyz, triangles = freesurfer.read_geometry(path)
        # nibabel skips the footer of a surface that is in scanner coordinates.
        with path.open("rb") as file:
            start = len(file.readline()) + len(file.readline())
            file.seek(start + 8 + 12 * (len(xyz) + len(triangles)))
            footer = file.read(_FOOTER_BYTES)
        xyz, to_scanner = xyz / 1e3, _scanner_frame(footer)
        if footer.startswith(_IN_SCANNER_FRAME):
            if to_scanner is None:
                raise FileError(
                    f"{path} is in scanner coordinates, but does not describe its volume. "
                    "Save it again in surface RAS."
                )
            xyz = to_scanner.inverse().move(xyz, "scanner")
        return _surface(xyz, triangles), to_scanner


def read_surface(path: Path) -> Surface:
    return _read_geometry(path)[0]


def read_surface_file(path: Path) -> Anatomy:
    """Read one surface. It is the inner skull unless its name says otherwise."""
    stem = path.name.lower().replace("surface", "").replace("-", "_")
    named = (name for hint, name in _NAME_HINTS.items() if hint in stem)
    return Anatomy(path.name, surfaces={next(named, "inner_skull"): read_surface(path)})


def read_bem(path: Path) -> Anatomy:
    import mne

    surfaces = {}
    with reading(path, "BEM surfaces"):
        for stored in mne.read_bem_surfaces(path, on_defects="ignore", verbose="error"):
            if stored["coord_frame"] != _MRI_FRAME:
                raise FileError(f"The surfaces in {path} are not in the MRI frame.")
            surfaces[_BEM_SURFACES.get(stored["id"], "inner_skull")] = _surface(
                stored["rr"], stored["tris"]
            )
    return Anatomy(path.name, surfaces=surfaces)


def _first(folder: Path, *patterns: str) -> Path | None:
    return next(
        (path for each in patterns for path in sorted(folder.glob(each)) if path.is_file()), None
    )


def read_subject(folder: Path) -> Anatomy:
    """Read the volumes, surfaces, landmarks and MNI transform that a subject's folder has."""
    anatomy = Anatomy(folder.resolve().name)
    for add in tracked([_with_volumes, _with_surfaces, _with_cortex, _with_landmarks]):
        anatomy = add(anatomy, folder)
    if not (anatomy.t1 or anatomy.surfaces or anatomy.cortex):
        raise FileError(f"{folder} holds no mri/T1.mgz, no surf/?h.white and no BEM surfaces.")
    return anatomy


def _volume(path: Path) -> Volume:
    with reading(path, "an MRI volume"):
        return read_volume(path)


def _with_volumes(anatomy: Anatomy, folder: Path) -> Anatomy:
    path = _first(folder, "mri/T1.mgz", "mri/orig.mgz", "mri/brain.mgz")
    if path is None:
        return anatomy
    t1 = _volume(path)
    white = _first(folder, "surf/lh.white")
    to_scanner = (_read_geometry(white)[1] if white else None) or surface_frame(t1)
    anatomy = replace(anatomy, t1=in_mri_frame(t1, to_scanner), to_scanner=to_scanner)
    if path := _first(folder, "mri/transforms/talairach.xfm"):
        with reading(path, "a Talairach transform"):
            numbers = (
                read_text(path).partition("Linear_Transform")[2].strip(" =\n").partition(";")[0]
            )
            to_mni305 = np.vstack([np.array(numbers.split(), float).reshape(3, 4), [0, 0, 0, 1]])
        to_mni305[:3, 3] /= 1e3
        anatomy = replace(
            anatomy,
            to_mni=to_scanner.then(Transform("scanner", "mni", MNI305_TO_MNI152 @ to_mni305)),
        )
    if path := _first(folder, "mri/aparc+aseg.mgz", "mri/aseg.mgz"):
        labels = in_mri_frame(_volume(path), to_scanner)
        labels = replace(labels, data=labels.data.astype(np.uint16))
        anatomy = replace(anatomy, parcellation=labels, label_names=_label_names(labels.data))
    return anatomy


@cache
def atlas_names() -> dict[str, str]:
    """Return FreeSurfer's names of structures by their numbers."""
    table = (files("mne") / "data" / "FreeSurferColorLUT.txt").read_text(encoding="utf-8")
    rows = map(str.split, table.splitlines())
    return {words[0]: words[1] for words in rows if words and words[0].isdigit()}


def _label_names(labels: Array) -> dict[str, str]:
    present = set(map(str, np.flatnonzero(np.bincount(labels.ravel("K"))))) - {"0"}
    return {number: name for number, name in atlas_names().items() if number in present}


def _with_surfaces(anatomy: Anatomy, folder: Path) -> Anatomy:
    """A surface in a FreeSurfer file takes the place of the same one in FIF."""
    surfaces: dict[str, Surface] = {}
    for path in sorted(folder.glob("bem/*-bem.fif"), key=lambda each: each.stat().st_size):
        surfaces |= read_bem(path).surfaces
    for name, stem in SURFACE_FILES.items():
        if found := _first(
            folder, f"bem/{stem}.surf", f"{stem}.surf", f"bem/watershed/*_{stem}_surface"
        ):
            surfaces[name] = read_surface(found)
    if found := _first(folder, "bem/*-head-dense.fif", "bem/*-head.fif"):
        [face] = read_bem(found).surfaces.values()
        surfaces["face"] = face
    return replace(anatomy, surfaces=surfaces)


def _with_cortex(anatomy: Anatomy, folder: Path) -> Anatomy:
    if not all((folder / "surf" / f"{side}.white").is_file() for side in ("lh", "rh")):
        return anatomy
    return replace(anatomy, cortex=(_hemisphere(folder, "lh"), _hemisphere(folder, "rh")))


def sulcal_depth(stored: Array) -> Array:
    """Return the values of a .sulc file in m. They are in mm, or in cm before FreeSurfer 6."""
    return stored / np.float32(1e3 if stored.std() > _SULC_SPREAD_IN_CM else 1e2)


def _hemisphere(folder: Path, side: str) -> Hemisphere:
    from nibabel import freesurfer

    white = read_surface(folder / "surf" / f"{side}.white")

    def matching(path: Path, values: Array) -> Array:
        if len(values) != len(white.xyz):
            raise FileError(f"{path} and {side}.white differ in their number of vertices.")
        return values

    def places(name: str) -> Array | None:
        path = _first(folder, f"surf/{side}.{name}", f"surf/{side}.{name}.T1")
        return matching(path, read_surface(path).xyz) if path else None

    sphere = places("sphere.reg")
    cortex = Hemisphere(
        white, places("pial"), places("inflated"), None if sphere is None else unit(sphere)
    )
    if (plain := places("sphere")) is not None:
        cortex = replace(cortex, plain_sphere=unit(plain).astype(np.float32))
    if path := _first(folder, f"surf/{side}.sulc"):
        with reading(path, "sulcal depth"):
            depth = matching(path, freesurfer.read_morph_data(path).astype(np.float32))
        cortex = replace(cortex, depth=sulcal_depth(depth))
    if path := _first(folder, f"surf/{side}.curv", f"surf/{side}.sulc"):
        with reading(path, "curvature"):
            cortex = replace(
                cortex,
                curvature=matching(path, freesurfer.read_morph_data(path).astype(np.float32)),
            )
    if path := _first(folder, f"label/{side}.aparc.annot"):
        with reading(path, "a parcellation"):
            labels, _, names = freesurfer.read_annot(path)
        names = tuple(decoded(name, path.name) for name in names)
        cortex = replace(cortex, labels=matching(path, labels.astype(np.int32)), label_names=names)
    return cortex


def read_landmarks(path: Path) -> Points:
    """Read the LPA, nasion and RPA of a -fiducials.fif, which must be in the MRI frame."""
    import mne

    with reading(path, "landmarks"):
        points = mne.io.read_fiducials(path, verbose="error")[0]
    places = {point["ident"]: point["r"] for point in points if point["kind"] == _LANDMARK}
    xyz = np.array([places.get(number, np.full(3, np.nan)) for number in (1, 2, 3)], float)
    if not np.isfinite(xyz).all():
        raise FileError(f"{path} lacks some of the LPA, nasion and RPA. Mark all three on the MRI.")
    return Points(xyz, "mri")


def _with_landmarks(anatomy: Anatomy, folder: Path) -> Anatomy:
    if not (path := _first(folder, "bem/*-fiducials.fif")):
        return anatomy
    with reading(path, "landmarks"):
        is_in_mri = outline(path).kind is FifKind.LANDMARKS
    return replace(anatomy, landmarks=read_landmarks(path)) if is_in_mri else anatomy
