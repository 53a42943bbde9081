"""The named cortex and structures of a head, arranged for finding the nearest."""

import re
from dataclasses import dataclass

import numpy as np
import scipy

from workbench.core.anatomy.naming.words import NO_CORTEX, STRUCTURES
from workbench.core.data import Anatomy, Array, Hemisphere
from workbench.core.running.memory import record_cache

_CORTICAL = re.compile(r"ctx[-_]([lr])h[-_](.+)")


@dataclass(frozen=True)
class NearestLabel:
    """`layer` is 0 on the white surface and 1 on the pial; a voxel counts as 0.5."""

    distance: float
    label: str
    layer: float
    unsure: bool


class LabelledPoints:
    """Positions (n, 3), each with its place among `names`, its layer and whether it is unsure."""

    def __init__(
        self,
        xyz: Array,
        labels: Array,
        names: dict[int, str],
        layers: Array | float = 0.5,
        unsure: Array | bool = False,
    ) -> None:
        self._tree = scipy.spatial.KDTree(xyz, 32, balanced_tree=False)
        self._labels, self._names = labels, names
        self._layers, self._unsure = (np.broadcast_to(each, len(xyz)) for each in (layers, unsure))

    def nearest(self, xyz: Array) -> NearestLabel:
        distance, at = self._tree.query(xyz)
        label = self._names[int(self._labels[at])]
        return NearestLabel(float(distance), label, float(self._layers[at]), bool(self._unsure[at]))


def _ribbon(cortex: Hemisphere) -> LabelledPoints | None:
    names = {k: name for k, name in enumerate(cortex.label_names) if name.lower() not in NO_CORTEX}
    if cortex.labels is None or not (named := np.isin(cortex.labels, list(names))).any():
        return None
    white = cortex.white.xyz[named]
    pial, layers = (white, [0.5]) if cortex.pial is None else (cortex.pial[named], [0, 0.5, 1])
    return LabelledPoints(
        np.vstack([white + layer * (pial - white) for layer in layers]),
        np.tile(cortex.labels[named], len(layers)),
        names,
        np.repeat(np.array(layers, np.float32), len(white)),
        cortex.unsure is not None and np.tile(cortex.unsure[named], len(layers)),
    )


def _voxels(anatomy: Anatomy, names: dict[int, str]) -> LabelledPoints | None:
    volume = anatomy.parcellation
    if volume is None or not names:
        return None
    at = np.nonzero(volume.data)
    named = np.isin(labels := volume.data[at], list(names))
    xyz = volume.positions(np.column_stack(at)[named])
    return LabelledPoints(xyz, labels[named], names) if len(xyz) else None


@record_cache(3)
def ribbons(anatomy: Anatomy) -> dict[int, LabelledPoints]:
    """Return the labelled cortex between white and pial, by the hemispheres that have one."""
    return {side: own for side, each in enumerate(anatomy.cortex) if (own := _ribbon(each))}


@record_cache(3)
def cortical_voxels(anatomy: Anatomy) -> dict[int, LabelledPoints]:
    """Return the parcellation's regions of cortex, by the hemispheres that have any."""
    names: dict[str, dict[int, str]] = {"l": {}, "r": {}}
    for number, name in anatomy.label_names.items():
        if (found := _CORTICAL.fullmatch(name)) and found[2].lower() not in NO_CORTEX:
            names[found[1]][int(number)] = found[2]
    return {k: own for k, each in enumerate(names.values()) if (own := _voxels(anatomy, each))}


@record_cache(3)
def structure_voxels(anatomy: Anatomy) -> LabelledPoints | None:
    """Return the parcellation's `STRUCTURES`, labelled with their numbers."""
    return _voxels(anatomy, {number: str(number) for number in STRUCTURES})
