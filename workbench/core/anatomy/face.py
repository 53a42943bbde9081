"""Taking the face out of an MRI, a scalp and a scanned head shape."""

from dataclasses import replace
from itertools import product

import numpy as np

from workbench.core.anatomy.coregistration.scaling import head_frame_of
from workbench.core.data import Anatomy, Array, Surface, Transform, Volume
from workbench.core.errors import InputError
from workbench.core.feedback import progress

NOT_FOUND = (
    "The face cannot be taken out of an MRI that is not segmented, so this cannot be "
    "de-identified. Segment the MRI first."
)
_MARGIN = 0.004
_BROW = 0.025
"""The height of the face above the nasion."""
FEWEST_SCANNED, _EARS = 500, 0.03
"""A stylus leaves fewer points than a scanner. The face begins this far before the ears."""


def _planes(kept: Array) -> Array:
    """In the head frame: the brow, then planes that face forward and down and clear `kept`."""
    down, aside = np.radians(list(product([0, 20, 40, 55], [-30, 0, 30]))).T
    normals = np.column_stack(
        [np.cos(down) * np.sin(aside), np.cos(down) * np.cos(aside), -np.sin(down)]
    )
    offsets = (kept @ normals.T).max(axis=0) + _MARGIN
    return np.vstack([[0, 0, -1, _BROW], np.column_stack([normals, -offsets])])


def face_planes(anatomy: Anatomy, head_to_mri: Transform, onward: Transform | None = None) -> Array:
    """Return planes (n, 4). The face is beyond the first, which is the brow, and any other.

    They are in the "mri" frame, or in that to which `onward` leads from it. They rest on the inner
    skull; without one, on the scalp above the ears and the nasion, which is further out. With
    neither surface there are none.
    """
    to_head = head_to_mri.inverse()
    if "inner_skull" in anatomy.surfaces:
        kept = to_head.move(anatomy.surfaces["inner_skull"].xyz, "mri")
    elif anatomy.surfaces.keys() & {"face", "scalp"}:
        kept = to_head.move(anatomy.skin().xyz, "mri")
        kept = kept[kept[:, 2] > 0]
    else:
        kept = np.empty((0, 3))
    if not len(kept):
        return np.empty((0, 4))
    return _planes(kept) @ (onward.inverse().then(to_head) if onward else to_head).matrix


def blank_face(data: Array, volume: Volume, planes: Array, value: float) -> None:
    """Set to `value` the voxels of `data`, on the grid of `volume`, that are in the face."""
    planes = (planes @ volume.affine).astype(np.float32)
    heights = np.tensordot(planes[:, :2], np.indices(data.shape[:2], np.float32), 1)
    for k in range(data.shape[2]):
        progress(0)
        beyond = heights > -(planes[:, 2] * k + planes[:, 3])[:, None, None]
        data[beyond[0] & beyond[1:].any(axis=0), k] = value


def _flattened(scalp: Surface, skull: Surface, head_to_mri: Transform) -> Surface:
    """The face is drawn in towards the head's centre, and stays outside the skull."""
    xyz, kept = (head_to_mri.inverse().move(each.xyz, "mri") for each in (scalp, skull))
    planes, centre = _planes(kept)[1:], kept.mean(axis=0)
    room = -(planes[:, :3] @ centre + planes[:, 3])
    excess = np.maximum(((xyz - centre) @ planes[:, :3].T / room).max(axis=1), 1)
    flat = centre + (xyz - centre) / np.where(xyz[:, 2] < _BROW, excess, 1)[:, None]
    return replace(scalp, xyz=head_to_mri.move(flat, "head"))


def without_face(anatomy: Anatomy) -> tuple[Volume | None, dict[str, Surface]]:
    """Return the T1 with its face blanked, and the surfaces with a flat face and no detailed scalp.

    An anatomy that shows a face is refused unless it has an inner skull and landmarks.
    """
    t1, surfaces = anatomy.t1, {k: v for k, v in anatomy.surfaces.items() if k != "face"}
    if t1 is None and "scalp" not in surfaces:
        return t1, surfaces
    if anatomy.landmarks is None or "inner_skull" not in surfaces:
        raise InputError(NOT_FOUND)
    head_to_mri = head_frame_of(anatomy.landmarks.xyz).inverse()
    if "scalp" in surfaces:
        skull = surfaces.get("outer_skull") or surfaces["inner_skull"]
        surfaces["scalp"] = _flattened(surfaces["scalp"], skull, head_to_mri)
    if t1 is not None:
        t1 = replace(t1, data=t1.data.copy())
        blank_face(t1.data, t1, face_planes(anatomy, head_to_mri), t1.data.min())
    return t1, surfaces


def points_to_keep(xyz: Array, is_scalp: Array) -> Array:
    """Return which digitised points (n, 3; head frame) stay: all but a scanned shape's face."""
    if is_scalp.sum() < FEWEST_SCANNED:
        return np.ones(len(xyz), bool)
    return ~(is_scalp & (xyz[:, 2] < _BROW) & (xyz[:, 1] > _EARS))
