"""Second scans of a measured head, simulated with nibabel's resampling and known poses."""

import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nibabel.processing import resample_from_to
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

# Brightness by that of a FreeSurfer T1, in which white matter is 110.
CONTRASTS = {
    "t1": ([0, 255], [0, 255]),
    "t2": ([0, 12, 30, 70, 110, 200], [0, 10, 200, 120, 70, 110]),
    "flat": ([0, 25, 70, 110, 200], [0, 45, 70, 66, 110]),
}


def pose(degrees, shift):
    return from_matvec(Rotation.from_euler("xyz", degrees, True).as_matrix(), shift)


def save(path, data, affine):
    nibabel.Nifti1Image(np.asarray(data, np.float32), affine).to_filename(path)
    return path


def places(shape, affine):
    """The scanner coordinates (..., 3) of each voxel, in mm."""
    return apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def rescanned(t1, motion, contrast, centre, size=(200, 230, 200), voxel=(-2, 2, 2), seed=0):
    """The voxels and the affine of a box about `centre`, after the head has moved by `motion`.

    It has another contrast, a bias of 20% and noise.
    """
    shape = tuple((np.array(size) / np.abs(voxel)).astype(int))
    corner = apply_affine(motion, centre) - np.array(shape) * voxel / 2
    affine = from_matvec(np.diag(voxel), corner)
    values = np.interp(np.asanyarray(t1.dataobj), *CONTRASTS[contrast]).astype(np.float32)
    moved = nibabel.Nifti1Image(values, motion @ t1.affine)
    data = resample_from_to(moved, (shape, affine), order=1).get_fdata()
    data *= np.linspace(0.8, 1.2, shape[1])[:, None]
    return np.abs(data + np.random.default_rng(seed).normal(0, 3, shape)), affine


def near(shape, affine, points, radius):
    """The share of each voxel that lies within `radius` mm of `points` (n, 3)."""
    xyz, share = places(shape, affine), np.zeros(shape)
    box = ((xyz > points.min(axis=0) - radius - 2) & (xyz < points.max(axis=0) + radius + 2)).all(
        -1
    )
    distance = KDTree(points).query(xyz[box], distance_upper_bound=radius + 2)[0]
    share[box] = np.clip((radius - distance) / np.linalg.norm(affine[:3, 0]) + 0.5, 0, 1)
    return share


def in_scanner(structure, xyz):
    return structure.anatomy.to_scanner.move(xyz, "mri") * 1e3


def voxels_of(structure):
    """The scanner coordinates (n, 3) of the marked voxels, in mm."""
    return in_scanner(structure, structure.mask.positions(np.argwhere(structure.mask.data)))
