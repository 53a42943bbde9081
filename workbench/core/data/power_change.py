"""The fair scale of a change of power, on which halving and doubling are equally far from none.

Values stay in per cent or as ratios. Only their places on a colour bar are logarithmic.
"""

import numpy as np

from workbench.core.record import Array

PERCENT, RATIO = "%", "× baseline"
_LEAST_RATIO = 2.0**-40
_DEEPEST_ALONE = 3.0
"""Falls alone stretch a scale to so many doublings at most. Evoked power is near nothing by
chance in many places, and those would wash out every rise."""


def is_change(values: Array, unit: str, signed: bool = True) -> bool:
    """Return whether `values` in `unit` can be a power against its baseline.

    Shares in per cent are not `signed`, and a difference of two changes may pass -100%.
    """
    if unit not in (PERCENT, RATIO) or (unit == PERCENT and not signed):
        return False
    return not (np.asarray(values) < from_doublings(-np.inf, unit) - 1e-3).any()


def to_doublings(values: Array | float, unit: str) -> Array:
    """Return the binary logarithm of the ratio: -1 for -50%, 0 for no change, 1 for +100%."""
    ratios = 1 + np.asarray(values) / 100 if unit == PERCENT else np.asarray(values)
    return np.log2(np.maximum(ratios, _LEAST_RATIO))


def from_doublings(doublings: Array | float, unit: str) -> Array:
    """Return the values in `unit` that `to_doublings` takes to `doublings`."""
    ratios = np.exp2(doublings)
    return np.asarray(100 * (ratios - 1) if unit == PERCENT else ratios)


def doublings_away(values: Array, unit: str) -> Array:
    """Return how far `values` are from no change, in doublings, for choosing a scale."""
    return np.abs(np.maximum(to_doublings(values, unit), -_DEEPEST_ALONE))


def as_rises(values: Array, unit: str = PERCENT) -> Array:
    """Return `values` with each fall as the rise by the same factor: -50% gives 100%."""
    return from_doublings(doublings_away(values, unit), unit)


def fair_limits(values: Array, unit: str, percentile: float = 100) -> tuple[float, float]:
    """Return the ends, in `unit`, of a scale that covers `values` with no change in its middle.

    They are a fall and a rise by one factor, as -75% and +300% are.
    """
    sizes = doublings_away(np.asarray(values)[np.isfinite(values)], unit)
    reach = (float(np.percentile(sizes, percentile)) if sizes.size else 0.0) or 1.0
    low, high = from_doublings(np.array([-reach, reach]), unit).tolist()
    return low, high


def change_ticks(low: float, high: float, unit: str, most: float = 7) -> Array:
    """Return about `most` round values at most, in `unit`, for a bar from `low` to `high`.

    They are halvings and doublings, or on a short scale even steps in per cent.
    """
    first, last = to_doublings(np.array([low, high]), unit).tolist()
    least = (last - first) / max(most, 2)
    if max(-first, last) >= 1 and least > 0.3:
        step = float(np.ceil(least - 1e-9))
        places = np.arange(np.ceil(first / step - 1e-9), np.floor(last / step + 1e-9) + 1) * step
        return from_doublings(places, unit) + 0.0
    start, stop = from_doublings(np.array([first, last]), PERCENT).tolist()
    least = max((stop - start) / max(most, 2), 1e-9)
    power = 10.0 ** np.floor(np.log10(least))
    step = next(digit * power for digit in (1, 2, 2.5, 5, 10) if digit * power >= least)
    percents = np.arange(np.ceil(start / step - 1e-9), np.floor(stop / step + 1e-9) + 1) * step
    return percents + 0.0 if unit == PERCENT else 1 + percents / 100


def change_label(value: float, unit: str) -> str:
    """Return a value as a colour bar spells it, without the unit: −50, 0 and +100, or 0.5."""
    if unit != PERCENT:
        return f"{float(f'{value:.3g}'):g}"
    if abs(value) < 1e-9:
        return "0"
    rounded = round(value, 1) if value < -99 else round(value) if abs(value) >= 10 else value
    return f"{float(f'{rounded:.4g}' if abs(value) >= 10 else f'{value:.2g}'):+g}".replace("-", "−")
