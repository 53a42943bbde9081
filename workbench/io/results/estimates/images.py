"""Source estimates and maps as GIFTI and NIfTI, in the unit that is shown."""

import gzip
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from workbench.core.data import Array, SourceEstimate, SourceMap, SourceSpace
from workbench.core.data.sources import HEMISPHERES
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.imaging.estimates import geometry as space
from workbench.core.imaging.estimates.arithmetic import as_estimate
from workbench.io.results.estimates.volumes import add_note

_GIFTI_ENDING = re.compile(r"(-[lr]h)?((\.func|\.shape|\.time)?\.gii)$", re.IGNORECASE)
_MOST_GIFTI_VALUES = 100_000_000
_MOST_NIFTI1_TIMES = 32_767
_VOXEL = 0.003
_MOST_VOXELS = 256**3


def gifti_names(path: Path) -> list[Path]:
    return [path.with_name(_GIFTI_ENDING.sub(rf"-{side}\2", path.name)) for side in HEMISPHERES]


def _shown(values: Array, estimate: SourceEstimate) -> Array:
    """(samples, sources + 1): the last place, which the row -1 picks, is zero."""
    return np.pad(values.T * estimate.factor, [(0, 0), (0, 1)]).astype(np.float32)


def write_gifti(result: SourceEstimate | SourceMap, path: Path) -> None:
    """Write X.gii as X-lh.gii and X-rh.gii.

    They have an array for each time, and each vertex has its patch's value.
    """
    from nibabel import gifti

    estimate, sources = as_estimate(result), result.sources
    space.check_mesh(sources, "A GIFTI file")
    owners = [space.patch_rows(sources, side) for side in (0, 1)]
    if max(map(len, owners)) * estimate.n_samples > _MOST_GIFTI_VALUES:
        raise InputError(
            f"{estimate.n_samples} samples at every vertex are too many for GIFTI. "
            "Write .stc, or take a source map first."
        )
    with stage(0, 0.5):
        frames = np.vstack([_shown(values, estimate) for _, values in estimate.blocks()])
    is_map = isinstance(result, SourceMap)
    names = [result.title] if is_map else [f"{time * 1e3:.3f} ms" for time in estimate.times]
    about = {"Title": result.title, "Unit": estimate.shown_unit, "Caveat": sources.anatomy.caveat}
    if not is_map:
        about["TimeStep"] = f"{1 / estimate.sfreq:.9g}"
    intent = "NIFTI_INTENT_NONE" if is_map else "NIFTI_INTENT_TIME_SERIES"
    for rows, side, file in zip(owners, ("Left", "Right"), gifti_names(path), strict=True):
        arrays = [
            gifti.GiftiDataArray(frame[rows], intent, meta={"Name": name})
            for frame, name in zip(frames, names, strict=True)
        ]
        meta = gifti.GiftiMetaData(about | {"AnatomicalStructurePrimary": f"Cortex{side}"})
        file.write_bytes(gifti.GiftiImage(darrays=arrays, meta=meta).to_bytes())


def write_nifti(result: SourceEstimate | SourceMap, path: Path) -> None:
    """Write a volume for each time, one by one, that overlays the subject's MRI."""
    estimate = as_estimate(result)
    rows, affine = _voxels(result.sources)
    is_map = isinstance(result, SourceMap)
    header = _header(estimate, rows.shape if is_map else (*rows.shape, estimate.n_samples), affine)
    add_note(header, estimate, rows >= 0, affine)
    order = rows.ravel("F")
    zipped = path.name.lower().endswith(".gz")
    with gzip.open(path, "wb", compresslevel=1) if zipped else path.open("wb") as file:
        header.write_to(file)
        file.write(bytes(int(header.get_data_offset()) - file.tell()))
        for _, values in estimate.blocks():
            for frame in _shown(values, estimate):
                file.write(frame[order].tobytes())


def _voxels(sources: SourceSpace) -> tuple[Array, Array]:
    """The row of each voxel's source, or -1, and the affine to metres in the MRI frame.

    A lattice's points are the voxels. Other sources fill the small voxels that are near to them.
    """
    space.check_positions(sources)
    positions, spacing = sources.positions, space.spacing_of(sources)
    steps = (positions - positions.min(axis=0)) / spacing
    regular = not sources.vertices and np.abs(steps - np.rint(steps)).max() < 0.01
    size, reach = (spacing, spacing / 2) if regular else (_VOXEL, max(spacing, _VOXEL))
    margin = spacing if regular else reach
    corner = positions.min(axis=0) - margin
    shape = np.rint((positions.max(axis=0) + margin - corner) / size).astype(int) + 1
    if shape.prod(dtype=float) > _MOST_VOXELS:
        raise InputError("The sources span more than 256³ voxels. Check their positions' unit.")
    centres = corner + size * np.moveaxis(np.indices(shape), 0, -1)
    rows = scipy.spatial.KDTree(positions).query(centres, distance_upper_bound=reach)[1]
    affine = np.diag([size, size, size, 1.0])
    affine[:3, 3] = corner
    return np.where(rows < len(sources), rows, -1), affine


def _header(estimate: SourceEstimate, shape: tuple[int, ...], affine: Array) -> Any:
    import nibabel

    anatomy, frame = estimate.sources.anatomy, "aligned"
    if anatomy.to_scanner:
        affine, frame = anatomy.to_scanner.matrix @ affine, "scanner"
    elif anatomy.to_mni:
        affine, frame = anatomy.to_mni.matrix @ affine, "mni"
    else:
        warn(
            "The scanner's frame is unknown, so the volume is in FreeSurfer's surface RAS and may "
            "lie shifted on the MRI. For an overlay, give source-map the subject."
        )
    affine = affine * [[1e3], [1e3], [1e3], [1]]
    header = nibabel.Nifti1Header() if max(shape) <= _MOST_NIFTI1_TIMES else nibabel.Nifti2Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape(shape)
    # A qform cannot hold the shear of an MNI transform.
    header.set_qform(affine, 0 if frame == "mni" else frame)
    header.set_sform(affine, frame)
    header.set_xyzt_units("mm", "sec")
    if len(shape) == 4:
        header["pixdim"][4], header["toffset"] = 1 / estimate.sfreq, estimate.start
    about = "; ".join(filter(None, (estimate.shown_unit, estimate.title)))
    header["descrip"] = about.replace("\u2212", "-").encode("ascii", "replace")[:79]
    if anatomy.caveat:
        note = nibabel.nifti1.Nifti1Extension("comment", anatomy.caveat.encode())
        header.extensions.append(note)
    return header
