"""What unrelated signals give: the level that all their pairs stay under, by Bonferroni's sum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array

_RISK = 0.05


class Measured(NamedTuple):
    """The `values` (k, k) of a measure, with the `chance` and the `level` of `Connectivity`."""

    values: Array
    chance: float
    level: float


def _level(beyond: Callable[[float], Array]) -> float:
    """`beyond` gives each pair's probability of passing a value."""

    def excess(level: float) -> float:
        return float(beyond(level).sum() - _RISK)

    if excess(1) >= 0 or excess(0) <= 0:
        return 1.0
    return float(scipy.optimize.brentq(excess, 0, 1, xtol=1e-5))


def _pairs(matrix: Array) -> Array:
    return matrix[np.triu_indices(len(matrix), 1)].clip(1e-12)


def with_normal_chance(values: Array, deviations: Array, means: Array) -> Measured:
    """By chance the values are normal, with these `deviations` and `means` (k, k)."""
    spread, mean = _pairs(deviations), _pairs(means)
    level = _level(lambda value: scipy.special.ndtr((mean - value) / spread))
    return Measured(values, float(mean.mean()), level)


def with_folded_chance(values: Array, deviations: Array) -> Measured:
    """By chance the values are the sizes of normal ones about 0, with `deviations` (k, k)."""
    spread = _pairs(deviations)
    level = _level(lambda value: 2 * scipy.special.ndtr(-value / spread))
    return Measured(values, float(np.sqrt(2 / np.pi) * spread.mean()), level)


def with_skewed_chance(values: Array, means: Array, variances: Array) -> Measured:
    """By chance the values follow gamma laws of these `means` and `variances` (k, k)."""
    mean, variance = _pairs(means), _pairs(variances)
    shapes = mean**2 / variance
    level = _level(lambda value: scipy.special.gammaincc(shapes, value * mean / variance))
    return Measured(values, float(mean.mean()), level)
