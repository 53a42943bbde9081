"""What a NIfTI file's two matrices, the qform and the sform, mean by their codes.

Either may lead to the scanner, to another image ("aligned"), or to a standard brain. The last
kind scales the head, so it must never give the voxels their size.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workbench.core.anatomy.frames import TALAIRACH_TO_MNI152
from workbench.core.data import Array
from workbench.core.errors import FileError
from workbench.core.feedback import note, warn

SCANNER, ALIGNED, TALAIRACH, MNI, TEMPLATE = 1, 2, 3, 4, 5
_STANDARD = {TALAIRACH: "Talairach space", MNI: "MNI space", TEMPLATE: "a template's space"}
_UNITS_PER_METRE = {1: 1.0, 3: 1e6}  # Any other is taken for mm.
_UNIT_BITS = 7
_SAME_SIZE = 0.01
# No head is scaled more to fit a template. Beyond it, the header's voxel size is out of date.
_MOST_SCALING = 1.4
# The left, back and lowest voxel (mm) on the grids of FSL, SPM and the MNI's own templates.
_MNI_CORNERS = [
    *[(-90, -126, -72), (-91, -126, -72), (-78, -112, -70), (-78, -112, -50)],
    *[(-96, -132, -78), (-98, -134, -72)],
]


class Form(NamedTuple):
    """An `affine` (4, 4) from voxel indices to metres, in the space that `code` names."""

    code: int
    affine: Array

    @property
    def is_standard(self) -> bool:
        return self.code in _STANDARD

    @property
    def in_mni(self) -> Array | None:
        """The affine to MNI152, if the code tells it."""
        if self.code == TALAIRACH:
            return np.asarray(TALAIRACH_TO_MNI152 @ self.affine)
        return self.affine if self.code == MNI else None


def forms_of(header: Any, path: Path) -> list[Form]:
    """Return the header's sform and qform, as far as they are set, the sform first."""
    rows, forms = np.array([[_per_metre(header)]] * 3 + [[1.0]]), []
    for name, get in [("sform_code", header.get_sform), ("qform_code", header.get_qform)]:
        if code := int(header[name]):
            forms.append(Form(code, get() / rows))
    if not forms:
        raise FileError(
            f"{path} does not say which way its axes point (it has no qform or sform), so left "
            "and right are unknown. Convert it again from the scanner's files."
        )
    if not all(np.isfinite(each.affine).all() for each in forms):
        raise FileError(f"{path} has no usable geometry: its voxels have no size.")
    if np.linalg.det(forms[0].affine) * np.linalg.det(forms[-1].affine) < 0:
        if forms[0].is_standard:
            raise FileError(
                f"The qform and sform of {path} disagree on left and right. Convert it again from "
                "the scanner's files."
            )
        warn(f"The qform and sform of {path.name} disagree on left and right; the sform was used.")
        return forms[:1]
    return forms


def _per_metre(header: Any) -> float:
    return _UNITS_PER_METRE.get(int(header["xyzt_units"]) & _UNIT_BITS, 1e3)


def _is_scaled(affine: Array, voxel: Array) -> bool:
    """Whether it stretches voxels of that size (3,). Slices of a tilted gantry are only sheared."""
    axes = affine[:3, :3] / voxel
    lengths = np.linalg.norm(axes, axis=0)
    if not (lengths.min() > 1 / _MOST_SCALING and lengths.max() < _MOST_SCALING):
        return False
    is_tilted = np.allclose([*lengths[:2], abs(np.linalg.det(axes))], 1, 0, _SAME_SIZE)
    return bool(np.abs(lengths - 1).max() > _SAME_SIZE and not is_tilted)


def _unscaled(affine: Array, voxel: Array, shape: Array) -> Array:
    """The nearest affine that only turns and shifts the voxels, with the middle in its place."""
    left, _, right = np.linalg.svd(affine[:3, :3] / voxel)
    rigid = affine.copy()
    rigid[:3, :3] = left @ right * voxel
    rigid[:3, 3] += (affine - rigid)[:3, :3] @ shape / 2
    return rigid


def of_head(header: Any, path: Path) -> tuple[Array, Array | None]:
    """Return the affine that leaves a head's image its true size, and the one to MNI152 if any."""
    forms = forms_of(header, path)
    first, last = forms[0], forms[-1]
    voxel = np.abs(np.array(header["pixdim"][1:4], float)) / _per_metre(header)
    is_scaled = bool((voxel > 0).all()) and _is_scaled(first.affine, voxel)
    in_mni = next((each.in_mni for each in forms if each.in_mni is not None), None)
    if not first.is_standard:
        if is_scaled and first is not last:
            note(f"The sform of {path.name} scales the head, so its qform was used.")
            return last.affine, in_mni
        if in_mni is not None:
            note(f"The qform of {path.name} leads to {_STANDARD[last.code]}; its sform was used.")
        return first.affine, in_mni
    space = _STANDARD[first.code]
    if first is not last and (is_scaled or not last.is_standard):
        note(f"The sform of {path.name} leads to {space}; its qform gives the head its size.")
        return last.affine, in_mni
    if is_scaled:
        warn(f"The sform of {path.name} scales the head to {space}; its own size was restored.")
        return _unscaled(first.affine, voxel, np.array(header.get_data_shape()[:3])), in_mni
    warn(
        f"{path.name} is in {space}. If it was scaled or warped to get there, it has lost the "
        "head's own size and shape: for a head model, give the original scan."
    )
    return first.affine, in_mni


def fits_qform(affine: Array) -> bool:
    """Return whether a qform can hold the affine.

    It cannot hold a shear, as of slices from a tilted gantry.
    """
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return np.allclose(axes.T @ axes, np.eye(3), 0, 1e-4)


def is_mni_grid(affine: Array, shape: tuple[int, ...]) -> bool:
    """Return whether the voxels fill one of the usual boxes of MNI space."""
    axes = affine[:3, :3] * 1e3
    corner = affine[:3, 3] * 1e3 + axes.clip(max=0) @ (np.array(shape) - 1)
    is_upright = np.count_nonzero(axes.round(4)) == len(axes)
    return bool(is_upright and (np.abs(corner - _MNI_CORNERS).max(axis=1) <= 0.51).any())
