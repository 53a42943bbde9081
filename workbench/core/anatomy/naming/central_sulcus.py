"""The central sulcus of a patient's own cortex: the cleft between the two gyri that flank it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.anatomy.appearance import has_own_cortex, unsure_vertices
from workbench.core.data import Anatomy, Array, Structure
from workbench.core.running.memory import record_cache

_GYRI = ("precentral", "postcentral")
_FEWEST_VERTICES, _FEWEST_STEPS = 50, 8
_STEP = np.radians(2.0)
_WIDEST, _LIP, _SLACK = 0.01, 0.007, 0.002
_UNSURE_SHARE = 0.1
_BESIDE, _AS_NEAR, _LEAP = 0.015, 0.003, 0.007


class Bank(NamedTuple):
    """A place is `ahead` of the sulcus by so many m, or behind it if that is negative.

    `unsure` says that the cortex cannot be trusted there.
    """

    ahead: float
    unsure: bool


@dataclass(frozen=True, eq=False)
class CentralSulcus:
    """The sulcus of the left (0) or the right (1) `side`, in m in the "mri" frame.

    `line` (n, 3) runs along its mouth from the top down, and `sheet` (m, 3) fills it to the bottom.
    `unsure` (n,) and `sheet_unsure` (m,) mark their doubtful points. `gyri` index the precentral
    and the postcentral surface, and `outer` (k, 3) is that of the whole hemisphere.
    """

    side: int
    line: Array
    unsure: Array
    sheet: Array
    sheet_unsure: Array
    gyri: tuple["scipy.spatial.KDTree", ...]
    outer: Array

    def gaps(self, xyz: Array, reach: float = np.inf) -> Array:
        """Return how far (2, ...) positions (..., 3) are from each gyrus; inf beyond `reach`."""
        return np.array([each.query(xyz, distance_upper_bound=reach)[0] for each in self.gyri])

    def bank(self, xyz: Array) -> Bank | None:
        """Return on which side a position (3,) lies; None if it belongs to neither gyrus."""
        return _bank(self, *xyz.tolist())


@record_cache(1024)
def _bank(sulcus: CentralSulcus, *xyz: float) -> Bank | None:
    front, back = sulcus.gaps(np.array(xyz))
    if (gap := min(front, back)) > _BESIDE:
        return None
    if scipy.spatial.distance.cdist([xyz], sulcus.outer).min() < gap - _AS_NEAR:
        return None
    apart = np.linalg.norm(sulcus.sheet - xyz, axis=1)
    ahead = float(np.copysign(apart.min(), back - front))
    return Bank(ahead, bool(sulcus.sheet_unsure[apart.argmin()]))


def central_sulci(anatomy: Anatomy, structures: Sequence[Structure] = ()) -> list[CentralSulcus]:
    """Return the central sulcus of each hemisphere whose own parcellation shows it.

    A template's cortex gives none. It is unsure where the cortex is, as near one of the lesions
    among `structures`, and where the cortex's depth shows no sulcus between the two gyri.
    """
    if not has_own_cortex(anatomy):
        return []
    lesions = [each for each in structures if each.kind == "lesion"]
    found = (_sulcus(anatomy, side, *lesions) for side in range(len(anatomy.cortex)))
    return [each for each in found if each]


def bank_at(sulci: Sequence[CentralSulcus], xyz: Array) -> tuple[CentralSulcus, Bank] | None:
    """Return the nearest of `sulci` that a position (3,) lies beside, and on which side."""
    banks = [(each, bank) for each in sulci if (bank := each.bank(xyz))]
    return min(banks, key=lambda pair: pair[0].gaps(xyz).min(), default=None)


def _gyri(anatomy: Anatomy, side: int, outer: Array) -> list[Array]:
    """The vertices of each, by the surface's labels or else by the volume's."""
    cortex = anatomy.cortex[side]
    if cortex.labels is not None:
        labels, names = cortex.labels, dict(enumerate(cortex.label_names))
    elif anatomy.parcellation:
        labels = anatomy.parcellation.sample((cortex.white.xyz + outer) / 2, nearest=True)
        prefix = f"ctx-{'lr'[side]}h-"
        names = {int(k): name.removeprefix(prefix) for k, name in anatomy.label_names.items()}
    else:
        return []
    numbers = ([k for k, name in names.items() if name == gyrus] for gyrus in _GYRI)
    return [np.flatnonzero(np.isin(labels, each)) for each in numbers]


def _facing(outer: Array, front: Array, back: Array) -> tuple[Array, Array]:
    """Each vertex of either gyrus with its nearest in the other (n, 2), and their gaps (n,)."""
    pairs, gaps = [], []
    for own, other in ((front, back), (back, front)):
        gap, nearest = scipy.spatial.KDTree(outer[other]).query(outer[own])
        pairs.append(np.column_stack([own, other[nearest]]))
        gaps.append(gap)
    return np.vstack(pairs), np.concatenate(gaps)


@record_cache(6)
def _sulcus(anatomy: Anatomy, side: int, *lesions: Structure) -> CentralSulcus | None:
    cortex = anatomy.cortex[side]
    outer = cortex.white.xyz if cortex.pial is None else cortex.pial
    gyri = _gyri(anatomy, side, outer)
    if not gyri or min(map(len, gyri)) < _FEWEST_VERTICES:
        return None
    # The sulcus fans out, from the top to the side, around the middle of the brain.
    centre = np.mean([each.white.xyz.mean(axis=0) for each in anatomy.cortex], axis=0)

    def steps_of(xyz: Array) -> Array:
        lateral, _, up = ((xyz - centre) * [2 * side - 1, 1, 1]).T
        return np.floor(np.arctan2(lateral, up) / _STEP).astype(int)

    pairs, gaps = _facing(outer, *gyri)
    pairs, gaps = pairs[gaps < _WIDEST], gaps[gaps < _WIDEST]
    middles = outer[pairs].mean(axis=1)
    steps, radii = steps_of(middles), np.linalg.norm((middles - centre)[:, ::2], axis=1)
    doubtful = unsure_vertices(anatomy, lesions)[side][pairs].max(axis=1)
    line, unsure, is_deep = [], [], []
    for step in np.unique(steps):
        rows = np.flatnonzero(steps == step)
        lips = rows[radii[rows] > radii[rows].max() - _LIP]
        lips = lips[gaps[lips] < gaps[lips].min() + _SLACK]
        line.append(middles[lips[radii[lips] >= np.median(radii[lips])]].mean(axis=0))
        is_deep.append(cortex.depth is None or cortex.depth[pairs[rows]].max() > 0)
        unsure.append(doubtful[rows].mean() > _UNSURE_SHARE or not is_deep[-1])
    if len(deep := np.flatnonzero(is_deep)) < _FEWEST_STEPS:
        return None
    # Past its ends the two gyri join, and below they turn inwards, out of sight.
    leaps = np.flatnonzero(np.linalg.norm(np.diff(line, axis=0), axis=1) > _LEAP)
    kept = slice(deep[0], leaps[leaps > 0.8 * deep[-1]].min(initial=deep[-1]) + 1)
    smooth = scipy.ndimage.gaussian_filter1d(np.array(line)[kept], 0.7, axis=0, mode="nearest")
    trees = tuple(scipy.spatial.KDTree(outer[each]) for each in gyri)
    front, back = (each.query(middles)[0] for each in trees)
    midway = np.abs(front - back) < 0.001
    doubtful |= np.array(unsure)[np.unique(steps, return_inverse=True)[1]]
    return CentralSulcus(
        side, smooth, np.array(unsure)[kept], middles[midway], doubtful[midway], trees, outer
    )
