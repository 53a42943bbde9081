"""Where the brain does not look like healthy tissue. This finds doubt, and makes no diagnosis."""

import numpy as np
import scipy

from workbench.core.anatomy.cortex.reconstruction import atlas
from workbench.core.anatomy.cortex.reconstruction.tissues import FLUID, GREY, WHITE, Tissues
from workbench.core.anatomy.segmentation.masks import grown, shrunk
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
_SPREAD = 10


def _depth(mask: Array) -> Array:
    """The radius, in mm, of the largest ball around each voxel that fits into `mask`."""
    checkpoint()
    return scipy.ndimage.distance_transform_edt(mask).astype(np.float32)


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
    grey = _depth((mixed > FLUID + 0.4) & (mixed < is_white) & tissues.brain & ~deep)
    seeds = (bright >= 2) & shrunk(tissues.brain, 4)
    seeds |= (dark >= 3) & (dark + in_white >= 6)
    seeds |= (grey >= 3) & (grey + in_white >= 8.5)
    seeds &= np.isin(tissues.parts, (*atlas.WHITE, *atlas.GREY)) & ~grown(deep, 2)
    if not seeds.any():
        return seeds
    thick = (bright > 1) | (dark > 2) | (grey > 2.5)
    thick &= (tissues.parts > 0) | tissues.brain
    return grown(scipy.ndimage.binary_dilation(seeds, iterations=_SPREAD, mask=thick), 2)
