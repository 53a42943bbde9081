"""An anatomy written as a FreeSurfer subject's folder, or as BEM surfaces in FIF.

The folder's `anatomy.json` holds the caveat and the quality of the cortex. It also names the files
that belong to the anatomy, so that older ones beside them are not mixed in.
"""

import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import scipy

from workbench.core.anatomy.frames import (
    CONFORMED_AXES,
    CONFORMED_SIDE,
    MNI305_TO_MNI152,
    conformed_grid,
)
from workbench.core.data import Anatomy, Array, Hemisphere, Points, Transform, Volume
from workbench.core.data.anatomy import CortexQuality
from workbench.core.errors import InputError
from workbench.io.anatomy import freesurfer, volumes
from workbench.io.files.access import MNE_LOCK, reading
from workbench.io.tables.text import read_text

_CONTENTS = "anatomy.json"
_T1, _ORIGINAL = "mri/T1.mgz", "mri/rawavg.mgz"
_TALAIRACH, _LABELS = "mri/transforms/talairach.xfm", "mri/aparc+aseg.mgz"
_SURFACES = {name: f"{stem}.surf" for name, stem in freesurfer.SURFACE_FILES.items()}
USUAL_FILES = (_CONTENTS, _T1, _ORIGINAL, _TALAIRACH, *_SURFACES.values())
_MRI_FRAME = 5
_SPHERE_RADIUS = 0.1
# FIF's number and the usual conductivity in S/m.
_COMPARTMENTS = {"scalp": (4, 0.3), "outer_skull": (3, 0.006), "inner_skull": (1, 0.3)}


def write_bem(anatomy: Anatomy, path: Path) -> None:
    """Write three compartments, or the inner skull alone if the others are not both known."""
    names = list(_COMPARTMENTS) if _COMPARTMENTS.keys() <= anatomy.surfaces.keys() else []
    stored = []
    for name in names or ["inner_skull"]:
        surface, (number, sigma) = anatomy.surface(name), _COMPARTMENTS[name]
        stored.append(
            {"id": number, "sigma": sigma, "coord_frame": _MRI_FRAME, "nn": surface.normals()}
            | {"rr": surface.xyz, "np": len(surface.xyz)}
            | {"tris": surface.triangles, "ntri": len(surface.triangles)}
        )
    with MNE_LOCK:
        import mne

        mne.write_bem_surfaces(path, stored, verbose="error")


def _made(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _write_volume(volume: Volume, to_scanner: Array, path: Path) -> None:
    import nibabel

    affine = to_scanner @ volume.affine
    affine[:3] *= 1e3
    data = volume.data
    if data.dtype not in (np.uint8, np.int16, np.int32):
        data = data.astype(np.int32 if data.dtype == np.uint16 else np.float32)
    nibabel.MGHImage(data, affine).to_filename(_made(path))


def _conformed(t1: Volume) -> Volume:
    """`t1` on a grid on which FreeSurfer and mne take surface RAS to be the "mri" frame."""
    centred = np.abs(t1.positions(np.array(t1.data.shape) / 2)).max() < 1e-6
    if centred and np.allclose(t1.affine[:3, :3] / t1.voxel_size, CONFORMED_AXES, atol=1e-5):
        return t1
    affine, shape = conformed_grid()
    low, high = float(t1.data.min()), np.percentile(t1.data[::2, ::2, ::2], 99.9)
    to_source = np.linalg.solve(t1.affine, affine)
    data = scipy.ndimage.affine_transform(t1.data, to_source, 0, shape, np.float32, 1, cval=low)
    data = np.clip((data - low) / (float(high - low) or 1), 0, 1) * 255
    return Volume(data.round().astype(np.uint8), affine)


def _write_surface(xyz: Array, triangles: Array, to_scanner: Array, path: Path) -> None:
    from nibabel.freesurfer import write_geometry

    volume_info = {
        "head": [2, 0, 20],
        "valid": "1  # volume info valid",
        "filename": _T1,
        "volume": [CONFORMED_SIDE] * 3,
        "voxelsize": [1.0] * 3,
        **dict(zip(("xras", "yras", "zras"), (to_scanner[:3, :3] @ CONFORMED_AXES).T, strict=True)),
        "cras": to_scanner[:3, 3] * 1e3,
    }
    write_geometry(_made(path), xyz * 1e3, triangles, "created by MEG Workbench", volume_info)


def _unsure_file(side: str) -> str:
    return f"label/{side}.unsure.label"


def _write_label(xyz: Array, marked: Array, path: Path) -> None:
    rows = np.column_stack([np.flatnonzero(marked), xyz[marked] * 1e3, np.zeros(marked.sum())])
    header = f"#!ascii label\n{len(rows)}"
    np.savetxt(path, rows, "%d %.3f %.3f %.3f %.1f", header=header, comments="")


def _with_unsure(cortex: Hemisphere, path: Path) -> Hemisphere:
    with reading(path, "a label"):
        unsure = np.zeros(len(cortex.white.xyz), bool)
        unsure[[int(row.split()[0]) for row in read_text(path).splitlines()[2:]]] = True
    return replace(cortex, unsure=unsure)


def _write_hemisphere(cortex: Hemisphere, side: str, to_scanner: Array, folder: Path) -> None:
    from nibabel.freesurfer import write_annot, write_morph_data

    places = {"white": cortex.white.xyz, "pial": cortex.pial, "inflated": cortex.inflated}
    for name, sphere in (("sphere", cortex.plain_sphere), ("sphere.reg", cortex.sphere)):
        places[name] = None if sphere is None else sphere * _SPHERE_RADIUS
    for name, xyz in places.items():
        if xyz is not None:
            _write_surface(xyz, cortex.white.triangles, to_scanner, folder / f"surf/{side}.{name}")
    values = {
        "curv": cortex.curvature,
        "sulc": None if cortex.depth is None else cortex.depth * 1e3,
    }
    for name, each in values.items():
        if each is not None:
            write_morph_data(folder / f"surf/{side}.{name}", each, len(cortex.white.triangles))
    if cortex.unsure is not None:
        _write_label(cortex.white.xyz, cortex.unsure, _made(folder / _unsure_file(side)))
    if cortex.labels is not None:
        # The format tells labels apart by their colours.
        codes = np.arange(1, len(cortex.label_names) + 1) * 0x9E3779 % 2**24
        colours = codes[:, None] >> np.array([0, 8, 16, 24]) & 255
        path = _made(folder / f"label/{side}.aparc.annot")
        write_annot(path, cortex.labels, colours, list(cortex.label_names))


def _write_talairach(to_mni: Transform, to_scanner: Array, path: Path) -> None:
    """The file leads from the scanner to MNI305, in mm."""
    matrix = np.linalg.solve(MNI305_TO_MNI152, to_mni.matrix @ np.linalg.inv(to_scanner))[:3]
    matrix[:, 3] *= 1e3
    rows = "\n".join(" ".join(f"{value:.8f}" for value in row) for row in matrix)
    text = f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{rows};\n"
    _made(path).write_text(text, encoding="ascii", newline="\n")


def _write_landmarks(landmarks: Points, path: Path) -> None:
    points = [{"kind": 1, "ident": n, "r": xyz} for n, xyz in enumerate(landmarks.xyz, start=1)]
    with MNE_LOCK:
        import mne

        mne.io.write_fiducials(_made(path), points, "mri", verbose="error")


def write_folder(anatomy: Anatomy, folder: Path) -> None:
    """Write all that is known of the head into a new `folder`."""
    if not (anatomy.t1 or anatomy.surfaces or anatomy.cortex):
        raise InputError(f"{anatomy.name} has no volume and no surface to write.")
    to_scanner = anatomy.to_scanner.matrix if anatomy.to_scanner else np.eye(4)
    (folder / "bem").mkdir(parents=True)
    for name, surface in anatomy.surfaces.items():
        _write_surface(surface.xyz, surface.triangles, to_scanner, folder / _SURFACES[name])
    if anatomy.t1:
        conformed = _conformed(anatomy.t1)
        _write_volume(conformed, to_scanner, folder / _T1)
        if conformed is not anatomy.t1:
            _write_volume(anatomy.t1, to_scanner, folder / _ORIGINAL)
    if anatomy.parcellation:
        _write_volume(anatomy.parcellation, to_scanner, folder / _LABELS)
    if anatomy.to_mni:
        _write_talairach(anatomy.to_mni, to_scanner, folder / _TALAIRACH)
    if anatomy.landmarks:
        _write_landmarks(anatomy.landmarks, folder / f"bem/{folder.name}-fiducials.fif")
    for side, cortex in zip(("lh", "rh"), anatomy.cortex, strict=False):
        _write_hemisphere(cortex, side, to_scanner, folder)
    files = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    contents: dict[str, object] = {"caveat": anatomy.caveat, "files": sorted(files)}
    if anatomy.cortex_quality:
        contents["cortex_quality"] = asdict(anatomy.cortex_quality)
    (folder / _CONTENTS).write_text(json.dumps(contents, indent=2) + "\n", encoding="utf-8")


def read_folder(folder: Path) -> Anatomy:
    """Read a FreeSurfer subject, or the anatomy that `write_folder` wrote."""
    anatomy = freesurfer.read_subject(folder)
    if not (folder / _CONTENTS).is_file():
        return anatomy
    with reading(folder / _CONTENTS, "the contents of an anatomy"):
        contents = json.loads((folder / _CONTENTS).read_text(encoding="utf-8"))
        caveat = str(contents["caveat"])
        files = [name for name in contents["files"] if (folder / name).is_file()]
        figures = contents.get("cortex_quality")
        quality = CortexQuality(**{k: float(v) for k, v in figures.items()}) if figures else None
    cortex = tuple(
        _with_unsure(each, folder / _unsure_file(side)) if _unsure_file(side) in files else each
        for side, each in zip(("lh", "rh"), anatomy.cortex, strict=False)
        if "surf/lh.white" in files
    )
    t1 = anatomy.t1 if _T1 in files else None
    if _ORIGINAL in files and anatomy.to_scanner:
        with reading(folder / _ORIGINAL, "an MRI volume"):
            t1 = volumes.in_mri_frame(volumes.read_volume(folder / _ORIGINAL), anatomy.to_scanner)
    landmarks = [name for name in files if name.endswith("-fiducials.fif")]
    return replace(
        anatomy,
        t1=t1,
        surfaces={
            name: freesurfer.read_surface(folder / file)
            for name, file in _SURFACES.items()
            if file in files
        },
        to_mni=anatomy.to_mni if _TALAIRACH in files else None,
        cortex=cortex,
        cortex_quality=quality if cortex else None,
        parcellation=anatomy.parcellation if _LABELS in files else None,
        label_names=anatomy.label_names if _LABELS in files else {},
        landmarks=freesurfer.read_landmarks(folder / landmarks[0]) if landmarks else None,
        caveat=caveat,
    )
