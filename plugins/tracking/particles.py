"""The particle filter (Parkkonen 2009, section 4.2), with the moments integrated out."""

from dataclasses import dataclass

import numpy as np

from workbench import api

from .grid import STEP_VARIANCE, Grid

_TRIED_BIRTHS = 0.2
_BLIND_BIRTHS = 0.1
_BROAD_CONTRAST = 12.0


@dataclass(frozen=True)
class Dynamics:
    """The chances, in one sample, of a `birth`, and of each dipole's `death` and `move`."""

    birth: float
    death: float
    move: float

    @classmethod
    def of(cls, sfreq: float, rate: float, lifetime: float, drift: float) -> "Dynamics":
        """From births a second, the mean lifetime (s), and the drift in 100 ms, in spacings."""
        birth, death = -np.expm1(-np.array([rate, 1 / lifetime]) / sfreq)
        move = drift**2 / STEP_VARIANCE / (0.1 * sfreq)
        return cls(min(birth, 0.5), min(death, 0.5), min(move, 0.9))


def amplitude_variance(sample: api.Array) -> float:
    """The prior variance of a pattern's amplitude: any one dipole could make the whole `sample`.

    That suits sources of any strength, and favours no depth. It is never less than noise gives.
    """
    return max(float(sample @ sample), len(sample)) / 2


class ParticleFilter:
    """`count` weighted sets of up to `most` nodes of `grid`, at first empty.

    Each sample counts as 1/`memory` of an independent one.
    """

    def __init__(
        self, grid: Grid, dynamics: Dynamics, count: int, most: int, memory: float, seed: int
    ) -> None:
        self._grid, self._dynamics, self._memory = grid, dynamics, memory
        self._random = np.random.default_rng(seed)
        self.particles = np.full((count, most), -1, np.int32)
        self.weights = np.full(count, 1 / count)

    def update(self, sample: api.Array) -> None:
        """Take in the next `sample` (m,), whose noise is white with unit variance."""
        from .likelihood_kernels import log_likelihoods

        proposal = self._birth_proposal(sample)
        logs = self._resample()
        self._age()
        logs += self._give_birth(proposal)
        fits = log_likelihoods(
            self._grid.patterns,
            self.particles,
            sample.astype(np.float32),
            amplitude_variance(sample),
        )
        self.weights = _normalised(logs + fits / self._memory)

    def orders(self) -> api.Array:
        """The probability (most + 1,) of each number of dipoles."""
        counts = np.count_nonzero(self.particles >= 0, axis=1)
        return np.bincount(counts, self.weights, self.particles.shape[1] + 1)

    def density(self) -> api.Array:
        """The probability hypothesis density (nodes,): the expected number of dipoles at each."""
        owners, slots = np.nonzero(self.particles >= 0)
        return np.bincount(self.particles[owners, slots], self.weights[owners], len(self._grid))

    def _resample(self) -> api.Array:
        """Draw by the roots of the weights, and return the logarithm of what remains of each.

        So unlikely particles live on for a while, as a weak newborn source must.
        """
        roots, count = np.sqrt(self.weights), len(self.weights)
        ends = roots.cumsum()
        marks = (np.arange(count) + self._random.random()) * (ends[-1] / count)
        drawn = np.searchsorted(ends, marks).clip(max=count - 1)
        self.particles = self.particles[drawn]
        return np.log(np.maximum(roots[drawn], np.finfo(float).tiny))

    def _age(self) -> None:
        nodes, (neighbours, chances) = (
            self.particles.ravel(),
            (self._grid.neighbours, self._dynamics),
        )
        living = np.flatnonzero(nodes >= 0)
        dying = self._random.random(len(living)) < chances.death
        moving = living[self._random.random(len(living)) < chances.move]
        ways = self._random.integers(neighbours.shape[1], size=len(moving))
        nodes[moving] = neighbours[nodes[moving], ways]
        nodes[living[dying]] = -1

    def _birth_proposal(self, sample: api.Array) -> api.Array:
        """Where to try births (nodes,): mostly where the likeliest set leaves a dipolar field."""
        best = self.particles[self.weights.argmax()]
        fields = self._grid.patterns[best[best >= 0]].reshape(-1, len(sample)).astype(float)
        ridge = np.eye(len(fields)) / amplitude_variance(sample)
        residual = sample - np.linalg.solve(fields @ fields.T + ridge, fields @ sample) @ fields
        logs = self._grid.scan(residual[None])[:, 0].astype(float) / 2
        broad = logs * (_BROAD_CONTRAST / max(logs.max(), _BROAD_CONTRAST))
        informed = (_normalised(logs / self._memory) + _normalised(broad)) / 2
        return (1 - _BLIND_BIRTHS) * informed + _BLIND_BIRTHS / len(logs)

    def _give_birth(self, proposal: api.Array) -> api.Array:
        """Returns the log-weights that make up for births being more frequent and better aimed
        than in the prior, where they fall evenly on all nodes."""
        chance, slots = self._dynamics.birth, self.particles.argmin(axis=1)
        has_room = self.particles[np.arange(len(slots)), slots] < 0
        parents = np.flatnonzero(has_room & (self._random.random(len(slots)) < _TRIED_BIRTHS))
        nodes = self._random.choice(len(proposal), len(parents), p=proposal)
        self.particles[parents, slots[parents]] = nodes
        logs = has_room * np.log((1 - chance) / (1 - _TRIED_BIRTHS))
        logs[parents] = np.log(chance / len(proposal) / (_TRIED_BIRTHS * proposal[nodes]))
        return logs


def _normalised(logs: api.Array) -> api.Array:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()
