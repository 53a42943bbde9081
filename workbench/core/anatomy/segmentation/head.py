"""From a T1 to the surfaces, the MNI transform and the landmarks of a head."""

from dataclasses import replace

import numpy as np

from workbench.core.anatomy.mesh.distances import MeshIndex, check_nested
from workbench.core.anatomy.registration.to_template import moved, register
from workbench.core.anatomy.segmentation import shells, tissues
from workbench.core.anatomy.segmentation.image import SPACING, HeadImage, head_image
from workbench.core.anatomy.segmentation.isosurface import isosurface
from workbench.core.data import Anatomy, Array, Points, Surface, Transform, Volume
from workbench.core.data.anatomy import SURFACE_TITLES
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, warn

ESTIMATED = "The MRI shows the brain only: skull and scalp are estimates, not the patient's own."
_LANDMARK_TITLES = ("left ear point", "nasion", "right ear point")
_FARTHEST_SNAP = 0.015


def segmented(
    anatomy: Anatomy,
    template: Anatomy,
    scalp_threshold: float,
    brain_threshold: float,
    skull_clearance: float,
) -> Anatomy:
    """Return `anatomy` with new surfaces, and with `to_mni` and `landmarks` if it had none.

    `template` has a brain-only T1, a scalp, landmarks and `to_mni`. `scalp_threshold` is a
    fraction of white matter's brightness, and `brain_threshold` of grey matter's.
    `skull_clearance` is the least distance in metres from the brain to the inner skull.
    """
    if anatomy.t1 is None:
        raise InputError(f"{anatomy.name} has no MRI volume to segment. Give a T1.")
    assert template.t1 and template.to_mni and template.landmarks
    with stage(0.0, 0.3):
        from_template = register(anatomy.t1, template.t1)
    with stage(0.3, 0.45):
        image = head_image(anatomy.t1, template.t1, from_template)
    with stage(0.45, 0.6):
        brain = tissues.brain_mask(image, brain_threshold * image.grey)
    with stage(0.6, 0.65):
        hull = tissues.hull_distance(image, brain)
    with stage(0.65, 0.75):
        envelope = tissues.envelope(image, brain, brain_threshold * image.grey)
    caveat, head = anatomy.caveat, None
    with stage(0.75, 0.85):
        if tissues.has_scalp(image, hull):
            head = tissues.head_field(image, hull, scalp_threshold)
            face = isosurface(head, 1.0, SPACING * 4 / 3)
        else:
            face = replace(template.skin(), xyz=moved(from_template, template.skin().xyz))
            caveat = caveat if ESTIMATED in caveat else f"{caveat} {ESTIMATED}".strip()
    with stage(0.85, 1.0):
        nested = _nested(image, hull, head or face, skull_clearance)
    if head:
        _check_field_of_view(anatomy.t1, image, nested["scalp"])
    if caveat:
        warn(caveat)
    to_mni = template.to_mni.matrix @ np.linalg.inv(from_template)
    return replace(
        anatomy,
        surfaces=nested | {"envelope": envelope, "face": face},
        to_mni=anatomy.to_mni or Transform("mri", "mni", to_mni),
        landmarks=anatomy.landmarks
        or landmarks_on_skin(moved(from_template, template.landmarks.xyz), face),
        caveat=caveat,
    )


def _nested(
    image: HeadImage, hull: Volume, head: Volume | Surface, clearance: float
) -> dict[str, Surface]:
    """`head` is the measured `tissues.head_field`, or an estimated scalp."""
    rays = shells.Rays(image)
    brain = shells.wrapping(rays, hull, min(0.00125, clearance / 2), 3)
    inner = shells.wrapping(rays, hull, clearance, 6)
    progress(0.2)
    skin = rays.outermost(head, 1.0) if isinstance(head, Volume) else rays.meeting(head)
    skin = shells.trimmed(rays, skin, inner)
    measured = image.volume if isinstance(head, Volume) else None
    if measured:
        inner = shells.inner_table(rays, inner, skin, measured)
    inner = rays.around(inner, brain, clearance * 0.4)
    outer = shells.outer_skull(rays, inner, skin, measured)
    outer = rays.around(outer, inner, shells.LEAST_THICKNESS)
    progress(0.4)
    scalp = rays.around(skin, outer, shells.LEAST_THICKNESS)
    if measured:
        _check_scalp(rays, inner, skin, scalp)
    progress(0.6)
    radii = {"scalp": scalp, "outer_skull": outer, "inner_skull": inner, "brain": brain}
    surfaces = {name: rays.surface(each) for name, each in radii.items()}
    check_nested({SURFACE_TITLES[name]: each for name, each in surfaces.items()})
    return surfaces


def _check_scalp(rays: shells.Rays, inner: Array, skin: Array, scalp: Array) -> None:
    """Warn if the upper `skin`, as found, is implausibly near to the skull or far from it."""
    upper = rays.rise > 0
    if (pushed := np.mean((scalp - skin)[upper] > 0.001)) > 0.015:
        warn(
            f"{pushed:.0%} of the upper scalp was moved out to make room for the skull. Check the "
            "outlines; lower the scalp threshold or the skull clearance if the head is not cut off."
        )
    if np.mean((skin - inner)[upper] > 0.035) > 0.03:
        warn(
            "Part of the upper scalp is over 35 mm from the inner skull. Check the outlines; raise "
            "the scalp threshold if it follows noise, or lower the brain threshold."
        )


def _check_field_of_view(t1: Volume, image: HeadImage, scalp: Surface) -> None:
    upper = scalp.xyz[(scalp.xyz - image.middle) @ image.volume.affine[:3, 2] > 0]
    indices = t1.indices(upper)
    to_edge = np.minimum(indices, np.array(t1.data.shape) - 1 - indices) * t1.voxel_size
    if (cut := np.mean(to_edge.min(axis=1) < SPACING / 2)) > 0.015:
        warn(
            f"{cut:.0%} of the upper scalp lies at the edge of the volume, which may cut it off. "
            "Check the outlines before you coregister to it."
        )


def landmarks_on_skin(guesses: Array, face: Surface) -> Points:
    """Return the landmarks (3, 3) on the skin, unless that is missing there, as in a defaced MRI.

    An ear point that falls outside the head may be nearest to the pinna. It is first drawn in,
    along the line between the ears, to where that line leaves the head.
    """
    index, starts = MeshIndex(face), guesses.copy()
    for ear, other in ((0, 2), (2, 0)):
        depths = np.linspace(2 * _FARTHEST_SNAP, 0, 61)[:, None]
        line = guesses[ear] + depths * unit(guesses[other] - guesses[ear])
        outside = index.nearest(line).distances > 0
        leaving = np.flatnonzero(outside[1:] & ~outside[:-1])
        starts[ear] = line[leaving[0] + 1] if len(leaving) else guesses[ear]
    nearest = index.nearest(starts)
    far = np.linalg.norm(nearest.points - guesses, axis=1) > _FARTHEST_SNAP
    for place in np.flatnonzero(far):
        warn(
            f"The MRI shows no skin near the expected {_LANDMARK_TITLES[place]}; it may be defaced "
            "or cut off. Check that landmark."
        )
    return Points(np.where(far[:, None], guesses, nearest.points), "mri")
