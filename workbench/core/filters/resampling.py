"""The low-pass by which samples are interpolated at another rate: a Kaiser-windowed sinc."""

import numpy as np
import scipy

from workbench.core.record import Array

PASSED = 0.4
"""The gain is 1 up to this share of the lower rate, and 0 from half of it."""
_ZEROS, _CUTOFF, _BETA = 24, 0.9, 7


def reach_of(ratio: float) -> int:
    """Return how many old samples on each side count, if the new rate is `ratio` times the old."""
    return int(_ZEROS / (_CUTOFF * min(ratio, 1.0))) + 1


def interpolation(positions: Array, ratio: float) -> tuple[Array, Array]:
    """Return the old samples (n, taps) that make the values at `positions` (n,), and their weights.

    Positions count in old samples.
    """
    reach = reach_of(ratio)
    taps = np.rint(positions).astype(int)[:, None] + np.arange(-reach, reach + 1)
    distance = taps - positions[:, None]
    window = scipy.special.i0(_BETA * np.sqrt((1 - (distance / (reach + 1)) ** 2).clip(0)))
    weights = np.sinc(_CUTOFF * min(ratio, 1.0) * distance) * window
    return taps, weights / weights.sum(axis=1, keepdims=True)


def band_after(band: tuple[float, float] | None, old: float, new: float) -> tuple[float, float]:
    """Return what is left of a pass band (Hz) after going from the rate `old` to `new`."""
    low, high = band or (0.0, old / 2)
    return low, min(high, PASSED * min(old, new))
