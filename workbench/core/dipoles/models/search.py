"""The least-squares places of several dipoles whose strengths vary freely in time.

The waveforms are linear and are solved at each trial, which leaves a position and a direction for
each dipole. A lattice scan proposes one more dipole beside those present, and damped Gauss-Newton
steps move them together. Data are whitened, (samples, m).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.dipoles.search.lattice import DipoleLattice, amounts_in
from workbench.core.dipoles.search.patterns import silent_in
from workbench.core.dipoles.search.tangent import Tangent
from workbench.core.forward.conductor import CoilField, SearchRegion, lead_and_gradient

_SPACING = 0.012
_MOST_STEPS = 80
_LONGEST_STEP = 0.015
_TOLERANCE = 5e-6
_MOST_COMPONENTS = 40
# A node of whose field less than this share is new would only amplify noise.
_LEAST_NEW = 0.02
# Two huge, opposed dipoles at one place imitate many fields. While searching, the power of each
# dipole's own field costs this share, which makes such a pair dear and others hardly so.
_PENALTY = 0.01
_STARTS, _STARTS_APART = 3, 0.035
_SPLIT = 0.04
ALIKE = 0.95
"""Fields that correlate better than this cannot be told apart."""


@dataclass(frozen=True)
class Sources:
    """`positions` (k, 3) in metres and unit `directions` (k, 3), in the head frame."""

    positions: Array
    directions: Array

    @classmethod
    def none(cls) -> "Sources":
        return cls(np.zeros((0, 3)), np.zeros((0, 3)))

    def __len__(self) -> int:
        return len(self.positions)

    def __add__(self, other: "Sources") -> "Sources":
        return Sources(
            np.vstack([self.positions, other.positions]),
            np.vstack([self.directions, other.directions]),
        )

    def pick(self, rows: Array | slice | list[int]) -> "Sources":
        return Sources(self.positions[rows], self.directions[rows])


def unmixing(fields: Array) -> Array:
    """The matrix (m, k) that turns data into the strengths of `fields` (k, m)."""
    sizes = np.linalg.norm(fields, axis=1)
    return np.linalg.pinv(unit(fields), rcond=1e-8) / np.where(sizes > 0, sizes, 1.0)


def likeness(fields: Array) -> Array:
    """How well (k,) the other `fields` (k, m) together imitate each one, from 0 to 1."""
    shapes = unit(fields)
    gram = shapes @ shapes.T + 1e-12 * np.eye(len(fields))
    return np.sqrt(np.clip(1 - 1 / np.diag(np.linalg.inv(gram)), 0, 1))


def compressed(data: Array) -> Array:
    """The strongest principal components of `data`, which a model fits as it does the samples."""
    if len(data) <= _MOST_COMPONENTS:
        return data
    if len(data) < data.shape[1]:
        return np.linalg.eigh(data @ data.T)[1][:, -_MOST_COMPONENTS:].T @ data
    powers, patterns = np.linalg.eigh(data.T @ data)
    return (patterns * np.sqrt(powers.clip(0))).T[-_MOST_COMPONENTS:]


@dataclass(frozen=True)
class _ModelTrial:
    """`descent` (6k,) and `curvature` (6k, 6k) are by each dipole's position, then direction."""

    sources: Sources
    chi2: float
    descent: Array
    curvature: Array


class MultiSearch:
    def __init__(self, field: CoilField, region: SearchRegion, origin: Array) -> None:
        self.field, self.region, self.origin = field, region, origin

    @cached_property
    def lattice(self) -> DipoleLattice:
        return DipoleLattice(self.field, self.region, self.origin, _SPACING)

    def fields(self, sources: Sources) -> Array:
        """The whitened fields (k, m) at 1 A·m."""
        return np.einsum("ki,kim->km", sources.directions, self.field.lead(sources.positions))

    def residual(self, data: Array, sources: Sources) -> Array:
        if not len(sources):
            return data
        fields = self.fields(sources)
        return data - data @ unmixing(fields) @ fields

    def scan(self, data: Array, present: Sources) -> tuple[Array, Sources]:
        """The power (nodes,) that one more dipole at each node would explain, and those dipoles."""
        basis, moments = self.lattice.basis, self.lattice.moments
        amounts = amounts_in(basis, self.residual(data, present))
        if len(present):
            known = amounts_in(basis, np.linalg.qr(self.fields(present).T)[0].T)
            shares, axes = np.linalg.eigh(known @ known.mT)
            renewed = axes.mT / np.sqrt(np.maximum(1 - shares, _LEAST_NEW))[:, :, None]
            amounts, moments = renewed @ amounts, renewed @ moments
        powers, mixes = np.linalg.eigh(amounts @ amounts.mT)
        directions = unit(np.einsum("nd,ndi->ni", mixes[:, :, -1], moments))
        return powers[:, -1], Sources(self.lattice.nodes, directions)

    def extended(self, data: Array, present: Sources) -> Sources:
        """`present`, which stay in place, and the dipole that explains most of what they leave."""
        powers, candidates = self.scan(data, present)
        return self.refined(data, present + candidates.pick([int(powers.argmax())]), len(present))

    def grown(self, data: Array, present: Sources) -> Sources:
        """The best fit of one more dipole than `present`, from several starts."""
        powers, candidates = self.scan(data, present)
        trials = []
        for _ in range(_STARTS):
            start = candidates.pick([int(powers.argmax())])
            trials.append(self._descend(data, present + start, 0, _PENALTY))
            powers[
                np.linalg.norm(self.lattice.nodes - start.positions, axis=1) < _STARTS_APART
            ] = -1
        trials += [self._descend(data, each, 0, _PENALTY) for each in self._splits(data, present)]
        return self.relocated(data, min(trials, key=lambda trial: trial.chi2).sources)

    def _splits(self, data: Array, present: Sources) -> Iterator[Sources]:
        """`present` with the strongest dipole parted in two: it may lie between two sources."""
        if not len(present):
            return
        fields = self.fields(present)
        row = int(np.linalg.norm(data @ unmixing(unit(fields)), axis=0).argmax())
        for axis in np.eye(3)[:2]:
            wanted = present.positions[row] + _SPLIT * np.array([axis, -axis])
            nearest = np.linalg.norm(self.lattice.nodes - wanted[:, None], axis=2).argmin(axis=1)
            pair = Sources(self.lattice.nodes[nearest], present.directions[[row, row]])
            yield present.pick(np.arange(len(present)) != row) + pair

    def relocated(self, data: Array, sources: Sources) -> Sources:
        """Refine, and seek each dipole anew beside the others to get out of a local minimum."""
        best = self._descend(data, sources, 0, _PENALTY)
        for _ in range(2):
            before = best
            for row in range(len(sources)):
                others = best.sources.pick(np.arange(len(sources)) != row)
                powers, candidates = self.scan(data, others)
                start = candidates.pick([int(powers.argmax())])
                if np.linalg.norm(start.positions - best.sources.positions[row]) < 1.5 * _SPACING:
                    continue
                starts = others.pick(slice(row)) + start + others.pick(slice(row, None))
                trial = self._descend(data, starts, 0, _PENALTY)
                if trial.chi2 < 0.999 * best.chi2:
                    best = trial
            if best is before:
                break
        unbiased = self.refined(data, best.sources)
        return unbiased if likeness(self.fields(unbiased)).max() <= ALIKE else best.sources

    def refined(
        self, data: Array, sources: Sources, held: int = 0, steps: int = _MOST_STEPS
    ) -> Sources:
        """The nearest least-squares minimum, with the first `held` dipoles kept as they are."""
        return self._descend(data, sources, held, 1e-10, steps).sources

    def _descend(
        self, data: Array, sources: Sources, held: int, penalty: float, steps: int = _MOST_STEPS
    ) -> _ModelTrial:
        best, damping = self._evaluate(data, sources, held, penalty), 1e-3
        for _ in range(steps):
            step = self._step(best, held, damping)
            positions = best.sources.positions + step[:, :3]
            clearance, normals = self.region.clearance(positions[held:])
            positions[held:] += normals * np.minimum(clearance, 0.0)[:, None]
            moved = Sources(positions, best.sources.directions + step[:, 3:])
            trial = self._evaluate(data, moved, held, penalty)
            if trial.chi2 <= best.chi2:
                best, damping = trial, max(damping / 5, 1e-9)
            else:
                damping *= 8
            if np.abs(step[:, :3]).max() < _TOLERANCE and np.abs(step[:, 3:]).max() < 1e-3:
                break
        return best

    def _evaluate(self, data: Array, sources: Sources, held: int, penalty: float) -> _ModelTrial:
        leads, silent = lead_and_gradient(self.field, sources.positions), silent_in(self.field)
        lead, axes = leads[:, 0], Tangent.of(leads, silent).axes
        heard = axes.mT @ axes
        directions = unit(np.einsum("kij,kj->ki", heard, sources.directions))
        directions[:held] = sources.directions[:held]
        fields = np.einsum("ki,kim->km", directions, lead)
        sizes, shapes = np.linalg.norm(fields, axis=1)[:, None, None] + 1e-300, unit(fields)
        inverse = np.linalg.solve(shapes @ shapes.T + penalty * np.eye(len(shapes)), shapes).T
        strengths = data @ inverse
        residual = data - strengths @ shapes
        turns = (heard - directions[:, :, None] * directions[:, None]) @ lead
        slopes = Tangent.of(leads, silent, directions).slopes()[:, :3]
        changes = np.concatenate([slopes, turns], axis=1) / sizes
        changes -= (changes @ shapes[:, :, None]) * shapes[:, None]
        changes = changes.reshape(-1, lead.shape[2])
        lasting = changes - changes @ inverse @ shapes  # The waveforms would undo the rest.
        each = np.repeat(strengths, 6, axis=1)
        return _ModelTrial(
            Sources(sources.positions, directions),
            float((residual**2).sum() + penalty * (strengths**2).sum()),
            np.vecdot(each.T @ residual, changes),
            (lasting @ changes.T) * (each.T @ each),
        )

    def _step(self, trial: _ModelTrial, held: int, damping: float) -> Array:
        """A damped step (k, 6) that slides along the boundary where a dipole presses on it."""
        count, free = len(trial.sources), slice(6 * held, None)
        sizes = np.repeat(np.diag(trial.curvature).reshape(-1, 3).mean(axis=1), 3)
        curvature = trial.curvature + np.diag(damping * sizes + 1e-300)
        clearance, normals = self.region.clearance(trial.sources.positions)
        pressing = (clearance < 1e-5) & (
            np.vecdot(trial.descent.reshape(-1, 6)[:, :3], normals) > 0
        )
        for row in np.flatnonzero(pressing):
            place = slice(6 * row, 6 * row + 3)
            curvature[place, place] += 1e6 * sizes[6 * row] * np.outer(normals[row], normals[row])
        step = np.zeros(6 * count)
        step[free] = np.linalg.solve(curvature[free, free], trial.descent[free])
        longest = np.linalg.norm(step.reshape(count, 6)[:, :3], axis=1).max()
        return step.reshape(count, 6) * (_LONGEST_STEP / max(longest, _LONGEST_STEP))
