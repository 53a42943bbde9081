"""Placing a second scan, or a mask that was drawn on one, on the patient's T1."""

from typing import NamedTuple

import numpy as np

from workbench.core.anatomy.frames import is_mni_grid_of
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.anatomy.registration.rigid import (
    MIRROR,
    Alignment,
    align,
    angle_of,
    rigid_motion,
)
from workbench.core.anatomy.registration.to_template import moved
from workbench.core.anatomy.registration.vessel_tree import align_vessels, shows_tissue
from workbench.core.clinical.surgery.lesion import is_same_head
from workbench.core.data import Anatomy, Array, Structure, Volume
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.running.memory import record_cache

_NO_FIT = (
    "No fit of the image to the T1 was clear, so it lies where its scanner coordinates put it, "
    "which may be far off. Check that both show the same patient, blend them on the slices, and "
    "nudge the image if need be."
)
_CROSSED = (
    "The image fits the T1 clearly better with left and right exchanged, so one of the two files "
    "has its sides crossed. If that is the T1, the side of every finding on it is in doubt: check "
    "both against the scanner's own DICOM."
)


def scanned(anatomy: Anatomy) -> Volume:
    """Return the patient's voxels in the scanner's frame."""
    if anatomy.is_template:
        raise InputError("A template head has no lesion or vessels. Give the patient's own MRI.")
    if anatomy.t1 is None or anatomy.to_scanner is None:
        raise InputError(f"{anatomy.name} has no MRI volume. Give NIfTI, MGZ or DICOM.")
    return Volume(anatomy.t1.data, anatomy.to_scanner.matrix @ anatomy.t1.affine, "scanner")


class ScanPlacement(NamedTuple):
    """`matrix` (4, 4) leads from the second volume's scanner frame to the subject's "mri" frame."""

    matrix: Array
    notes: tuple[str, ...] = ()

    def of(self, anatomy: Anatomy) -> Volume:
        volume = scanned(anatomy)
        return Volume(volume.data, self.matrix @ volume.affine)


_UNFITTED = ScanPlacement(np.eye(4), ("The image was placed by its scanner coordinates alone.",))


@record_cache(2)
def _alignment(subject: Anatomy, image: Anatomy, by_vessels: bool) -> Alignment:
    """By the tissue that both show, or else by the vessels. It is kept for the next nudge."""
    t1, second, found = scanned(subject), scanned(image), Alignment(np.eye(4), False)
    if not np.ptp(second.data) > 0 or shows_tissue(second):
        with stage(0, 0.5):
            found = align(t1, second)
    if found.is_confirmed or found.mirrored is not None or not by_vessels:
        return found
    assert subject.to_scanner
    skull = subject.to_scanner.move(subject.surface("inner_skull").xyz, "mri")
    with stage(0.5, 1):
        return align_vessels(t1, np.array([skull.min(axis=0), skull.max(axis=0)]), second)


def _fitted(found: Alignment, middle: Array, may_mirror: bool) -> ScanPlacement:
    """Between the scanner's frames of the two scans, with a note of what was done."""
    if found.mirrored is not None and not may_mirror:
        raise InputError(f"{_CROSSED} Then give the image again, or place it without registering.")
    if found.mirrored is not None:
        warn(f"{_CROSSED} The image was mirrored, so that it lies on the T1.")
        matrix, how, angle = (
            found.mirrored,
            "mirrored and fitted",
            angle_of(found.mirrored @ MIRROR),
        )
    elif not found.is_confirmed:
        warn(_NO_FIT)
        return _UNFITTED
    elif np.array_equal(found.matrix, np.eye(4)):
        return ScanPlacement(np.eye(4), ("The image fits the T1 at its scanner coordinates.",))
    else:
        matrix, how, angle = found.matrix, "registered rigidly", angle_of(found.matrix)
    shift = np.linalg.norm(moved(matrix, middle) - middle) * 1e3
    note = f"The image was {how} to the T1: moved {shift:.1f} mm, turned {np.degrees(angle):.1f}°."
    return ScanPlacement(matrix, (note,))


def scan_placement(
    subject: Anatomy, image: Anatomy | None, register: bool, nudge: Array, of_vessels: bool = False
) -> ScanPlacement:
    """Return where `image` lies on the subject's T1: fitted to it, if `register` says so.

    `nudge` (6,) then turns it about its middle by a rotation vector, and shifts it. Only an image
    `of_vessels` is ever mirrored: a lesion does not change its side without its user.
    """
    scanned(subject)
    assert subject.to_scanner
    to_mri = subject.to_scanner.inverse().matrix
    if image is None or is_same_head(subject, image):
        if nudge.any():
            raise InputError("The T1 cannot be nudged against itself. Give a second image.")
        return ScanPlacement(to_mri)
    middle = scanned(image).bounds.mean(axis=0)
    placed = _UNFITTED
    if register:
        with stage(0, 0.6):
            placed = _fitted(_alignment(subject, image, of_vessels), middle, of_vessels)
    matrix, notes = to_mri @ placed.matrix, placed.notes
    if nudge.any():
        turn, shift = np.linalg.norm(nudge.reshape(2, 3), axis=1)
        notes += (f"It was nudged by {shift * 1e3:.1f} mm and {np.degrees(turn):.1f}°.",)
        matrix = rigid_motion(nudge, moved(matrix, middle)) @ matrix
    return ScanPlacement(matrix, notes)


def _is_only_in_mni(image: Anatomy) -> bool:
    to_mni, to_scanner = image.to_mni, image.to_scanner
    return bool(to_mni and to_scanner and np.allclose(to_mni.matrix, to_scanner.matrix, 0, 1e-6))


def onto_scan(mask: Anatomy, scan: Anatomy) -> Array:
    """Return the matrix (4, 4) from a mask's scanner frame to that of its `scan`."""
    voxels, own = scanned(mask), scanned(scan)
    if voxels.data.shape == own.data.shape and np.allclose(voxels.affine, own.affine, 0, 1e-6):
        return np.eye(4)
    assert mask.t1 and scan.to_scanner
    in_mni = Volume(voxels.data, mask.to_mni.matrix @ mask.t1.affine) if mask.to_mni else voxels
    if is_mni_grid_of(scan, in_mni):
        return np.asarray(own.affine @ np.linalg.inv(voxels.affine))
    if not _is_only_in_mni(mask) or _is_only_in_mni(scan):
        return np.eye(4)
    if scan.to_mni is None:
        raise InputError(
            f"{mask.name} is in MNI space, and nothing says where {scan.name} lies in that. "
            "Segment the MRI first, or give a mask that was drawn on it."
        )
    warn("The mask was brought from MNI space by an affine transform. Check it on the slices.")
    return scan.to_mni.inverse().then(scan.to_scanner).matrix


def checked_lesion(lesion: Structure) -> Structure:
    """Return the lesion, unless it lies outside the T1. Warn if it lies outside the skull."""
    anatomy, xyz = lesion.anatomy, lesion.mask.positions(np.argwhere(lesion.mask.data))
    assert anatomy.t1
    xyz = xyz[:: 1 + len(xyz) // 2000]
    indices = anatomy.t1.indices(xyz)
    if ((indices < -0.5) | (indices > np.array(anatomy.t1.data.shape) - 0.5)).any(
        axis=1
    ).mean() > 0.5:
        raise InputError(
            "The lesion lies outside the T1. If it was drawn on another scan, give that image too."
        )
    skull = anatomy.surfaces.get("inner_skull")
    if skull and (share := np.mean(MeshIndex(skull).nearest(xyz).distances > 0.003)) > 0.25:
        warn(f"{share:.0%} of the lesion lies outside the inner skull. Check it on the slices.")
    return lesion
