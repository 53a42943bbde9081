"""What the window and the report both show of a head, in the "mri" frame."""

from collections.abc import Sequence

import numpy as np
import scipy

from workbench.core.data import Anatomy, Array, Hemisphere, Structure, Surface, Transform
from workbench.core.data.dipoles import CHI2_95_IN_3D
from workbench.core.running.memory import record_cache

STRUCTURES = {"lesion": "#ff9100", "vessels": "#d81b3c"}
HATCH = "#7a1450"
"""The colour with which an unsure cortex is hatched."""
NEAR_A_LESION = 0.01


def needs_segmenting(anatomy: Anatomy) -> bool:
    """Return whether a T1 lacks the scalp or the landmarks that coregistering takes."""
    has_skin = anatomy.surfaces.keys() & {"scalp", "face"}
    return anatomy.t1 is not None and not (has_skin and anatomy.landmarks)


def has_own_cortex(anatomy: Anatomy) -> bool:
    """Return whether the anatomy has a cortex, and that is not the template's."""
    return bool(anatomy.cortex) and not anatomy.has_template_cortex


def unsure_vertices(anatomy: Anatomy, structures: Sequence[Structure] = ()) -> list[Array]:
    """Return for each hemisphere which of its vertices (n,) cannot be trusted.

    Those are the ones that it marks itself, and on the patient's own cortex those in a lesion or
    within `NEAR_A_LESION` of one.
    """
    lesions = [each for each in structures if each.kind == "lesion" and has_own_cortex(anatomy)]
    return [_unsure(side, *lesions) for side in anatomy.cortex]


@record_cache(16)
def _unsure(side: Hemisphere, *lesions: Structure) -> Array:
    unsure = np.zeros(len(side.white.xyz), bool) if side.unsure is None else side.unsure > 0
    for lesion in lesions:
        edge = lesion.surface.xyz
        tree = scipy.spatial.KDTree(edge)
        low, high = edge.min(axis=0) - NEAR_A_LESION, edge.max(axis=0) + NEAR_A_LESION
        for xyz in (each for each in (side.white.xyz, side.pial) if each is not None):
            rows = np.flatnonzero(((xyz > low) & (xyz < high)).all(axis=1))
            is_near = np.isfinite(tree.query(xyz[rows], distance_upper_bound=NEAR_A_LESION)[0])
            unsure[rows] |= is_near | (lesion.mask.sample(xyz[rows], nearest=True) > 0)
    return unsure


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


def rim_of(spread: Array) -> Array:
    """Return the outline (points, 2) of an ellipsoid's shadow, from its `spread` (2, 3)."""
    turns = np.linspace(0, 2 * np.pi, 73)
    directions, lengths, _ = np.linalg.svd(spread)
    return (np.column_stack([np.cos(turns), np.sin(turns)]) * lengths) @ directions.T
