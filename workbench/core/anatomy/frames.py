"""One point in every coordinate frame that is known."""

import numpy as np

from workbench.core.data import Anatomy, Array, Transform, Volume

# From FreeSurfer's documentation of its coordinate systems. Its talairach.xfm and fsaverage are
# in MNI305.
MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429e-3],
        [0.0146, 1.0009, -0.0024, 1.5496e-3],
        [-0.0130, -0.0093, 0.9971, 1.1840e-3],
        [0.0, 0.0, 0.0, 1.0],
    ]
)
# The pooled transform of Lancaster and others (2007).
_MNI152_TO_TALAIRACH = np.array(
    [
        [0.9357, 0.0029, -0.0072, -1.0423e-3],
        [-0.0065, 0.9396, -0.0726, -1.3940e-3],
        [0.0103, 0.0752, 0.8967, 3.6475e-3],
    ]
)
TALAIRACH_TO_MNI152 = np.linalg.inv(np.vstack([_MNI152_TO_TALAIRACH, [0, 0, 0, 1]]))
# FreeSurfer's conformed voxels run left, down and forward.
CONFORMED_AXES = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
CONFORMED_SIDE = 256


def conformed_grid() -> tuple[Array, tuple[int, ...]]:
    """Return the affine and the shape of the grid whose surface RAS is the "mri" frame."""
    affine = np.eye(4)
    affine[:3, :3] = CONFORMED_AXES / 1e3
    affine[:3, 3] = -affine[:3, :3].sum(axis=1) * CONFORMED_SIDE / 2
    return affine, (CONFORMED_SIDE,) * 3


def coordinates(
    anatomy: Anatomy, xyz: Array, head_to_mri: Transform | None = None
) -> dict[str, Array]:
    """Return positions (..., 3) of the "mri" frame, by the title of each frame.

    Right is +x in all.
    """
    found = {"MRI": xyz}
    if head_to_mri:
        found["Head"] = head_to_mri.inverse().move(xyz, "mri")
    if anatomy.to_scanner:
        found["Scanner"] = anatomy.to_scanner.move(xyz, "mri")
    if anatomy.to_mni:
        found["MNI"] = mni = anatomy.to_mni.move(xyz, "mri")
        found["Talairach"] = mni @ _MNI152_TO_TALAIRACH[:, :3].T + _MNI152_TO_TALAIRACH[:, 3]
    return found


def is_mni_grid_of(anatomy: Anatomy, volume: Volume) -> bool:
    """Return whether the voxels of `volume` are those of the T1, as they lie in MNI space.

    Programs that make a mask on a T1 often copy its MNI matrix, but not the code that says so.
    """
    t1, to_mni = anatomy.t1, anatomy.to_mni
    if not (t1 and to_mni and t1.data.shape == volume.data.shape):
        return False
    return np.allclose(to_mni.matrix @ t1.affine, volume.affine, 0, 1e-6)
