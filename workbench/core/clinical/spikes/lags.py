"""Which cluster leads which, in the spikes that they share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array

_SIGNIFICANCE = 0.05
# Peaks that are closer than this (s) count as simultaneous.
_LEAST_LAG = 0.002


class Lag(NamedTuple):
    """The median delay (s) of one cluster after another, over the `shared` spikes."""

    delay: float
    shared: int
    is_consistent: bool


def lag_between(first: Array, second: Array, longest: float) -> Lag | None:
    """How the peaks `second` follow the peaks `first`, in seconds. A sign test decides whether
    the order is consistent."""
    first = np.sort(first)
    beside = (np.searchsorted(first, second)[:, None] + [-1, 0]).clip(0, len(first) - 1)
    delays = second[:, None] - first[beside]
    delays = delays[np.arange(len(second)), np.abs(delays).argmin(axis=1)]
    delays = delays[np.abs(delays) <= longest]
    if not len(delays):
        return None
    delay = float(np.median(delays))
    chance = scipy.special.bdtr(np.count_nonzero(delays * delay <= 0), len(delays), 0.5) * 2
    return Lag(delay, len(delays), bool(chance < _SIGNIFICANCE and abs(delay) >= _LEAST_LAG))


def lags_among(peaks: Sequence[Array], longest: float) -> list[dict[int, Lag]]:
    """Return how each cluster's `peaks` (s) follow those of each other, by its number from 1."""
    return [
        {
            other + 1: lag
            for other in range(len(peaks))
            if other != own and (lag := lag_between(peaks[other], peaks[own], longest))
        }
        for own in range(len(peaks))
    ]


def delay_of(lags: dict[int, Lag]) -> float:
    """Return how long (s) a cluster consistently follows any other; 0 if it follows none."""
    return max([0.0, *(lag.delay for lag in lags.values() if lag.is_consistent)])


def timing(lags: dict[int, Lag]) -> str:
    """Return a cluster's `lags` in words."""
    parts = [
        (
            f"{'follows' if lag.delay > 0 else 'leads'} cluster {number} by "
            f"{abs(lag.delay) * 1e3:.0f} ms"
            if lag.is_consistent
            else f"no consistent order with cluster {number}"
        )
        + f" ({lag.shared} shared)"
        for number, lag in lags.items()
    ]
    return "; ".join(parts) or "independent"
