"""Placing a second scan, or a mask that was drawn on one, on the patient's T1."""

from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.anatomy.frames import is_mni_grid_of
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.anatomy.registration.rigid import align
from workbench.core.anatomy.registration.to_template import moved
from workbench.core.clinical.surgery.lesion import is_same_head
from workbench.core.data import Anatomy, Array, Structure, Volume
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn

_LEAST_SHARPNESS = 0.12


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


def scan_placement(subject: Anatomy, image: Anatomy | None, register: bool) -> ScanPlacement:
    """Return where `image` lies on the subject's T1: fitted to it, if `register` says so."""
    t1 = scanned(subject)
    assert subject.to_scanner
    to_mri = subject.to_scanner.inverse().matrix
    if image is None or is_same_head(subject, image):
        return ScanPlacement(to_mri)
    if not register:
        return ScanPlacement(to_mri, ("The image was placed by its scanner coordinates alone.",))
    second = scanned(image)
    with stage(0, 0.6):
        matrix, sharpness = align(t1, second, np.eye(4))
    if sharpness < _LEAST_SHARPNESS:
        warn(
            "The image fits the T1 poorly. Check that both show the same patient, and compare "
            "them on the slices."
        )
    middle = second.bounds.mean(axis=0)
    shift = np.linalg.norm(moved(matrix, middle) - middle) * 1e3
    turn = np.degrees(scipy.spatial.transform.Rotation.from_matrix(matrix[:3, :3]).magnitude())
    note = f"The image was registered rigidly to the T1: moved {shift:.1f} mm, turned {turn:.1f}°."
    return ScanPlacement(to_mri @ matrix, (note,))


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
