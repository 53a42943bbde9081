"""The least-squares position of one dipole for each of many field patterns at once.

The moment is linear and is solved at each position, so the search has three dimensions
(Hämäläinen and Hari, on the equivalent current dipole). A lattice scan proposes starts, and
damped Newton steps refine all of them together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.core.data import Array
from workbench.core.errors import InputError
from workbench.core.forward.conductor import CoilField, SearchRegion, lattice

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
# A moment direction that is this much weaker than the strongest counts as silent, as in mne.
_SILENT = 0.2
# A fit whose weakest direction is within this share above that has stopped on the edge.
_EDGE = 0.01


@dataclass(frozen=True)
class Patterns:
    """Orthonormal field patterns `basis` (n, 3, m) at n positions, the weakest first.

    `moments` (n, 3, 3) has the moment that gives each. Silent directions are rows of zeros.
    `powers` (n, 3) and `directions` (n, 3, 3; columns) are the lead field's principal ones.
    """

    basis: Array
    moments: Array
    powers: Array
    directions: Array

    @classmethod
    def of(cls, lead: Array) -> "Patterns":
        moments, powers, directions = _principal(lead)
        return cls(moments @ lead, moments, powers, directions)

    def slope(self, field: CoilField, positions: Array, lead: Array, moments: Array) -> Array:
        """The derivative (n, 3, m) by position of the field of `moments` that avoid the silent
        direction.

        That direction turns as the dipole moves, and the moment has to turn with it. In a sphere
        this changes no field; in other conductors the direction is weak but not quite silent.
        """
        slope, powers = field.slope(positions, moments), self.powers
        faint = (powers[:, 0] > 1e-12 * powers[:, 2]) & ~self.moments[:, 0].any(axis=1)
        if not faint.any():
            return slope
        # The first-order change of an eigenvector of lead @ lead.T.
        weak, strong = self.directions[faint, :, 0], self.directions[faint, :, 1:]
        gaps = np.maximum(powers[faint, 1:] - powers[faint, :1], 1e-6 * powers[faint, 2:])
        lever = np.einsum("nik,nk->ni", strong, (moments[faint, None] @ strong)[:, 0] / gaps)
        pair = np.stack([weak, lever], axis=1)
        fields = pair @ lead[faint]
        slopes = field.slope(np.repeat(positions[faint], 2, axis=0), pair.reshape(-1, 3))
        turn = np.vecdot(slopes.reshape(len(pair), 2, 3, -1), fields[:, ::-1, None]).sum(axis=1)
        slope[faint] += turn[:, :, None] * fields[:, :1]
        return slope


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
        powers, directions = np.linalg.eigh(_gram(lead))
        powers = np.maximum(powers[:, ::2], 1e-12 * powers[:, 2:])
        pair = directions.transpose(0, 2, 1)[:, ::2]  # The weakest and the strongest.
        slopes = self.field.slope(np.repeat(points, 2, axis=0), pair.reshape(-1, 3))
        # The gradients of the logarithms of their singular values.
        growth = np.vecdot(slopes.reshape(len(points), 2, 3, -1), (pair @ lead)[:, :, None])
        inward = growth[:, 0] / powers[:, :1] - growth[:, 1] / powers[:, 1:]
        steepness = np.linalg.norm(inward, axis=1) + 1e-300
        excess = 0.5 * np.log(powers[:, 0] / powers[:, 1]) - np.log(_SILENT * (1 + _EDGE / 10))
        depths, normals = self.outer.clearance(points)
        nearer = excess < depths * steepness
        return (
            np.where(nearer, excess / steepness, depths),
            np.where(nearer[:, None], -inward / steepness[:, None], normals),
        )


class DipoleSearch:
    """Finds dipoles within `region` for data that are whitened like `field`.

    `rough` is a cheaper way to the `Patterns.basis` of the scan, less its silent direction.
    """

    def __init__(
        self,
        field: CoilField,
        region: SearchRegion,
        origin: Array,
        rough: Callable[[Array], Array] | None = None,
    ) -> None:
        self._field, self._region, self._rough = field, region, rough
        # Half a step off the origin, where a sphere has no field.
        self.nodes = lattice(region, origin + _SPACING / 2, _SPACING, margin=0.002)
        if not len(self.nodes):
            raise InputError("The head model leaves no room for a source. Check its surfaces.")

    @cached_property
    def scan_basis(self) -> Array:
        """Orthonormal patterns (nodes, 2 or 3, m) at the lattice's `nodes`, the weakest first."""
        if self._rough:
            return self._rough(self.nodes)
        lead = self._field.lead(self.nodes)
        moments = _principal(lead)[0]
        return (moments if moments[:, 0].any() else moments[:, 1:]) @ lead

    @cached_property
    def _neighbours(self) -> Array:
        """For each node, the six next to it (6, nodes), or itself where there is none."""
        cells = np.rint((self.nodes - self.nodes.min(axis=0)) / _SPACING).astype(int) + 1
        numbers = np.full(cells.max(axis=0) + 2, -1)
        numbers[tuple(cells.T)] = own = np.arange(len(cells))
        moves = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
        beside = np.array([numbers[tuple((cells + move).T)] for move in moves])
        return np.where(beside < 0, own, beside)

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
        if len(huge):
            handicaps[huge] += _principal(self._field.lead(found.position[huge]))[0][:, 0].any(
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

    def scan(self, data: Array) -> Array:
        """The power (nodes, n) of whitened `data` (n, m) that a dipole at each node explains."""
        basis = self.scan_basis
        columns = data.T.astype(basis.dtype, copy=False)
        amounts = (basis.reshape(-1, basis.shape[2]) @ columns).reshape(len(basis), -1, len(data))
        return np.einsum("nks,nks->ns", amounts, amounts, dtype=float)

    def _starts(self, data: Array) -> tuple[Array, Array]:
        """The promising local maxima of the explained power: their samples and positions."""
        explained = self.scan(data)
        peaks = np.where(explained >= explained[self._neighbours].max(axis=0), explained, -1.0).T
        nodes = np.argpartition(-peaks, min(_STARTS, len(explained) - 1), axis=1)[:, :_STARTS]
        heights = np.take_along_axis(peaks, nodes, axis=1)
        samples, ranks = np.nonzero(heights >= _PROMISING * heights.max(axis=1, keepdims=True))
        return samples, self.nodes[nodes[samples, ranks]]

    def _evaluate(self, positions: Array, data: Array) -> _Trial:
        lead = self._field.lead(positions)
        patterns = Patterns.of(lead)
        across = patterns.basis.transpose(0, 2, 1)
        amounts = data[:, None] @ across
        residual = data - (amounts @ patterns.basis)[:, 0]
        moments = (amounts @ patterns.moments)[:, 0]
        slope = patterns.slope(self._field, positions, lead, moments)
        absorbed = slope @ across  # What a change of the moment would undo.
        curvature = _gram(slope) - _gram(absorbed)
        descent = (slope @ residual[:, :, None])[:, :, 0]
        weakest, strongest = patterns.powers[:, 0], patterns.powers[:, 2]
        on_edge = patterns.moments[:, 0].any(axis=1)
        on_edge &= weakest < (_SILENT * (1 + _EDGE)) ** 2 * strongest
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


def _principal(lead: Array) -> tuple[Array, Array, Array]:
    """The `moments`, `powers` and `directions` of `Patterns`."""
    powers, directions = np.linalg.eigh(_gram(lead))
    heard = powers > powers[:, 2:] * np.array([_SILENT**2, 1e-12, 0.0])
    gains = heard / np.sqrt(np.where(heard, powers, 1.0))
    return directions.transpose(0, 2, 1) * gains[:, :, None], powers, directions


def _gram(rows: Array) -> Array:
    """The dot products (n, 3, 3) of `rows` (n, 3, m); `@` is slow for so few rows."""
    return np.vecdot(rows[:, :, None], rows[:, None])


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
