"""MRI volumes in NIfTI and MGZ files."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.anatomy.frames import is_mni_grid_of
from workbench.core.data import Anatomy, Array, Transform, Volume
from workbench.core.errors import FileError
from workbench.core.feedback import collecting_warnings, warn
from workbench.io.anatomy import nifti_frames
from workbench.io.anatomy.nifti_frames import Form
from workbench.io.files.access import reading

ENDINGS = (".nii", ".nii.gz", ".mgz", ".mgh")
MOST_VOXELS = 600**3
_VOXEL_MM = (0.05, 20)


def read_volume(path: Path) -> Volume:
    """Read the voxels as stored, in native byte order, at true size in the scanner's frame."""
    image = _opened(path)
    affine = _affines(image, path)[0]
    return Volume(_voxels(image), affine, "scanner")


def read_grid(path: Path) -> Volume:
    """Read where the voxels are, from the header alone. Their values are all 0."""
    image = _opened(path)
    with collecting_warnings():  # Opening the image itself gives them.
        affine = _affines(image, path)[0]
    return Volume(np.broadcast_to(np.uint8(0), image.shape[:3]), affine, "scanner")


def is_sform_overruled(path: Path) -> bool:
    """Return whether this is a NIfTI file whose voxels we place otherwise than its sform does."""
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        return False
    with suppress(FileError), reading(path, "an MRI volume"), collecting_warnings():
        header = _opened(path).header
        stated = nifti_frames.forms_of(header, path)[0].affine
        return not np.allclose(nifti_frames.of_head(header, path)[0], stated, 0, 1e-6)
    return False


def read_map(path: Path, anatomy: Anatomy, frame: str = "auto") -> Volume:
    """Read a map to lay on `anatomy`, in the `frame` "scanner" or "mni", or as its codes say."""
    import nibabel

    image = _opened(path)
    if isinstance(image, nibabel.Nifti1Image):
        forms = nifti_frames.forms_of(image.header, path)
    else:
        forms = [Form(nifti_frames.SCANNER, _affines(image, path)[0])]
    _check_voxels(forms[0].affine, path)
    own = next((each for each in forms if not each.is_standard), None)
    in_mni = next((each.in_mni for each in forms if each.in_mni is not None), None)
    volume = Volume(_voxels(image), (own or forms[0]).affine, "scanner")
    if frame == "auto" and own is None and in_mni is None:
        raise FileError(
            f"{path} is in the space of a template that it does not name. Register it to the T1 "
            "or to MNI152, or give frame if it is in one of these."
        )
    if frame == "auto" and own:
        if own is forms[0]:
            is_mni = _is_in_mni(volume, own.code, anatomy, path)
            return replace(volume, frame="mni") if is_mni else volume
        frame = "mni" if in_mni is not None and anatomy.to_mni else "scanner"
    if frame == "scanner":
        return volume
    return Volume(volume.data, forms[0].affine if in_mni is None else in_mni, "mni")


def _is_in_mni(volume: Volume, code: int, anatomy: Anatomy, path: Path) -> bool:
    """SPM and nibabel call a map "aligned" without saying to what, even in MNI space."""
    if is_mni_grid_of(anatomy, volume):
        return True
    if code != nifti_frames.ALIGNED or not nifti_frames.is_mni_grid(
        volume.affine, volume.data.shape
    ):
        return False
    t1, to_scanner = anatomy.t1, anatomy.to_scanner
    if t1 and to_scanner and nifti_frames.is_mni_grid(to_scanner.matrix @ t1.affine, t1.data.shape):
        return False  # The T1 was only turned into that box, as in the Human Connectome Project.
    warn(f"{path.name} has the grid of MNI space, and was taken to be in it.")
    return True


def _voxels(image: Any) -> Array:
    return native(np.asanyarray(image.dataobj).reshape(image.shape[:3]))


def _opened(path: Path) -> Any:
    import nibabel

    image: Any = nibabel.load(path, mmap=False)
    shape = image.shape
    if len(shape) < 3 or min(shape[:3]) < 2 or np.prod(shape[3:]) != 1:
        raise FileError(
            f"{path} is {' × '.join(map(str, shape))} voxels, not one 3D volume. Give a single T1."
        )
    if np.prod(shape, dtype=float) > MOST_VOXELS:
        raise FileError(f"{path} has more than 600³ voxels. Resample it to about 1 mm.")
    if image.get_data_dtype().kind not in "iuf":
        raise FileError(f"{path} holds colours or complex numbers. Give a grey-scale T1.")
    return image


def _affines(image: Any, path: Path) -> tuple[Array, Array | None]:
    """From voxels to metres in the scanner's frame, and in MNI152 if the file tells."""
    import nibabel

    if isinstance(image, nibabel.Nifti1Image):
        affine, in_mni = nifti_frames.of_head(image.header, path)
    else:
        affine, in_mni = np.array(image.affine, float), None
        affine[:3] /= 1e3
    for each in (affine,) if in_mni is None else (affine, in_mni):
        _check_voxels(each, path)
    return affine, in_mni


def _check_voxels(affine: Array, path: Path) -> None:
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise FileError(f"{path} has no usable geometry: its voxels have no size.")
    sizes = np.linalg.norm(affine[:3, :3], axis=0) * 1e3
    if sizes.max() < _VOXEL_MM[0] or sizes.min() > _VOXEL_MM[1]:
        raise FileError(
            f"The voxels of {path} measure {sizes.max():g} mm, so its unit of length is wrong. "
            "Convert it again from the scanner's files."
        )


def native(values: Array) -> Array:
    """Return voxels that numba and scipy accept, with 0 where there was no number."""
    if values.dtype.kind == "f":
        return np.nan_to_num(values.astype(np.float32), copy=False, posinf=0, neginf=0)
    return values.astype(values.dtype.newbyteorder("="))


def surface_frame(volume: Volume) -> Transform:
    """Return the transform from surface RAS to the scanner.

    It is the one that FreeSurfer defines once it has conformed a volume.
    """
    matrix = np.eye(4)
    matrix[:3, 3] = volume.positions(np.array(volume.data.shape) / 2)
    return Transform("mri", "scanner", matrix)


def in_mri_frame(volume: Volume, to_scanner: Transform) -> Volume:
    back = to_scanner.inverse()
    back.expect(volume.frame)
    return Volume(volume.data, back.matrix @ volume.affine, "mri")


def anatomy_of(name: str, volume: Volume) -> Anatomy:
    """Return a head of which only the T1 `volume`, in the scanner's frame, is known."""
    to_scanner = surface_frame(volume)
    return Anatomy(name, in_mri_frame(volume, to_scanner), to_scanner)


def read_mri(path: Path) -> Anatomy:
    image = _opened(path)
    affine, in_mni = _affines(image, path)
    anatomy = anatomy_of(path.name, Volume(_voxels(image), affine, "scanner"))
    if in_mni is None:
        return anatomy
    assert anatomy.t1
    return replace(
        anatomy, to_mni=Transform("mri", "mni", in_mni @ np.linalg.inv(anatomy.t1.affine))
    )
