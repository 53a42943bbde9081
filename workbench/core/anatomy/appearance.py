"""What the window and the report both show of a head, in the "mri" frame."""

from functools import lru_cache

import numpy as np

from workbench.core.data import Anatomy, Array, Surface, Transform, Volume

_CHI2_95_IN_3D = 7.81


def brain_surfaces(anatomy: Anatomy) -> list[Surface]:
    """The most telling brain that there is."""
    if anatomy.cortex:
        return [
            Surface(side.white.xyz if side.pial is None else side.pial, "mri", side.white.triangles)
            for side in anatomy.cortex
        ]
    names = [name for name in ("envelope", "brain") if name in anatomy.surfaces]
    return [anatomy.surfaces[name] for name in names[:1]]


@lru_cache(4)
def white_level(volume: Volume) -> float:
    """The value that is shown as white by default."""
    sample = volume.data[::3, ::3, ::3]
    tissue = sample[sample > sample.mean()]
    return 1.1 * float(np.percentile(tissue, 98)) if tissue.size else 1.0


def confidence_spread(covariance: Array, head_to_mri: Transform) -> Array | None:
    """The matrix (3, 3) that takes the unit sphere to the 95% ellipsoid of a position whose
    `covariance` (3, 3) is in the head frame; None if that is unknown."""
    if not np.isfinite(covariance).all():
        return None
    variances, axes = np.linalg.eigh(covariance)
    return head_to_mri.rotate((axes * np.sqrt(_CHI2_95_IN_3D * variances.clip(0))).T, "head").T
