"""The white and the pial surface, moved to the edges in the image. Lengths are voxels of 1 mm."""

import numpy as np
import scipy

from workbench.core.anatomy.cortex.reconstruction import atlas
from workbench.core.anatomy.cortex.reconstruction.lesions import ENHANCING
from workbench.core.anatomy.cortex.reconstruction.sheet import (
    ClosedSheet,
    dots,
    lengths,
    sampled,
    units,
)
from workbench.core.anatomy.cortex.reconstruction.tissues import FLUID, GREY, Tissues
from workbench.core.anatomy.cortex.reconstruction.topology import ball_like, sheet_around
from workbench.core.anatomy.mesh.voxels import voxels_inside
from workbench.core.data import Array, Surface, Volume
from workbench.core.feedback import checkpoint

_SHRINKING_ROUNDS, _WHITE_ROUNDS, _PIAL_ROUNDS, _MOST_UNTANGLINGS = 100, 20, 40, 15
# What smoothing leaves of the area of an appendage's neck and of its tip, relative to the median.
_NECK, _TIP = 0.1, 0.005
_OVERRULED = 0.3
_STEP, _PIAL_SMOOTHING = 0.25, 0.3
_THICKEST = 4.5
# Midway between two banks, the distance from white matter rises no more than this.
_RIDGE = 0.2


def _appendages(sheet: ClosedSheet, xyz: Array) -> Array:
    """What hangs on the sheet by a narrow neck, as a vessel or a nerve does, or a cave in it.

    Smoothing shrinks such a part far more than it does any gyrus.
    """
    smooth, speed = xyz.copy(), np.zeros(xyz.shape)
    for _ in range(_SHRINKING_ROUNDS):
        speed = 0.8 * speed + sheet.mean @ smooth - smooth
        smooth += speed
    share = sheet.smoothed(sheet.areas(smooth), 2) / sheet.smoothed(sheet.areas(xyz), 2)
    share /= np.median(share)
    shrunken = np.flatnonzero(share < _NECK)
    parts = scipy.sparse.csgraph.connected_components(sheet.mean[shrunken][:, shrunken])[1]
    found = np.zeros(len(xyz), bool)
    found[shrunken] = np.isin(parts, parts[share[shrunken] < _TIP])
    return found


def white_surface(margin: Array) -> tuple[ClosedSheet, Array]:
    """Return the closed sheet without handles where `margin` is zero, and its vertices (n, 3)."""
    [box] = scipy.ndimage.find_objects((margin > 0).astype(np.int8))
    corner = np.array([each.start for each in box]) - 2
    part = np.pad(margin[box], 2, constant_values=-1)
    solid = ball_like(part)
    checkpoint()
    xyz, triangles = sheet_around(solid)
    sheet = ClosedSheet(triangles)
    if (loose := _appendages(sheet, xyz)).any():
        trimmed = Surface(sheet.spanned(xyz, loose), "mri", triangles)
        solid = voxels_inside(trimmed, Volume(part, np.eye(4)))
        solid = ball_like(np.where(solid == (part > 0), part, np.where(solid, 2, -2)))
        xyz, triangles = sheet_around(solid)
        sheet = ClosedSheet(triangles)
    overruled = solid != (part > 0)
    field = np.where(overruled, np.where(solid, _OVERRULED, -_OVERRULED), part.clip(-1, 1))
    return sheet, _settled(sheet, xyz, field) + corner


def _settled(sheet: ClosedSheet, xyz: Array, field: Array) -> Array:
    """The vertices, moved from between the voxels to where `field` is zero, and smoothed."""
    for _ in range(_WHITE_ROUNDS):
        checkpoint()
        normals = units(sheet.smoothed(sheet.area_vectors(xyz), 1))
        outward = sheet.smoothed(sampled(field, xyz), 1)[:, None] * normals
        xyz = (xyz + sheet.mean @ xyz) / 2 + _STEP * outward
    crossing = sheet.crossings(xyz)
    for attempt in range(_MOST_UNTANGLINGS):
        if not crossing.any():
            break
        loose = sheet.grown(crossing, attempt // 3)
        xyz = sheet.spanned(xyz, loose)
        crossing = sheet.crossings(xyz, loose)
    return xyz


def room_for_grey(tissues: Tissues, white: Array) -> tuple[Array, Array]:
    """Return by how much each voxel is inside the pial surface by its brightness, and its distance
    from the `white` matter of both hemispheres."""
    mixed = tissues.volume.data
    allowed = tissues.brain & ~np.isin(tissues.parts, (*atlas.CEREBELLUM, atlas.BRAINSTEM))
    allowed &= mixed < ENHANCING
    margin = 2 * (np.minimum(mixed, GREY) - (FLUID + GREY) / 2)
    margin = np.where(allowed | white, margin, -1).clip(-1, 1)
    distance = scipy.ndimage.distance_transform_edt(~white) - scipy.ndimage.distance_transform_edt(
        white
    )
    return margin, scipy.ndimage.gaussian_filter(distance.astype(np.float32), 0.6)


def pial_surface(
    sheet: ClosedSheet, white: Array, is_cortex: Array, margin: Array, distance: Array
) -> Array:
    """Return the vertices (n, 3) of the pial surface, which grows from those of the `white`.

    It stops at fluid, at the greatest thickness that cortex has, and, where two banks touch, midway
    between their white matter. Where `is_cortex` (n,) is false it stays on the white surface.
    """
    free = sheet.smoothed(is_cortex.astype(float), 4)[:, None] * is_cortex[:, None]
    xyz, eagerness = white, np.ones(len(white))
    for _ in range(_PIAL_ROUNDS // 2):
        checkpoint()
        before = xyz
        for _ in range(2):
            normals = units(sheet.smoothed(sheet.area_vectors(xyz), 2))
            rise = sampled(distance, xyz + normals / 2) - sampled(distance, xyz - normals / 2)
            speed = np.minimum(sampled(margin, xyz), 2 * (rise - _RIDGE))
            speed = np.minimum(speed, _THICKEST - lengths(xyz - white)).clip(-1, 1)
            speed = np.maximum(speed, 1 - 2 * dots(xyz - white, normals))
            step = _STEP * sheet.smoothed(np.minimum(speed, eagerness), 2)[:, None] * normals
            xyz = xyz + free * (step + _PIAL_SMOOTHING * (sheet.mean @ xyz - xyz))
        # Where the sheet would pass through itself, it steps back and goes on more slowly.
        held, crossing = np.zeros(len(xyz), bool), sheet.crossings(xyz)
        while (crossing := crossing & ~held).any():
            xyz[crossing], held = before[crossing], held | crossing
            crossing = sheet.crossings(xyz, crossing)
        eagerness[sheet.grown(held, 1)] -= 0.25
        eagerness = eagerness.clip(-0.1)
    return xyz
