"""From a T1 to the two hemispheres, their parcels and their quality."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from workbench.core.anatomy.cortex.reconstruction import (
    alignment,
    inflation,
    quality,
    surfaces,
    white_matter,
)
from workbench.core.anatomy.cortex.reconstruction.lesions import abnormal
from workbench.core.anatomy.cortex.reconstruction.parcellation import carried_labels, parcellation
from workbench.core.anatomy.cortex.reconstruction.sheet import ClosedSheet, sampled
from workbench.core.anatomy.cortex.reconstruction.tissues import SPACING, Tissues, tissues_of
from workbench.core.anatomy.cortex.template import CAVEAT as BORROWED_CORTEX
from workbench.core.anatomy.mesh.voxels import voxels_inside
from workbench.core.anatomy.registration.to_template import register
from workbench.core.anatomy.segmentation.image import resampled
from workbench.core.data import Anatomy, Array, Hemisphere, Surface, Transform, Volume
from workbench.core.data.anatomy import CortexQuality
from workbench.core.feedback import progress, stage, warn
from workbench.core.running.parallel import in_order, serial_blas

R = TypeVar("R")

_WALL_RIM = 5


def _both(work: Callable[[int], R], done: float) -> list[R]:
    """`work` for the left and for the right at once, after which the share `done` is done."""
    results = list(in_order(work, (0, 1)))
    progress(done)
    return results


def _tissues(
    t1: Volume, template: Anatomy, structures: Volume, from_template: Array, lesion: Volume | None
) -> tuple[Tissues, Array]:
    """The tissues, and on their grid the mask of the given `lesion` and of those found."""
    with stage(0.0, 0.7):
        tissues = tissues_of(t1, template, structures, from_template)
    quality.check_tissues(tissues)
    lesions = abnormal(tissues, white_matter.ventricles(tissues))
    if lesion:
        mask = replace(lesion, data=lesion.data.astype(np.float32))
        lesions |= resampled(mask, tissues.volume.affine, lesions.shape, 0.0) > 0.25
    if lesions.any():
        # The first registration has bent the template to explain them.
        mask = replace(tissues.volume, data=lesions.astype(np.float32))
        with stage(0.7, 1.0):
            tissues = tissues_of(t1, template, structures, from_template, mask)
    return tissues, lesions


def _unfolded(
    tissues: Tissues, sheet: ClosedSheet, white: Array, template: Hemisphere
) -> tuple[Hemisphere, float]:
    """All of a hemisphere but its pial surface, and how like the template's its folds are."""
    inflated, depth = inflation.inflated(sheet, white)
    plain = inflation.evened(sheet, inflation.rounded(sheet, inflated), sheet.areas(white))
    places = np.column_stack([sampled(each, white) for each in tissues.in_template])
    curvature = sheet.curvature(white)
    sphere, likeness = alignment.aligned(sheet, plain, places, depth, curvature, template)
    to_mri = tissues.volume.affine[:3, :3]
    return Hemisphere(
        Surface(tissues.volume.positions(white), "mri", sheet.triangles),
        inflated=inflated @ to_mri.T,
        sphere=sphere,
        curvature=curvature.astype(np.float32),
        labels=carried_labels(sheet, sphere, template),
        label_names=template.label_names,
        depth=(depth * SPACING).astype(np.float32),
        plain_sphere=(plain @ to_mri.T / SPACING).astype(np.float32),
    ), likeness


def _hemispheres(
    tissues: Tissues, ventricles: Array, lesions: Array, template: Anatomy
) -> tuple[list[Hemisphere], CortexQuality]:
    margin = white_matter.white_margin(tissues, ventricles, lesions)
    margins = white_matter.hemispheres(tissues, margin)
    quality.check_white(margins)
    progress(0.05)
    whites = _both(lambda side: surfaces.white_surface(margins[side]), 0.3)
    made = _both(lambda side: _unfolded(tissues, *whites[side], template.cortex[side]), 0.6)
    folds = [likeness for _, likeness in made]
    quality.check_folds(folds)
    left, right = (voxels_inside(each.white, tissues.volume) for each, _ in made)
    room = surfaces.room_for_grey(tissues, left | right)
    to_trouble = quality.distance_to_trouble(tissues, lesions)
    progress(0.65)

    def finished(side: int) -> tuple[Hemisphere, Array]:
        (sheet, white), hemisphere = whites[side], made[side][0]
        assert hemisphere.labels is not None
        is_cortex = hemisphere.labels >= 0
        pial = surfaces.pial_surface(sheet, white, is_cortex, *room)
        edge = quality.edge_strength(tissues, sheet, white, pial)
        doubted = (edge < 0.5) | quality.misplaced(
            tissues, white, hemisphere, template.cortex[side]
        )
        doubted &= ~sheet.grown(~is_cortex, _WALL_RIM)
        unsure = quality.unsure_vertices(sheet, doubted, white, to_trouble)
        return replace(hemisphere, pial=tissues.volume.positions(pial), unsure=unsure), edge >= 1

    cortex, edges = zip(*_both(finished, 1.0), strict=True)
    return list(cortex), quality.judged(cortex, edges, folds, bool(lesions.any()))


def with_own_cortex(
    anatomy: Anatomy,
    template: Anatomy,
    structures: Volume,
    names: dict[str, str],
    lesion: Volume | None = None,
) -> Anatomy:
    """Return `anatomy` with the cortex, the parcellation and the quality that its T1 gives.

    `template` has a brain-only T1 and a labelled cortex, and `structures` is as
    `atlas.brain_parts` takes it. `names` names FreeSurfer's numbers. The surface near the mask
    `lesion` is marked unsure, as is that near any mass found. A T1 that gives no sound cortex is
    refused with the cause.
    """
    assert anatomy.t1
    assert template.t1
    assert template.to_mni
    with serial_blas():
        with stage(0.0, 0.05):
            from_template = register(anatomy.t1, template.t1)
        with stage(0.05, 0.4):
            tissues, lesions = _tissues(anatomy.t1, template, structures, from_template, lesion)
        ventricles = white_matter.ventricles(tissues)
        with stage(0.4, 0.95):
            cortex, verdict = _hemispheres(tissues, ventricles, lesions, template)
        numbers = parcellation(tissues, ventricles, cortex, names)
    if verdict.verdict != "good":
        warn(
            f"The cortex is only fair: {verdict.edge:.0%} of it lies on a visible edge, and "
            f"{verdict.unsure:.0%} is marked as unsure. Check its outlines on the slices."
        )
    to_mni = Transform("mri", "mni", template.to_mni.matrix @ np.linalg.inv(from_template))
    present = np.flatnonzero(np.bincount(numbers.data.ravel()))[1:]
    return replace(
        anatomy,
        to_mni=anatomy.to_mni or to_mni,
        cortex=tuple(cortex),
        parcellation=numbers,
        label_names={str(number): names[str(number)] for number in present},
        cortex_quality=verdict,
        caveat=anatomy.caveat.replace(BORROWED_CORTEX, "").strip(),
    )
