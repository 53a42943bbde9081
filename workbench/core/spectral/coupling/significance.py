"""Whether phase locking is more than chance, or than common locking to the stimulus."""

from typing import NamedTuple

import numpy as np

from workbench.core.record import Array

_TINY = np.float32(1e-30)
# The rounding of single-precision sums: statistics that vary less than this do not vary.
_ROUNDING = 1e-5


def rayleigh(plv: Array, trials: int) -> Array:
    """The chance of such a PLV among uniform phases, by Zar's (1999) approximation.

    It tends to exp(-trials · PLV²), and holds for few trials too.
    """
    n, length = trials, trials * np.asarray(plv, float)
    return np.minimum(np.exp(np.sqrt(1 + 4 * n + 4 * (n * n - length**2)) - 1 - 2 * n), 1)


def unbiased(squared_plv: Array, trials: int) -> Array:
    """The pairwise phase consistency (Vinck and others 2010): its mean is the true PLV²."""
    return (trials * squared_plv - 1) / (trials - 1)


class Ranked(NamedTuple):
    """For each time, the data's uncorrected `p` and standard `score`; each order's `maxima`."""

    p: Array
    score: Array
    maxima: Array


class Shuffles:
    """The trials of `pairs` in `count` random orders, after the true one.

    With one condition each signal has an order of its own, which keeps the locking to the stimulus
    and breaks any other (Lachaux and others 1999); a seed alone is shuffled against the rest.
    With two, the signals stay together and the trials change conditions.
    """

    def __init__(self, pairs: Array, trials: tuple[int, ...], count: int, seed: int) -> None:
        random, plain = np.random.default_rng(seed), np.arange(sum(trials), dtype=np.int32)
        self._trials, self._plain = trials, np.tile(plain, (count + 1, 1))

        def orders() -> Array:
            return np.vstack([plain, random.permuted(self._plain[1:], axis=1)])

        if len(trials) == 2:
            self._orders = dict.fromkeys(np.unique(pairs).tolist(), orders())
        else:
            self._orders = {signal: orders() for signal in np.unique(pairs[:, 0]).tolist()}

    def ranked(self, parts: Array, pair: Array, measure: str) -> Ranked:
        """Of the coefficients' real and imaginary `parts` (signals, trials, 2, times).

        For plv and ppc they have length 1. Each time is standardised by its own shuffles, or else
        an evoked response, whose shuffles are all high, would set the threshold for every other.
        """
        values = self._statistics(parts, pair, measure)
        deviations = np.maximum(values.std(axis=0), _ROUNDING)
        scores = (values - values.mean(axis=0, dtype=float)) / deviations
        if len(self._trials) == 2:
            scores = np.abs(scores)
        slack = _ROUNDING / deviations
        reached = scores + slack >= scores[0]
        return Ranked(reached.mean(axis=0), scores[0], (scores[1:] + slack).max(axis=1))

    def _statistics(self, parts: Array, pair: Array, measure: str) -> Array:
        from workbench.core.spectral.coupling.kernels import cross_sums

        first, second = parts[pair[0]], parts[pair[1]]
        orders = [self._orders.get(int(signal), self._plain) for signal in pair]
        each = []
        for count, stop in zip(self._trials, np.cumsum(self._trials), strict=True):
            one, other = (np.ascontiguousarray(rows[:, stop - count : stop]) for rows in orders)
            imaginary, rest = cross_sums(first, second, one, other, measure == "wpli")
            if measure == "wpli":
                each.append(np.abs(imaginary) / np.maximum(rest, _TINY))
            elif measure == "imaginary":
                powers = _powers(first, one) * _powers(second, other)
                each.append(imaginary / np.sqrt(np.maximum(powers, _TINY)))
            else:
                squared = (imaginary**2 + rest**2) / count**2
                each.append(np.sqrt(squared) if measure == "plv" else unbiased(squared, count))
        return each[0] - each[1] if len(each) == 2 else np.abs(each[0])


def _powers(parts: Array, orders: Array) -> Array:
    """The sum (m, times) over the trials that each of the `orders` takes."""
    squares = (parts**2).sum(axis=1)
    if orders.shape[1] == len(parts):
        return squares.sum(axis=0)
    taken = np.zeros((len(orders), len(parts)), np.float32)
    np.put_along_axis(taken, orders, 1, axis=1)
    return taken @ squares
