"""Corrections for multiple comparisons."""

import numpy as np

from workbench.core.record import Array


def false_discovery(p: Array) -> Array:
    """Return the adjusted p-values of Benjamini and Hochberg (1995), in the shape of `p`.

    NaN marks what was not tested: it does not count, and stays NaN.
    """
    tested = ~np.isnan(p)
    order = np.argsort(p[tested])
    raised = p[tested][order] * len(order) / np.arange(1, len(order) + 1)
    adjusted, result = np.empty(len(order)), np.full(p.shape, np.nan)
    adjusted[order] = np.minimum.accumulate(raised[::-1])[::-1]
    result[tested] = adjusted
    return result


def by_maximum(statistics: Array, maxima: Array) -> Array:
    """Return family-wise p-values, given the largest statistic of each permutation (permutations,).

    The data count as one more permutation, so that no p is 0 (Nichols and Holmes 2002).
    """
    reached = len(maxima) - np.searchsorted(np.sort(maxima), statistics)
    return np.where(np.isnan(statistics), np.nan, (reached + 1) / (len(maxima) + 1))


def bonferroni(p: Array) -> Array:
    """Return family-wise p-values that need no permutations. NaN marks what was not tested."""
    return np.minimum(p * np.count_nonzero(~np.isnan(p)), 1)
