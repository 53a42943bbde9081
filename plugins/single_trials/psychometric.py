"""The chance of a hit against the stimulus level, by maximum likelihood."""

from dataclasses import replace

import numpy as np

from workbench import api
from workbench.api import Array

from .records import Psychometric

_MOST_LAPSES = 0.1
# A peak must make the outcomes this much likelier (in ln) than a sigmoid, to be chosen.
_EVIDENCE_FOR_A_PEAK = 3.0


def fit_curve(
    levels: Array, hits: Array, shape: str, guess: float, logarithmic: bool
) -> Psychometric:
    """Fit the outcomes `hits` (trials,), 1 or 0, at `levels` (trials,). The floor is `guess`.

    A sigmoid's ceiling allows for lapses. A peak, as in stochastic resonance, has any height.
    """
    x = np.log(levels) if logarithmic else levels
    low, extent = float(x.min()), float(np.ptp(x))
    shapes = ("sigmoid", "peak") if shape == "auto" else (shape,)
    fits = [_fit((x - low) / extent, hits, each, guess) for each in shapes]
    curve = min(fits, key=lambda fit: fit[0] + _EVIDENCE_FOR_A_PEAK * (fit[1].shape == "peak"))[1]
    if not 0 < curve.centre < 1:
        api.warn("The psychometric curve's centre is not within the levels, so it is uncertain.")
    centre = low + curve.centre * extent
    centre = float(np.exp(centre)) if logarithmic else centre
    return replace(curve, centre=centre, width=curve.width * extent, logarithmic=logarithmic)


def _fit(x: Array, hits: Array, shape: str, guess: float) -> tuple[float, Psychometric]:
    """The negative log-likelihood and the curve, for `x` from 0 to 1."""
    from scipy.optimize import minimize

    def curve(point: Array, sign: int) -> Psychometric:
        centre, log_width, ceiling = point.tolist()
        return Psychometric(shape, centre, sign * float(np.exp(log_width)), guess, ceiling)

    def cost(point: Array, sign: int) -> float:
        chance = curve(point, sign).at(x)
        return -float(np.log(np.where(hits == 1, chance, 1 - chance) + 1e-9).sum())

    lowest = guess if shape == "peak" else 1 - _MOST_LAPSES
    bounds = [(-1, 2), (np.log(0.003), np.log(10)), (lowest, 1)]
    fits = [
        (minimize(cost, [centre, np.log(0.2), 0.95], (sign,), "L-BFGS-B", bounds=bounds), sign)
        for centre in (0.1, 0.3, 0.5, 0.7, 0.9)
        for sign in ((1,) if shape == "peak" else (1, -1))
    ]
    best, sign = min(fits, key=lambda fit: fit[0].fun)
    return float(best.fun), curve(best.x, sign)


def hit_rate(hits: Array) -> tuple[float, float, float]:
    """The share of hits among the known outcomes, and Wilson's 95% limits."""
    known, z = hits[np.isfinite(hits)], 1.959964
    if not (n := len(known)):
        return np.nan, np.nan, np.nan
    rate = float(known.mean())
    middle, half = rate + z**2 / (2 * n), z * np.sqrt(rate * (1 - rate) / n + (z / (2 * n)) ** 2)
    return rate, (middle - half) / (1 + z**2 / n), (middle + half) / (1 + z**2 / n)
