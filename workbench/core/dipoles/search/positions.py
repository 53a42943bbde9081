"""The least-squares position of one dipole for each of many field patterns at once.

The moment is linear and is solved at each position, so the search has three dimensions
(Hämäläinen and Hari, on the equivalent current dipole). A lattice scan proposes starts, and
damped Newton steps refine all of them together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from workbench.core.data import Array
from workbench.core.dipoles.search.lattice import DipoleLattice
from workbench.core.dipoles.search.patterns import SILENT, Patterns, gram, principal, silent_in
from workbench.core.forward.conductor import CoilField, SearchRegion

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


@dataclass
class _Trial:
    """The best moments at `position` (n, 3), and how chi2 changes around there."""

    position: Array
    moment: Array
    chi2: Array
    descent: Array
    curvature: Array
    on_edge: Array


@dataclass(frozen=True)
class _ThreeDirections:
    """The part of `outer` in which no direction of the moment is silent: a `SearchRegion`."""

    outer: SearchRegion
    field: CoilField

    @property
    def bounds(self) -> Array:
        return self.outer.bounds

    def clearance(self, points: Array) -> tuple[Array, Array]:
        lead = self.field.lead(points)
        powers, directions = np.linalg.eigh(gram(lead))
        powers = np.maximum(powers[:, ::2], 1e-12 * powers[:, 2:])
        pair = directions.transpose(0, 2, 1)[:, ::2]  # The weakest and the strongest.
        slopes = self.field.slope(np.repeat(points, 2, axis=0), pair.reshape(-1, 3))
        # The gradients of the logarithms of their singular values.
        growth = np.vecdot(slopes.reshape(len(points), 2, 3, -1), (pair @ lead)[:, :, None])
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

    def best(self, data: Array, exact: bool = True) -> tuple[Array, Array]:
        """Positions (n, 3) and moments (n, 3) for whitened `data` (n, m).

        Unless `exact`, they are only well within their errors of the best, to start another fit.
        """
        samples, starts = self._starts(data)
        found = self._refine(starts, samples, data[samples], self._region, exact)
        if exact and found.on_edge.any():
            self._slide(found, data[samples])
        winners = _leaders(samples, found.chi2 * self._handicaps(found))
        return found.position[winners], found.moment[winners]

    def _handicaps(self, found: _Trial) -> Array:
        """2 for a minimum that needs both the third direction and a huge moment, otherwise 1.

        In the middle of a real skull all three directions are equally faint, and a huge dipole
        there mimics several superficial ones. It must halve the residual to be believed.
        """
        handicaps = np.ones(len(found.chi2))
        huge = np.flatnonzero(np.linalg.norm(found.moment, axis=1) > _HUGE_MOMENT)
        if len(huge) and self._silent == SILENT:
            handicaps[huge] += principal(self._field.lead(found.position[huge]))[0][:, 0].any(
                axis=1
            )
        return handicaps

    def _slide(self, found: _Trial, data: Array) -> None:
        """Move the fits that stopped where the third direction falls silent along that edge.

        Outside a sphere chi2 jumps up there, so every free step across it fails.
        """
        stuck = np.flatnonzero(found.on_edge)
        region = _ThreeDirections(self._region, self._field)
        slid = self._refine(found.position[stuck], np.arange(len(stuck)), data[stuck], region)
        inside = self._region.clearance(slid.position)[0] > -1e-4
        for name, values in vars(slid).items():
            getattr(found, name)[stuck[inside]] = values[inside]

    def _starts(self, data: Array) -> tuple[Array, Array]:
        """The promising local maxima of the explained power: their samples and positions."""
        explained = self.lattice.scan(data)
        peaks = np.where(self.lattice.is_peak(explained), explained, -1.0).T
        nodes = np.argpartition(-peaks, min(_STARTS, len(explained) - 1), axis=1)[:, :_STARTS]
        heights = np.take_along_axis(peaks, nodes, axis=1)
        samples, ranks = np.nonzero(heights >= _PROMISING * heights.max(axis=1, keepdims=True))
        return samples, self.lattice.nodes[nodes[samples, ranks]]

    def _evaluate(self, positions: Array, data: Array) -> _Trial:
        lead = self._field.lead(positions)
        patterns = Patterns.of(lead, self._silent)
        across = patterns.basis.transpose(0, 2, 1)
        amounts = data[:, None] @ across
        residual = data - (amounts @ patterns.basis)[:, 0]
        moments = (amounts @ patterns.moments)[:, 0]
        slope = patterns.slope(self._field, positions, lead, moments)
        absorbed = slope @ across  # What a change of the moment would undo.
        curvature = gram(slope) - gram(absorbed)
        descent = (slope @ residual[:, :, None])[:, :, 0]
        weakest, strongest = patterns.powers[:, 0], patterns.powers[:, 2]
        on_edge = patterns.moments[:, 0].any(axis=1)
        on_edge &= weakest < (self._silent * (1 + _EDGE)) ** 2 * strongest
        return _Trial(positions, moments, (residual**2).sum(axis=1), descent, curvature, on_edge)

    def _refine(
        self, starts: Array, samples: Array, data: Array, region: SearchRegion, exact: bool = True
    ) -> _Trial:
        best = self._evaluate(starts, data)
        reach = np.full(len(data), _LONGEST_STEP)
        active = np.arange(len(data))
        for _ in range(_MOST_STEPS):
            here = best.position[active]
            step = _step(region, here, best.descent[active], best.curvature[active], reach[active])
            length = np.linalg.norm(step, axis=1)
            leaders = _leaders(samples, best.chi2)[samples[active]]
            apart = np.linalg.norm(here + step - best.position[leaders], axis=1) > _SAME_MINIMUM
            moving = (length > _TOLERANCE) & (apart | (leaders == active))
            if not exact:
                moving &= np.vecdot(step, best.descent[active]) > _LEAST_GAIN * best.chi2[active]
            active, here, step, length = active[moving], here[moving], step[moving], length[moving]
            if not len(active):
                break
            trial = self._evaluate(here + step, data[active])
            trial.curvature = _secant(trial.curvature, step, best.descent[active] - trial.descent)
            better = trial.chi2 <= best.chi2[active]
            for name, values in vars(trial).items():
                getattr(best, name)[active[better]] = values[better]
            reach[active] = np.where(better, np.minimum(4 * length, _LONGEST_STEP), length / 4)
        return best


def _step(
    region: SearchRegion, positions: Array, descent: Array, curvature: Array, reach: Array
) -> Array:
    """A Newton step of at most `reach` that stays in the region, sliding along its boundary."""
    size = np.trace(curvature, axis1=1, axis2=2)[:, None, None] + 1e-300
    curvature = curvature + 1e-9 * size * np.eye(3)
    clearance, normals = region.clearance(positions)
    solved = np.linalg.solve(curvature, np.stack([descent, normals], axis=2))
    step, yielding = solved[..., 0], solved[..., 1]
    excess = np.maximum((step * normals).sum(axis=1) - clearance, 0.0)
    step -= yielding * (excess / ((yielding * normals).sum(axis=1) + 1e-300))[:, None]
    step *= (reach / np.maximum(np.linalg.norm(step, axis=1), reach))[:, None]
    clearance, normals = region.clearance(positions + step)
    return step + normals * np.minimum(clearance, 0.0)[:, None]


def _leaders(samples: Array, chi2: Array) -> Array:
    """For each sample, which of its trials has the least `chi2`."""
    order = np.lexsort((chi2, samples))
    return order[np.unique(samples[order], return_index=True)[1]]


def _secant(curvature: Array, step: Array, change: Array) -> Array:
    """Correct Gauss-Newton curvatures (n, 3, 3) by the gradient's `change` over the last step.

    Without this BFGS update, noisy samples converge only linearly.
    """
    expected = (curvature @ step[:, :, None])[:, :, 0]
    old, new = (expected * step).sum(axis=1), (change * step).sum(axis=1)
    usable = (new > 0.05 * old) & (old > 0) & (np.linalg.norm(step, axis=1) < 0.004)

    def outer(vectors: Array, norms: Array) -> Array:
        weights = usable / np.where(usable, norms, 1.0)
        return vectors[:, :, None] * vectors[:, None, :] * weights[:, None, None]

    return curvature - outer(expected, old) + outer(change, new)
