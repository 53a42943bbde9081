"""The parts of the template's brain, voxel by voxel, by FreeSurfer's numbers."""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.anatomy.mesh.voxels import voxels_inside
from workbench.core.anatomy.segmentation.masks import grown, shrunk
from workbench.core.data import Anatomy, Array, Volume
from workbench.core.feedback import checkpoint

# Each pair is left, then right.
WHITE, GREY, VENTRICLE, CEREBELLUM = (2, 41), (3, 42), (4, 43), (8, 47)
NUCLEI = (10, 49, 11, 50, 12, 51, 13, 52, 26, 58)
HIPPOCAMPUS, AMYGDALA = (17, 53), (18, 54)
BRAINSTEM = 16
# What is neither a nucleus nor a ventricle, but lies between them.
CORE = (28, 60)
_FLUID = 0.55


def brain_parts(template: Anatomy, structures: Volume) -> Volume:
    """Return the number of the part that each voxel of the template's T1 belongs to.

    `structures` has the cortex, the deep nuclei, the hippocampus, the amygdala, the cerebellum and
    the brainstem, on the same grid. White matter and the lateral ventricles are worked out.
    """
    assert template.t1 and template.to_mni
    t1, parts = template.t1, structures.data.copy()
    level = t1.data / np.float32(np.percentile(t1.data[t1.data > 0], 90))
    inside = [voxels_inside(each.white, t1) for each in template.cortex]
    cerebrum, cortex = inside[0] | inside[1], np.isin(parts, GREY)
    to_mni = template.to_mni.matrix @ t1.affine
    right = (to_mni[0, 0] * np.arange(len(parts)) + to_mni[0, 3] > 0)[:, None, None]

    def mark(where: Array, numbers: tuple[int, int]) -> None:
        np.copyto(parts, np.where(right, *numbers[::-1]).astype(parts.dtype), where=where)

    checkpoint()
    near_cortex = grown(cortex, 2)
    nuclei = np.isin(parts, NUCLEI)
    pools, _ = scipy.ndimage.label((level < _FLUID) & cerebrum & ~near_cortex & (parts == 0))
    sizes = np.bincount(pools.ravel())
    ventricles = (pools > 0) & (sizes[pools] > 1000)
    mark(ventricles, VENTRICLE)
    between = shrunk(grown(nuclei | ventricles, 6), 4) & cerebrum
    mark(between & ~near_cortex & (parts == 0), CORE)
    mark(cerebrum & (parts == 0), WHITE)
    return replace(t1, data=parts)
