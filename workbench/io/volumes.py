"""MRI volumes in NIfTI and MGZ files."""

from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Anatomy, Array, Transform, Volume
from workbench.core.errors import FileError
from workbench.core.feedback import warn

ENDINGS = (".nii", ".nii.gz", ".mgz", ".mgh")
_MM_PER_UNIT = {"meter": 1e3, "micron": 1e-3}
MOST_VOXELS = 600**3
_VOXEL_MM = (0.05, 20)


def read_volume(path: Path) -> Volume:
    """The voxels as stored, in native byte order, in the scanner's frame."""
    import nibabel

    image = nibabel.load(path, mmap=False)
    affine = _affine(image, path)
    return Volume(native(np.asanyarray(image.dataobj).reshape(image.shape[:3])), affine, "scanner")


def read_grid(path: Path) -> Volume:
    """Where the voxels are, from the header alone. Their values are all 0."""
    import nibabel

    image = nibabel.load(path, mmap=False)
    affine = _affine(image, path)
    return Volume(np.broadcast_to(np.uint8(0), image.shape[:3]), affine, "scanner")


def _affine(image: Any, path: Path) -> Array:
    import nibabel

    shape, affine = image.shape, np.array(image.affine, float)
    if len(shape) < 3 or min(shape[:3]) < 2 or np.prod(shape[3:]) != 1:
        raise FileError(
            f"{path} is {' × '.join(map(str, shape))} voxels, not one 3D volume. Give a single T1."
        )
    if np.prod(shape, dtype=float) > MOST_VOXELS:
        raise FileError(f"{path} has more than 600³ voxels. Resample it to about 1 mm.")
    if isinstance(image, nibabel.Nifti1Image):
        if not (image.header["sform_code"] or image.header["qform_code"]):
            raise FileError(
                f"{path} does not say which way its axes point (it has no qform or sform), so left "
                "and right are unknown. Convert it again from the scanner's files."
            )
        (sform, has_sform), (qform, has_qform) = image.get_sform(True), image.get_qform(True)
        if has_sform and has_qform and np.linalg.det(sform) * np.linalg.det(qform) < 0:
            warn(
                f"The qform and sform of {path.name} disagree on left and right; the sform was "
                "used."
            )
        affine[:3] *= _MM_PER_UNIT.get(image.header.get_xyzt_units()[0], 1.0)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise FileError(f"{path} has no usable geometry: its voxels have no size.")
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    if sizes.max() < _VOXEL_MM[0] or sizes.min() > _VOXEL_MM[1]:
        raise FileError(
            f"The voxels of {path} measure {sizes.max():g} mm, so its unit of length is wrong. "
            "Convert it again from the scanner's files."
        )
    if image.get_data_dtype().kind not in "iuf":
        raise FileError(f"{path} holds colours or complex numbers. Give a grey-scale T1.")
    affine[:3] /= 1e3
    return affine


def native(values: Array) -> Array:
    """Voxels that numba and scipy accept, with 0 where there was no number."""
    if values.dtype.kind == "f":
        return np.nan_to_num(values.astype(np.float32), copy=False, posinf=0, neginf=0)
    return values.astype(values.dtype.newbyteorder("="))


def surface_frame(volume: Volume) -> Transform:
    """From surface RAS to the scanner, as FreeSurfer defines it once it has conformed a volume."""
    matrix = np.eye(4)
    matrix[:3, 3] = volume.positions(np.array(volume.data.shape) / 2)
    return Transform("mri", "scanner", matrix)


def in_mri_frame(volume: Volume, to_scanner: Transform) -> Volume:
    back = to_scanner.inverse()
    back.expect(volume.frame)
    return Volume(volume.data, back.matrix @ volume.affine, "mri")


def anatomy_of(name: str, volume: Volume) -> Anatomy:
    """A head of which only the T1 `volume`, in the scanner's frame, is known."""
    to_scanner = surface_frame(volume)
    return Anatomy(name, in_mri_frame(volume, to_scanner), to_scanner)


def read_mri(path: Path) -> Anatomy:
    return anatomy_of(path.name, read_volume(path))
