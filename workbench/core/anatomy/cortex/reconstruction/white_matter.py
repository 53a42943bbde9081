"""Each hemisphere's white matter as one solid, with its ventricles and deep nuclei filled."""

import numpy as np
import scipy

from workbench.core.anatomy.cortex.reconstruction import atlas
from workbench.core.anatomy.cortex.reconstruction.lesions import ENHANCING
from workbench.core.anatomy.cortex.reconstruction.tissues import FLUID, GREY, WHITE, Tissues
from workbench.core.anatomy.segmentation.masks import filled, grown, largest_part, shrunk
from workbench.core.data import Array
from workbench.core.feedback import checkpoint

_BLURS, _SHARPENING = (0.5, 1.1), 1.5
_SURELY_ONE_SIDE = 0.007
_VENTRICLE_FRONT, _HORNS, _SMALLEST_HORN = -0.02, -0.05, 50
_FALX = 0.0015


def _horns(tissues: Tissues, fluid: Array) -> Array:
    """The pools of `fluid` that lie in white matter, as the occipital horns do. A sulcus has grey
    matter around its fluid."""
    pools, count = scipy.ndimage.label(fluid)
    shores = scipy.ndimage.maximum_filter(pools, 5) * ~grown(fluid, 1)
    levels = np.bincount(shores.ravel(), np.minimum(tissues.volume.data, WHITE).ravel(), count + 1)
    is_horn = levels > (GREY + WHITE) / 2 * np.bincount(shores.ravel(), minlength=count + 1)
    is_horn &= np.bincount(pools.ravel()) > _SMALLEST_HORN
    is_horn[pools[~tissues.brain]] = False
    return is_horn[pools] & fluid


def ventricles(tissues: Tissues) -> Array:
    """Return the lateral ventricles: the template's, followed through the patient's own fluid."""
    fluid = tissues.volume.data < (FLUID + GREY) / 2
    deep = np.isin(tissues.parts, (*atlas.VENTRICLE, *atlas.CORE, *atlas.NUCLEI, *atlas.WHITE))
    # Only their front: behind, the registration may have taken a cyst for a ventricle.
    known = np.isin(tissues.parts, atlas.VENTRICLE) & (tissues.in_template[1] > _VENTRICLE_FRONT)
    found = scipy.ndimage.binary_propagation(shrunk(known, 1) & fluid, mask=fluid & deep)
    return found | _horns(tissues, fluid & (tissues.in_template[1] < _HORNS))


def _coverings(tissues: Tissues) -> Array:
    """Where what is as bright as white matter is a vessel or a membrane, as after contrast agent.

    White matter lies under the cortex, so it touches neither the fluid nor the brain's outside.
    """
    mixed, parts = tissues.volume.data, tissues.parts
    outside = grown((mixed < FLUID + 0.4) | ~tissues.brain, 1) | grown(mixed > ENHANCING, 1)
    falx = np.abs(tissues.in_template[0]) < _FALX
    tentorium = grown(np.isin(parts, atlas.CEREBELLUM), 2)
    unlikely = (falx | tentorium) & (tissues.expected < GREY)
    return (outside | unlikely) & (tissues.expected < WHITE - 0.3)


def white_margin(tissues: Tissues, ventricles: Array, lesions: Array) -> Array:
    """Return by how much each voxel is inside the white surface; -1 and 1 are pure tissues."""
    mixed = tissues.volume.data
    margin = 2 * (mixed.clip(GREY - 0.2, WHITE + 0.2) - (GREY + WHITE) / 2)
    # A blade of white matter that is thinner than the scan's blur never reaches half its height.
    fine, coarse = (scipy.ndimage.gaussian_filter(margin, each) for each in _BLURS)
    margin = fine + _SHARPENING * (fine - coarse)
    checkpoint()
    core = np.isin(tissues.parts, (*atlas.NUCLEI, *atlas.CORE, *atlas.VENTRICLE))
    core |= grown(ventricles, 2)
    # Oedema is as dark as cortex, and the surface would follow it into the depths.
    core |= grown(lesions, 2) & np.isin(tissues.parts, atlas.WHITE)
    margin = np.where(_coverings(tissues), np.minimum(margin, -0.3), margin)
    cut = (*atlas.CEREBELLUM, atlas.BRAINSTEM)
    cut_off = np.isin(tissues.parts, cut) | ~tissues.brain
    cut_off |= shrunk(np.isin(tissues.parts, (*atlas.HIPPOCAMPUS, *atlas.AMYGDALA)), 1)
    margin[cut_off] = np.minimum(margin[cut_off], -1)
    margin[core] = np.maximum(margin[core], 1)
    return margin


def hemispheres(tissues: Tissues, margin: Array) -> list[Array]:
    """Return `margin` for the left and for the right, negative outside that hemisphere.

    They part at the template's midline where they are joined. A gyrus that bulges across the
    midline stays with the side that it grows from.
    """
    from skimage.segmentation import watershed

    white, across = margin > 0, tissues.in_template[0]
    seeds = np.zeros(white.shape, np.int8)
    for side, beyond in enumerate((across < -_SURELY_ONE_SIDE, across > _SURELY_ONE_SIDE), 1):
        seeds[largest_part(white & beyond)] = side
    checkpoint()
    near = white & grown(white & (seeds == 0), 1)
    sides = np.maximum(seeds, watershed(-np.abs(across), seeds * near, 2, mask=near))
    margins = []
    for side in (1, 2):
        checkpoint()
        own = filled(sides == side)
        own_margin = np.where(own == white, margin, np.where(own, 1, -0.5))
        own_margin[sides == 3 - side] = -2
        margins.append(own_margin.astype(np.float32))
    return margins
