"""Whether a T1 can give a cortex, and how far the one that it gave can be trusted."""

from collections.abc import Sequence

import numpy as np
import scipy

from workbench.core.anatomy.cortex.reconstruction import atlas
from workbench.core.anatomy.cortex.reconstruction.sheet import ClosedSheet, lengths, sampled
from workbench.core.anatomy.cortex.reconstruction.tissues import GREY, SPACING, WHITE, Tissues
from workbench.core.anatomy.segmentation.masks import shrunk
from workbench.core.anatomy.source_spaces.placing import vertex_areas
from workbench.core.data import Array, Hemisphere, Volume
from workbench.core.data.anatomy import CortexQuality
from workbench.core.errors import InputError

NEAR_LESION = 0.010
_COARSEST = 0.00165
_MOST_UNIMAGED, _MOST_CUT_AREA, _FLATTEST = 0.01, 700e-6, 40
_LEAST_CONTRAST, _LEAST_CONTRAST_TO_NOISE = 0.07, 2.0
# An edge's step is a share of that from grey to white matter, and of white matter's brightness.
_LEAST_STEP, _LEAST_BRIGHTNESS_STEP, _THINNEST = 0.4, 0.07, 1.2
_FARTHEST_PLACES = 0.025
_LEAST_EDGE, _LEAST_FOLDS, _MOST_UNSURE = 0.7, 0.7, 0.35
_MOST_UNEXPLAINED = 0.1
_LEAST_WHITE = 50e-6
_SIDES = ("left", "right")
_WANTED = "a 3D T1 of the whole brain with voxels of about 1 mm"


def refusal(cause: str) -> InputError:
    return InputError(f"The cortex cannot be made: {cause}. It needs {_WANTED}.")


def check_voxels(t1: Volume) -> None:
    """Refuse a T1 whose voxels are too large to show the cortex."""
    thinnest, middle, thickest = np.sort(t1.voxel_size) * 1e3
    if middle > _COARSEST * 1e3:
        raise refusal(f"the MRI's voxels measure {thinnest:.2g} × {middle:.2g} × {thickest:.2g} mm")
    if thickest > _COARSEST * 1e3:
        raise refusal(f"the MRI's slices are {thickest:.2g} mm thick, and would blur its folds")


def _cut_area(mixed: Array, brain: Array) -> float:
    """The most white matter, in m², that lies on one flat side of the brain.

    A scan that was cut off may have been padded since, so its size tells nothing. A whole brain
    is round, and has cortex on its outside.
    """
    tissue = brain & (mixed > GREY)
    outside = tissue & ~shrunk(tissue, 1)
    hull = scipy.spatial.ConvexHull(np.argwhere(outside))
    white = np.argwhere(outside & (np.abs(mixed - WHITE) < 0.5))
    corners = hull.points[hull.simplices]
    areas = lengths(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    planes = hull.equations[np.argsort(areas)[-_FLATTEST:]]
    return float((white @ planes[:, :3].T + planes[:, 3] > -1.5).sum(axis=0).max()) * SPACING**2


def check_tissues(tissues: Tissues) -> None:
    """Refuse a brain that is cut off, or whose white matter cannot be told from its grey."""
    if tissues.unimaged > _MOST_UNIMAGED:
        raise refusal(f"about {tissues.unimaged:.0%} of the cerebrum is cut off in the MRI")
    if _cut_area(tissues.volume.data, tissues.brain) > _MOST_CUT_AREA:
        raise refusal("part of the cerebrum is cut off, or was erased with the skull or the face")
    if tissues.contrast < _LEAST_CONTRAST + min(tissues.noise, _LEAST_CONTRAST):
        raise refusal(
            f"white matter is only {tissues.contrast:.0%} brighter than grey, as in an infant or "
            "in a scan of another contrast"
        )
    if tissues.contrast < _LEAST_CONTRAST_TO_NOISE * tissues.noise:
        raise refusal(
            f"the MRI is too noisy, with a step from grey to white matter of only "
            f"{tissues.contrast / tissues.noise:.1f} times its noise"
        )


def check_white(margins: Sequence[Array]) -> None:
    """Refuse hemispheres, positive in `margins`, of which one is far too small to be whole."""
    sizes = [np.count_nonzero(each > 0) * SPACING**3 for each in margins]
    if min(sizes) < max(_LEAST_WHITE, max(sizes) / 2):
        raise refusal(
            f"only {min(sizes) * 1e6:.0f} ml of white matter were found in the "
            f"{_SIDES[int(np.argmin(sizes))]} hemisphere, as after a large resection"
        )


def edge_strength(tissues: Tissues, sheet: ClosedSheet, white: Array, pial: Array) -> Array:
    """Return how clearly (n,) the image has white matter under each vertex and cortex over it.

    From 1 on, the edge counts as visible. The vertices (n, 3) are in voxel indices.
    """
    mixed, normals = tissues.volume.data, sheet.normals(white)
    under = np.max([sampled(mixed, white - each * normals) for each in (0.5, 1.0)], axis=0)
    # A fall to fluid is the brain's outside, and no edge of white matter.
    step = under - np.maximum(sampled(mixed, white + normals), GREY - 0.2)
    least = max(_LEAST_STEP, _LEAST_BRIGHTNESS_STEP / tissues.contrast)
    return np.minimum(step / least, lengths(pial - white) / _THINNEST)


def misplaced(tissues: Tissues, white: Array, own: Hemisphere, template: Hemisphere) -> Array:
    """Return the vertices (n,) that the spheres and the volumes place far apart in the template."""
    places = np.column_stack([sampled(each, white) for each in tissues.in_template])
    nearest = scipy.spatial.KDTree(template.sphere).query(own.sphere)[1]
    return lengths(template.white.xyz[nearest] - places) > _FARTHEST_PLACES


def unsure_vertices(
    sheet: ClosedSheet, is_doubted: Array, white: Array, to_trouble: Array
) -> Array:
    """Return the vertices (n,) in patches that are mostly doubted, or near a lesion or a cut.

    `to_trouble` holds each voxel's distance, in voxels, from the nearest of the latter.
    """
    patches = sheet.grown(sheet.smoothed(is_doubted.astype(float), 40) > 0.6, 2)
    return patches | (sampled(to_trouble, white) < NEAR_LESION / SPACING)


def distance_to_trouble(tissues: Tissues, lesions: Array) -> Array:
    """Return each voxel's distance, in voxels, from the `lesions` and the unimaged cerebrum."""
    cerebrum = np.isin(tissues.parts, (*atlas.WHITE, *atlas.GREY))
    trouble = lesions | (~tissues.imaged & cerebrum)
    if not trouble.any():
        return np.full(trouble.shape, max(trouble.shape), np.float32)
    return scipy.ndimage.distance_transform_edt(~trouble).astype(np.float32)


def judged(
    cortex: Sequence[Hemisphere], edges: Sequence[Array], folds: Sequence[float], has_lesion: bool
) -> CortexQuality:
    """Return the quality of both hemispheres, with the worse of their `folds`, or refuse them.

    `edges` mark their vertices on a visible edge. The medial wall does not count.
    """
    areas, thickness, unsure = [], [], []
    for each in cortex:
        assert each.labels is not None
        assert each.pial is not None
        assert each.unsure is not None
        areas.append(vertex_areas(each.white) * (each.labels >= 0))
        thickness.append(lengths(each.pial - each.white.xyz)[each.labels >= 0])
        unsure.append(each.unsure)
    weights = np.concatenate(areas)
    quality = CortexQuality(
        float(np.average(np.concatenate(edges), weights=weights)),
        min(folds),
        float(np.median(np.concatenate(thickness))),
        float(np.average(np.concatenate(unsure), weights=weights)),
    )
    if quality.edge < _LEAST_EDGE:
        raise refusal(
            f"the edge between white and grey matter shows under only {quality.edge:.0%} of it, as "
            "after motion or in a blurred scan"
        )
    if quality.unsure > (_MOST_UNSURE if has_lesion else _MOST_UNEXPLAINED):
        where = "near a lesion or on no visible edge" if has_lesion else "on no visible edge"
        raise refusal(f"{quality.unsure:.0%} of it lies {where}")
    return quality


def check_folds(folds: Sequence[float]) -> None:
    """Refuse hemispheres whose folds do not match the template's, as their names would be wrong."""
    if min(folds) < _LEAST_FOLDS:
        raise refusal(
            f"the folds of the {_SIDES[int(np.argmin(folds))]} hemisphere do not match "
            f"a normal brain's (correlation {min(folds):.2f}), as with a large lesion or poor scan"
        )
