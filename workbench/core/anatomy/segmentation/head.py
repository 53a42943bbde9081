"""From a T1 to the surfaces, the MNI transform and the landmarks of a head."""

from dataclasses import replace

import numpy as np

from workbench.core.anatomy.mesh.distances import MeshIndex, check_nested
from workbench.core.anatomy.registration.to_template import moved, register
from workbench.core.anatomy.segmentation import coverage, shells, tissues
from workbench.core.anatomy.segmentation.image import SPACING, HeadImage, head_image
from workbench.core.anatomy.segmentation.isosurface import isosurface
from workbench.core.data import Anatomy, Array, Points, Surface, Transform, Volume
from workbench.core.data.anatomy import SURFACE_TITLES
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, warn
from workbench.core.messages import ranked_caveat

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
    face = replace(template.skin(), xyz=moved(from_template, template.skin().xyz))
    with stage(0.75, 0.8):
        if tissues.has_scalp(image, hull):
            head = tissues.head_field(image, hull, scalp_threshold)
        else:
            caveat = caveat if ESTIMATED in caveat else f"{caveat} {ESTIMATED}".strip()
    with stage(0.8, 0.95):
        nested, unseen = _nested(anatomy.t1, image, hull, head, face, skull_clearance)
    if head:
        with stage(0.95, 1.0):
            head = coverage.filled_out(anatomy.t1, head, nested["scalp"], unseen)
            face = isosurface(head, 1.0, SPACING * 4 / 3)
    coverage.check_slices(anatomy.t1)
    if caveat:
        warn(ranked_caveat(caveat))
    to_mni = template.to_mni.matrix @ np.linalg.inv(from_template)
    landmarks = anatomy.landmarks
    if landmarks is None:
        landmarks = landmarks_on_skin(moved(from_template, template.landmarks.xyz), face)
        for place in np.flatnonzero(coverage.depth(anatomy.t1, landmarks.xyz) < 0) if head else ():
            warn(f"The slices do not reach the {_LANDMARK_TITLES[place]}. Check that landmark.")
    return replace(
        anatomy,
        surfaces=nested | {"envelope": envelope, "face": face},
        to_mni=anatomy.to_mni or Transform("mri", "mni", to_mni),
        landmarks=landmarks,
        caveat=caveat,
    )


def _nested(
    t1: Volume, image: HeadImage, hull: Volume, head: Volume | None, usual: Surface, gap: float
) -> tuple[dict[str, Surface], Array]:
    """The surfaces, and which of the scalp's vertices are estimated because the volume ends.

    `head` is the measured `tissues.head_field`, if the MRI shows a scalp, and `usual` is the
    template's scalp. `gap` is the skull's clearance.
    """
    rays = shells.Rays(image.middle, image.volume.affine[:3, :3] / SPACING)
    usual_brain = shells.outside(rays, image.holding(image.prior), 0)
    outline = shells.outside(rays, hull, 0)
    hidden = coverage.ends_at_edge(t1, rays, outline)
    hidden |= shells.hollows(rays, image, outline, hidden)

    def wrapping(margin: float, rounds: int) -> Array:
        tight = shells.outside(rays, hull, margin)
        whole = np.maximum(tight, rays.continued(tight, usual_brain, hidden))
        return shells.wrapping(rays, whole, rounds)

    brain, inner = wrapping(min(0.00125, gap / 2), 3), wrapping(gap, 6)
    progress(0.2)
    skin, unseen = rays.meeting(usual), np.zeros(len(outline), bool)
    if head:
        skin, unseen = coverage.whole_skin(t1, rays, rays.outermost(head, 1.0), skin)
    skin = shells.trimmed(rays, skin, inner)
    measured = image.volume if head else None
    if measured:
        inner = rays.continued(shells.inner_table(rays, inner, skin, measured), inner, unseen)
    inner = rays.around(inner, brain, gap * 0.4)
    outer = rays.continued(shells.outer_skull(rays, inner, skin, measured), inner, unseen)
    outer = rays.around(outer, inner, shells.LEAST_THICKNESS)
    progress(0.4)
    scalp = rays.around(skin, outer, shells.LEAST_THICKNESS)
    if measured:
        _check_scalp(rays, inner, skin, scalp)
    progress(0.6)
    radii = {"scalp": scalp, "outer_skull": outer, "inner_skull": inner, "brain": brain}
    surfaces = {name: rays.surface(each) for name, each in radii.items()}
    check_nested({SURFACE_TITLES[name]: each for name, each in surfaces.items()})
    return surfaces, unseen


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
