"""Where the brain does not look like healthy tissue. This finds doubt, and makes no diagnosis."""

import numpy as np
import scipy

from workbench.core.anatomy.cortex.reconstruction import atlas
from workbench.core.anatomy.cortex.reconstruction.tissues import FLUID, GREY, WHITE, Tissues
from workbench.core.anatomy.segmentation.masks import filled, grown, shrunk
from workbench.core.data import Array
from workbench.core.feedback import checkpoint

ENHANCING = WHITE + 0.7
_DEEP = (
    *atlas.NUCLEI,
    *atlas.CORE,
    *atlas.HIPPOCAMPUS,
    *atlas.AMYGDALA,
    *atlas.CEREBELLUM,
    atlas.BRAINSTEM,
)
_SPREAD, _WIDEST_BITE = 10, 20


def _depth(mask: Array) -> Array:
    """The radius, in mm, of the largest ball around each voxel that fits into `mask`."""
    checkpoint()
    return scipy.ndimage.distance_transform_edt(mask).astype(np.float32)


def _closed(mask: Array, radius: int) -> Array:
    """The mask with all that a ball of that `radius` cannot reach from outside."""
    closed = _depth(_depth(~np.pad(mask, radius)) <= radius) > radius
    return closed[(slice(radius, -radius),) * 3] | mask


def abnormal(tissues: Tissues, ventricles: Array) -> Array:
    """Return a mask of the masses in the cerebrum that are too bright, too dark or too evenly grey.

    Enhancing tumours are the first; cysts and cavities the second; oedema and gliomas the third.
    A dark or grey mass must be thicker than a sulcus with its two banks, by less the deeper it lies
    in what is white matter in the template.
    """
    mixed = scipy.ndimage.gaussian_filter(tissues.volume.data, 0.6)
    deep = np.isin(tissues.parts, _DEEP) | ventricles
    is_white = (GREY + WHITE) / 2
    in_white = _depth((tissues.expected > is_white) | deep)
    bright = _depth((mixed > ENHANCING) & tissues.brain)
    dark = _depth((mixed < (FLUID + GREY) / 2) & ~deep)
    greyish = (mixed > FLUID + 0.4) & (mixed < is_white) & ~deep
    grey = _depth(greyish & tissues.brain)
    seeds = (bright >= 3) & shrunk(tissues.brain, 4)
    seeds |= (dark >= 3) & (dark + in_white >= 6)
    seeds |= (grey >= 3) & (grey + in_white >= 8.5)
    seeds &= np.isin(tissues.parts, (*atlas.WHITE, *atlas.GREY)) & ~grown(deep, 2)
    if not seeds.any():
        return seeds
    # The brain's mask leaves out what is dark, so a lesion may be a bite in it.
    hull = _closed(tissues.brain, _WIDEST_BITE)
    thick = hull & ((bright > 2) | (dark > 2) | (_depth((mixed < is_white) & hull & ~deep) > 3))
    for _ in range(2):  # The second round crosses a cyst's wall.
        seeds = grown(scipy.ndimage.binary_dilation(seeds, None, _SPREAD, thick), 3)
    return filled(_closed(seeds, 5)) & hull
