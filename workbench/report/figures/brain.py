"""The brain with its vessels and lesions, as one image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
from matplotlib.colors import to_rgb

from workbench.core.anatomy.appearance import HATCH, STRUCTURES, brain_surfaces, unsure_vertices
from workbench.core.anatomy.segmentation.isosurface import neighbour_mean
from workbench.core.data import Anatomy, Array, Surface, Transform
from workbench.core.data.surgical import Structure
from workbench.core.running.memory import record_cache
from workbench.report.figures.outlines import in_cranium
from workbench.report.figures.render import Viewpoint, rasterised, shaded

_BRAIN = "#e9dcd3"
_SIDES = {-1: slice(0, 1), 0: slice(None), 1: slice(1, 2)}
_HATCH_PITCH, _DEEP = 0.004, 0.02
_VESSELS_SHOW_TO = 0.004
"""A rendered brain is a little fuller than the real one, and would swallow its veins."""


@record_cache(2)
def brain_of(anatomy: Anatomy) -> tuple[list[Surface], str]:
    """Return the surfaces to render, if any, and what they are if they are not the brain's."""
    found = brain_surfaces(anatomy)
    if anatomy.cortex or "envelope" in anatomy.surfaces:
        return found, ""
    if labelled := _labelled_brain(anatomy):
        return [labelled], ""
    if found or "inner_skull" not in anatomy.surfaces:
        return found, ""
    return [anatomy.surfaces["inner_skull"]], "The inner skull: segment the MRI to see the sulci."


def hemisphere_at(anatomy: Anatomy, places: Array) -> Array:
    """Return -1 or 1 (n,) as the left or the right cortex is nearer to each of `places` (n, 3).

    Without a cortex they are 0.
    """
    if len(anatomy.cortex) != 2:
        return np.zeros(len(places), int)
    left, right = (
        scipy.spatial.distance.cdist(places, xyz[:: len(xyz) // 30_000 + 1]).min(axis=1)
        for xyz in (each.xyz for each in brain_of(anatomy)[0])
    )
    return np.where(left < right, -1, 1)


def _labelled_brain(anatomy: Anatomy) -> Surface | None:
    """The surface of all that the parcellation labels."""
    from skimage.measure import marching_cubes

    labels = anatomy.parcellation
    if labels is None or not (boxes := scipy.ndimage.find_objects((labels.data > 0).view("u1"))):
        return None
    field = np.pad(labels.data[boxes[0]] > 0, 2).astype(np.float32)
    field = scipy.ndimage.gaussian_filter(field, 0.0007 / labels.voxel_size)
    if field.max() <= 0.7:
        return None
    indices, triangles = marching_cubes(field, 0.7, method="lorensen")[:2]
    xyz = labels.positions(indices + [each.start - 2 for each in boxes[0]])
    mean = neighbour_mean(triangles)
    for _ in range(4):
        xyz = (xyz + mean @ xyz) / 2
    return Surface(xyz, "mri", triangles)


@record_cache(6)
def _in_view(surface: Surface, anatomy: Anatomy, head_to_mri: Transform, only: int) -> Surface:
    """The vessels inside the cranium, as those of the skin trace the face; of `only` one side."""
    kept = in_cranium(surface.xyz, anatomy, head_to_mri)
    if only:
        sides = [each.xyz[::30] for each in brain_of(anatomy)[0]]
        left, right = (scipy.spatial.KDTree(each).query(surface.xyz)[0] for each in sides)
        kept &= only * (left - right) > -_VESSELS_SHOW_TO
    return replace(surface, triangles=surface.triangles[kept[surface.triangles].all(axis=1)])


def unsure_parts(anatomy: Anatomy, structures: Sequence[Structure], only: int = 0) -> list[Surface]:
    """Return the parts of the rendered cortex that cannot be trusted; of `only` one side."""
    pairs = list(zip(brain_of(anatomy)[0], unsure_vertices(anatomy, structures), strict=False))
    pairs = pairs[_SIDES[only]]
    parts = (replace(e, triangles=e.triangles[bad[e.triangles].any(axis=1)]) for e, bad in pairs)
    return [each for each in parts if len(each.triangles)]


def _hatch(image: Array, shown: Array, camera: Viewpoint) -> None:
    slant = np.indices(shown.shape).sum(axis=0) * camera.pitch / _HATCH_PITCH
    share = np.where(slant % 1 < 0.3, np.float32(0.85), np.float32(0.12))[shown, None]
    image[shown] += share * (np.array(to_rgb(HATCH), np.float32) - image[shown])


def _reaches(lesion: Structure, anatomy: Anatomy, side: int) -> bool:
    """Whether any of it lies in the left (-1) or the right (1) half of the brain."""
    x = np.concatenate([each.xyz[:, 0] for each in brain_of(anatomy)[0]])
    edge = lesion.surface.xyz[:: len(lesion.surface.xyz) // 50 + 1]
    if (sides := hemisphere_at(anatomy, edge)).any():
        return bool((sides == side).any())
    return bool((side * (edge[:, 0] - (x.min() + x.max()) / 2) > 0).any())


def brain_image(
    camera: Viewpoint,
    anatomy: Anatomy,
    head_to_mri: Transform,
    structures: Sequence[Structure],
    only: int = 0,
) -> Array:
    """Return the rendered brain as colours (rows, columns, 3).

    With `only`, -1 or 1, it is the left or the right hemisphere alone. A lesion shows through the
    brain, unless it is wholly in the hemisphere that the view is not of. The cortex is hatched
    where it is unsure.
    """
    brain = rasterised(brain_of(anatomy)[0][_SIDES[only]], camera)
    image = shaded(brain, _BRAIN, camera, hollows=True)
    if unsure := unsure_parts(anatomy, structures, only):
        layer = rasterised(unsure, camera)
        _hatch(image, layer.covered & (layer.depth > brain.depth - 1e-5), camera)
    side = only or (np.sign(camera.basis[2, 0]) if abs(camera.basis[2, 0]) > 0.9 else 0)
    for each in structures:
        if each.kind == "vessels" or (side and not _reaches(each, anatomy, side)):
            continue
        layer, colour = rasterised([each.surface], camera), STRUCTURES["lesion"]
        shown = layer.covered
        if (
            only * camera.basis[2, 0] < 0
            and (brain.depth - layer.depth)[shown].min(initial=1) > _DEEP
        ):
            continue  # On the inner face it would seem to be a medial lesion.
        share = np.where(brain.depth > layer.depth, np.float32(0.5), np.float32(0.95))[shown, None]
        image[shown] += share * (shaded(layer, colour, camera)[shown] - image[shown])
        image[shown & ~scipy.ndimage.binary_erosion(shown, iterations=2)] = to_rgb(colour)
    vessels = [each.surface for each in structures if each.kind == "vessels"]
    if vessels := [_in_view(each, anatomy, head_to_mri, only) for each in vessels]:
        layer = rasterised(vessels, camera)
        shown = layer.covered & (layer.depth > brain.depth - _VESSELS_SHOW_TO)
        image[shown] = shaded(layer, STRUCTURES["vessels"], camera)[shown]
    return image
