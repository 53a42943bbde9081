"""Corrections for multiple comparisons."""

import numpy as np
import scipy

from workbench.core.record import Array


def false_discovery(p: Array) -> Array:
    """Return the adjusted p-values of Benjamini and Hochberg (1995), in the shape of `p`.

    NaN marks what was not tested: it does not count, and stays NaN.
    """
    tested, adjusted = ~np.isnan(p), np.full(p.shape, np.nan)
    adjusted[tested] = scipy.stats.false_discovery_control(p[tested])
    return adjusted


def by_maximum(statistics: Array, maxima: Array) -> Array:
    """Return family-wise p-values, given the largest statistic of each permutation (permutations,).

    The data count as one more permutation, so that no p is 0 (Nichols and Holmes 2002).
    """
    reached = len(maxima) - np.searchsorted(np.sort(maxima), statistics)
    return np.where(np.isnan(statistics), np.nan, (reached + 1) / (len(maxima) + 1))


def bonferroni(p: Array) -> Array:
    """Return family-wise p-values that need no permutations. NaN marks what was not tested."""
    return np.minimum(p * np.count_nonzero(~np.isnan(p)), 1)
