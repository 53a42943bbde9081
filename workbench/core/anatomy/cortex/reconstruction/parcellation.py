"""The template's parcels on the patient's cortex, and the volume that names each voxel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from workbench.core.anatomy.cortex.reconstruction import atlas
from workbench.core.anatomy.cortex.reconstruction.sheet import ClosedSheet
from workbench.core.anatomy.cortex.reconstruction.tissues import FLUID, GREY, Tissues
from workbench.core.anatomy.frames import conformed_grid
from workbench.core.anatomy.mesh.voxels import voxels_inside
from workbench.core.data import Array, Hemisphere, Volume
from workbench.core.feedback import checkpoint

_VOTING_ROUNDS = 8


def carried_labels(sheet: ClosedSheet, sphere: Array, template: Hemisphere) -> Array:
    """Return the `template`'s label (n,) at each vertex of a registered `sphere`; -1 is no cortex.

    Neighbours vote, which smooths the borders that the template's coarse mesh leaves ragged.
    """
    assert template.labels is not None
    nearest = template.labels[scipy.spatial.KDTree(template.sphere).query(sphere)[1]]
    votes = np.eye(len(template.label_names) + 1, dtype=np.float32)[nearest + 1]
    return (sheet.smoothed(votes, _VOTING_ROUNDS).argmax(axis=1) - 1).astype(np.int16)


def parcellation(
    tissues: Tissues, ventricles: Array, cortex: Sequence[Hemisphere], names: dict[str, str]
) -> Volume:
    """Return FreeSurfer's number of the structure in each conformed voxel; `names` names them.

    The cortex and the white matter follow the surfaces. The other structures are the template's,
    as the registration of the volumes places them.
    """
    solid = tissues.brain & (tissues.volume.data > (FLUID + GREY) / 2)
    known = tissues.parts * (solid & ~np.isin(tissues.parts, atlas.VENTRICLE))
    known[ventricles] = atlas.VENTRICLE[0]
    affine, shape = conformed_grid()
    to_tissues = np.linalg.solve(tissues.volume.affine, affine)
    parts = scipy.ndimage.affine_transform(known, to_tissues, output_shape=shape, order=0)
    grid, is_ventricle = Volume(parts, affine), parts == atlas.VENTRICLE[0]
    deep = np.isin(parts, (*atlas.NUCLEI, *atlas.HIPPOCAMPUS, *atlas.AMYGDALA))
    outer = (*atlas.HIPPOCAMPUS, *atlas.AMYGDALA, *atlas.CEREBELLUM, atlas.BRAINSTEM)
    numbers = np.where(np.isin(parts, outer), parts, 0).astype(np.uint16)
    by_name = {name: int(number) for number, name in names.items()}
    for side, each in enumerate(cortex):
        checkpoint()
        assert each.pial is not None
        assert each.labels is not None
        white = voxels_inside(each.white, grid)
        ribbon = voxels_inside(replace(each.white, xyz=each.pial), grid) & ~white
        own = np.array([by_name[f"ctx-{'lr'[side]}h-{name}"] for name in each.label_names])
        named = each.labels >= 0
        middles = scipy.spatial.KDTree((each.white.xyz + each.pial)[named] / 2)
        nearest = middles.query(grid.positions(np.argwhere(ribbon)))[1]
        numbers[ribbon] = own[each.labels[named]][nearest]
        numbers[white] = np.where(deep[white], parts[white], atlas.WHITE[side])
        numbers[white & is_ventricle] = atlas.VENTRICLE[side]
    return replace(grid, data=numbers)
