"""The temporal extension of SSS (Taulu and Simola 2006).

A source close to the sensors fits neither expansion, so its waveform shows both in the inner
part and in the residual. The brain's shows in the inner part alone.
"""

import numpy as np

from workbench.core.record import Array

# Directions with less than this share of the greatest power are rounding errors.
_ROUNDING = 1e-14


def _whitening(products: Array) -> Array:
    powers, directions = np.linalg.eigh(products)
    real = powers > _ROUNDING * max(powers[-1], 0.0)
    return (directions[:, real] / np.sqrt(powers[real])).T


def shared_waveforms(inside: Array, residual: Array, limit: float) -> Array:
    """Orthonormal waveforms (w, samples) of `residual` (r, samples) that correlate by at least
    `limit` with a mixture of the rows of `inside` (k, samples).

    The canonical correlations come from the small matrices of products, which takes a fraction
    of the work of factorising the samples themselves.
    """
    first, second = _whitening(inside @ inside.T), _whitening(residual @ residual.T)
    if not (len(first) and len(second)):
        return np.zeros((0, inside.shape[1]))
    overlap = first @ (inside @ residual.T) @ second.T
    _, correlations, mixtures = np.linalg.svd(overlap, full_matrices=False)
    waveforms = (mixtures[correlations >= limit] @ second) @ residual
    return _whitening(waveforms @ waveforms.T) @ waveforms if len(waveforms) else waveforms


def shortest_window(n_inside: int, n_residual: int, limit: float) -> int:
    """The fewest samples in which unrelated noise stays below the correlation `limit`.

    Among n samples, random subspaces of p and q dimensions come as close as the angle whose
    cosine is sin(asin √(p/n) + asin √(q/n)). A tenth more allows for the spread about that.
    """
    cross = 2 * np.sqrt(n_inside * n_residual * (1 - limit**2))
    return int(np.ceil(1.1 * (n_inside + n_residual + cross) / limit**2))


def windows(segments: Array, length: int) -> Array:
    """Sample ranges (n, 2) that tile `segments` (s, 2). A segment's last one takes its rest."""
    ranges = []
    for start, stop in segments:
        edges = np.append(start + length * np.arange(max((stop - start) // length, 1)), stop)
        ranges.append(np.column_stack([edges[:-1], edges[1:]]))
    return np.vstack(ranges)
