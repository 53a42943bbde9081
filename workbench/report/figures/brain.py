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
_HATCH_PITCH = 0.004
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
    return [anatomy.surfaces["inner_skull"]], "Inner skull: segment the MRI to see the sulci"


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


@record_cache(4)
def _within_cranium(surface: Surface, anatomy: Anatomy, head_to_mri: Transform) -> Surface:
    kept = in_cranium(surface.xyz, anatomy, head_to_mri)
    return replace(surface, triangles=surface.triangles[kept[surface.triangles].all(axis=1)])


def unsure_parts(anatomy: Anatomy, structures: Sequence[Structure]) -> list[Surface]:
    """Return the parts of the rendered cortex that cannot be trusted."""
    pairs = zip(brain_of(anatomy)[0], unsure_vertices(anatomy, structures), strict=False)
    parts = (replace(e, triangles=e.triangles[bad[e.triangles].any(axis=1)]) for e, bad in pairs)
    return [each for each in parts if len(each.triangles)]


def _hatch(image: Array, shown: Array, camera: Viewpoint) -> None:
    slant = np.indices(shown.shape).sum(axis=0) * camera.pitch / _HATCH_PITCH
    share = np.where(slant % 1 < 0.3, np.float32(0.85), np.float32(0.12))[shown, None]
    image[shown] += share * (np.array(to_rgb(HATCH), np.float32) - image[shown])


def brain_image(
    camera: Viewpoint,
    anatomy: Anatomy,
    head_to_mri: Transform,
    structures: Sequence[Structure],
    faceless: bool,
) -> Array:
    """Return the rendered brain as colours (rows, columns, 3).

    A lesion shows through the brain, unless it is on the far side of a view from the side. The
    cortex is hatched where it is unsure.
    """
    brain = rasterised(brain_of(anatomy)[0], camera)
    image = shaded(brain, _BRAIN, camera, hollows=True)
    if unsure := unsure_parts(anatomy, structures):
        layer = rasterised(unsure, camera)
        _hatch(image, layer.covered & (layer.depth > brain.depth - 1e-5), camera)
    for each in structures:
        if each.kind == "vessels":
            continue
        layer, colour = rasterised([each.surface], camera), STRUCTURES["lesion"]
        shown = layer.covered & ((layer.depth > 0) | (abs(camera.basis[2, 0]) < 0.9))
        share = np.where(brain.depth > layer.depth, np.float32(0.5), np.float32(0.95))[shown, None]
        image[shown] += share * (shaded(layer, colour, camera)[shown] - image[shown])
        image[shown & ~scipy.ndimage.binary_erosion(shown, iterations=2)] = to_rgb(colour)
    vessels = [each.surface for each in structures if each.kind == "vessels"]
    if faceless:  # Those of the skin trace the face.
        vessels = [_within_cranium(each, anatomy, head_to_mri) for each in vessels]
    if vessels:
        layer = rasterised(vessels, camera)
        shown = layer.covered & (layer.depth > brain.depth - _VESSELS_SHOW_TO)
        image[shown] = shaded(layer, STRUCTURES["vessels"], camera)[shown]
    return image
