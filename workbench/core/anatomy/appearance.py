"""What the window and the report both show of a head, in the "mri" frame."""

import numpy as np

from workbench.core.data import Anatomy, Array, Surface, Transform
from workbench.core.data.dipoles import CHI2_95_IN_3D


def brain_surfaces(anatomy: Anatomy) -> list[Surface]:
    """Return the surfaces that show the brain best, of those that the anatomy has."""
    if anatomy.cortex:
        return [
            Surface(side.white.xyz if side.pial is None else side.pial, "mri", side.white.triangles)
            for side in anatomy.cortex
        ]
    names = [name for name in ("envelope", "brain") if name in anatomy.surfaces]
    return [anatomy.surfaces[name] for name in names[:1]]


def confidence_spread(covariance: Array, head_to_mri: Transform) -> Array | None:
    """Return the matrix (3, 3) that takes the unit sphere to a position's 95% ellipsoid.

    The position's `covariance` (3, 3) is in the head frame. If that is unknown, return None.
    """
    if not np.isfinite(covariance).all():
        return None
    variances, axes = np.linalg.eigh(covariance)
    return head_to_mri.rotate((axes * np.sqrt(CHI2_95_IN_3D * variances.clip(0))).T, "head").T
