"""The least-squares position of one dipole for each of many field patterns at once.

The moment is linear and is solved at each position, so the search has three dimensions
(Hämäläinen and Hari, on the equivalent current dipole). A lattice scan proposes starts, and
damped Newton steps refine all of them together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array
from workbench.core.dipoles.search.lattice import DipoleLattice
from workbench.core.dipoles.search.patterns import SILENT, gram, silent_in
from workbench.core.dipoles.search.tangent import Tangent
from workbench.core.forward.conductor import CoilField, SearchRegion, lead_and_gradient

_SPACING = 0.016
_STARTS = 4
# A start whose lattice node explains less than this share of the best one's cannot overtake it.
_PROMISING = 0.6
_TOLERANCE = 2e-6
# With 300 channels, a step that gains less than this share of χ² is half a standard error.
_LEAST_GAIN = 1e-3
# A start that heads for within this of its sample's best position so far is in the same valley.
_SAME_MINIMUM = 0.003
_LONGEST_STEP = 0.015
_HUGE_MOMENT = 500e-9
_MOST_STEPS = 60
# A fit whose weakest direction is within this share above that has stopped on the edge.
_EDGE = 0.01


class Located(NamedTuple):
    """Dipoles' `position` and `moment` (n, 3), and the field's `lead_and_gradient` there."""

    position: Array
    moment: Array
    leads: Array


class _Refined(NamedTuple):
    """The same for each start, with its `chi2` (n,) and its lead's principal `powers` (n, 3)."""

    position: Array
    moment: Array
    leads: Array
    chi2: Array
    powers: Array


@dataclass(frozen=True)
class _ThreeDirections:
    """The part of `outer` in which no direction of the moment is silent: a `SearchRegion`."""

    outer: SearchRegion
    field: CoilField

    @property
    def bounds(self) -> Array:
        return self.outer.bounds

    def clearance(self, points: Array) -> tuple[Array, Array]:
        leads = lead_and_gradient(self.field, points)
        powers, directions = np.linalg.eigh(gram(leads[:, 0]))
        powers = np.maximum(powers[:, ::2], 1e-12 * powers[:, 2:])
        pair = directions.transpose(0, 2, 1)[:, ::2]  # The weakest and the strongest.
        fields = pair[:, None] @ leads
        # The gradients of the logarithms of their singular values.
        growth = np.vecdot(fields[:, 1:], fields[:, :1]).mT
        inward = growth[:, 0] / powers[:, :1] - growth[:, 1] / powers[:, 1:]
        steepness = np.linalg.norm(inward, axis=1) + 1e-300
        excess = 0.5 * np.log(powers[:, 0] / powers[:, 1]) - np.log(SILENT * (1 + _EDGE / 10))
        depths, normals = self.outer.clearance(points)
        nearer = excess < depths * steepness
        return (
            np.where(nearer, excess / steepness, depths),
            np.where(nearer[:, None], -inward / steepness[:, None], normals),
        )


class DipoleSearch:
    """Finds dipoles within `region` for data that are whitened like `field`.

    `rough` is a cheaper way to the patterns of its `lattice`.
    """

    def __init__(
        self,
        field: CoilField,
        region: SearchRegion,
        origin: Array,
        rough: Callable[[Array], Array] | None = None,
    ) -> None:
        self._field, self._region, self._silent = field, region, silent_in(field)
        self.lattice = DipoleLattice(field, region, origin, _SPACING, rough)

    def best(self, data: Array, exact: bool = True) -> Located:
        """Return the dipoles for whitened `data` (n, m).

        Unless `exact`, they are only well within their errors of the best, to start another fit.
        """
        samples, nodes = self._starts(data)
        data, starts = data[samples], self.lattice.nodes[nodes]
        if samples[-1]:  # The samples of one response start at the same few nodes.
            _, firsts, which = np.unique(nodes, return_index=True, return_inverse=True)
            leads = lead_and_gradient(self._field, starts[firsts])[which]
        else:
            leads = lead_and_gradient(self._field, starts)
        found = self._refine(starts, leads, samples, data, self._region, exact)
        weakest, edge = found.powers[:, 0], self._silent**2 * found.powers[:, 2]
        if exact and (on_edge := (weakest > edge) & (weakest < (1 + _EDGE) ** 2 * edge)).any():
            self._slide(found, data, np.flatnonzero(on_edge))
        if samples[-1] == len(samples) - 1:
            return Located(found.position, found.moment, found.leads)
        winners = _leaders(samples, found.chi2 * self._handicaps(found))
        return Located(found.position[winners], found.moment[winners], found.leads[winners])

    def _handicaps(self, found: _Refined) -> Array:
        """2 for a minimum that needs both the third direction and a huge moment, otherwise 1.

        In the middle of a real skull all three directions are equally faint, and a huge dipole
        there mimics several superficial ones. It must halve the residual to be believed.
        """
        is_huge = np.linalg.norm(found.moment, axis=1) > _HUGE_MOMENT
        has_third = found.powers[:, 0] > SILENT**2 * found.powers[:, 2]
        return 1.0 + (is_huge & has_third & (self._silent == SILENT))

    def _slide(self, found: _Refined, data: Array, stuck: Array) -> None:
        """Move the fits that stopped where the third direction falls silent along that edge.

        Outside a sphere chi2 jumps up there, so every free step across it fails.
        """
        region, own = _ThreeDirections(self._region, self._field), np.arange(len(stuck))
        slid = self._refine(found.position[stuck], found.leads[stuck], own, data[stuck], region)
        inside = self._region.clearance(slid.position)[0] > -1e-4
        for old, new in zip(found, slid, strict=True):
            old[stuck[inside]] = new[inside]

    def _starts(self, data: Array) -> tuple[Array, Array]:
        """The promising local maxima of the explained power: their samples and nodes."""
        explained = self.lattice.scan(data)
        samples, nodes = np.nonzero((explained >= _PROMISING * explained.max(axis=0)).T)
        heights = explained[nodes, samples]
        is_peak = heights >= explained[self.lattice.neighbours[:, nodes], samples].max(axis=0)
        order = np.lexsort((-heights[is_peak], samples[is_peak]))
        samples, nodes = samples[is_peak][order], nodes[is_peak][order]
        kept = np.arange(len(samples)) - samples.searchsorted(samples) < _STARTS
        return samples[kept], nodes[kept]

    def _refine(
        self,
        position: Array,
        leads: Array,
        samples: Array,
        data: Array,
        region: SearchRegion,
        exact: bool = True,
    ) -> _Refined:
        """Move each start's `position`, and the `leads` there, to its minimum."""
        from workbench.core.dipoles.search.kernels import advance

        count, has_rivals = len(data), samples[-1] < len(samples) - 1
        step, system, work = np.zeros((count, 3)), np.zeros((count, 3, 4)), np.empty((3, 4))
        chi2, reach, active = np.full(count, np.inf), np.zeros(count), np.arange(count)
        best = _Refined(position, np.zeros((count, 3)), leads, chi2, np.zeros((count, 3)))
        for _ in range(_MOST_STEPS):
            tangent = Tangent.of(leads, self._silent, data=data[active])
            products, better = tangent.products, np.empty(len(active), bool)
            advance(
                active, products, _LONGEST_STEP, position, step, chi2, reach, system, better, work
            )
            moved = active[better]
            best.moment[moved], best.powers[moved] = tangent.moment[better], tangent.powers[better]
            if leads is not best.leads:
                best.leads[moved] = leads if len(moved) == len(leads) else leads[better]
            near = active
            if region is self._region:
                near = active[self.lattice.outside((position + step)[active])]
            if len(near):
                step[near] = _bounded(region, position[near], system[near], reach[near])
            moving, ends = np.vecdot(step, step)[active] > _TOLERANCE**2, position + step
            if has_rivals:
                leaders = _leaders(samples, chi2)[samples[active]]
                gaps = ends[active] - position[leaders]
                moving &= (np.vecdot(gaps, gaps) > _SAME_MINIMUM**2) | (leaders == active)
            if not exact:
                moving &= (np.vecdot(step, system[:, :, 3]) > _LEAST_GAIN * chi2)[active]
            if not len(active := active[moving]):
                break
            leads = lead_and_gradient(self._field, ends[active])
        return best


def _bounded(region: SearchRegion, positions: Array, system: Array, reach: Array) -> Array:
    """A Newton step of at most `reach` that stays in the region, sliding along its boundary.

    `system` (n, 3, 4) has the curvature and the descent.
    """
    depths, normals = region.clearance(positions)
    curvature, descent = system[:, :, :3], system[:, :, 3]
    size = np.trace(curvature, axis1=1, axis2=2)[:, None, None] + 1e-300
    curvature = curvature + 1e-9 * size * np.eye(3)
    solved = np.linalg.solve(curvature, np.stack([descent, normals], axis=2))
    step, yielding = solved[..., 0], solved[..., 1]
    excess = np.maximum(np.vecdot(step, normals) - depths, 0.0)
    step -= yielding * (excess / (np.vecdot(yielding, normals) + 1e-300))[:, None]
    step *= (reach / np.maximum(np.sqrt(np.vecdot(step, step)), reach))[:, None]
    clearance, normals = region.clearance(positions + step)
    return step + normals * np.minimum(clearance, 0.0)[:, None]


def _leaders(samples: Array, chi2: Array) -> Array:
    """For each of the sorted `samples`, which of its trials has the least `chi2`."""
    order = np.lexsort((chi2, samples))
    return order[samples.searchsorted(np.arange(samples[-1] + 1))]
