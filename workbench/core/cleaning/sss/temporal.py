"""The temporal extension of SSS (Taulu and Simola 2006).

A source close to the sensors fits neither expansion, so its waveform shows both in the inner
part and in the residual. The brain's shows in the inner part alone.
"""

import numpy as np
import scipy

from workbench.core.record import Array, record

# Directions with less than this share of the greatest power are rounding errors.
_ROUNDING = 1e-14
# The inner terms miss up to 0.14 of the field of a source 70 mm from the origin, and over 0.35 of
# that of a wire in the mouth or on the scalp.
_MOST_OF_A_BRAIN_SOURCE = 0.25


def _whitening(products: Array) -> Array:
    powers, directions = np.linalg.eigh(products)
    real = powers > _ROUNDING * max(powers[-1], 0.0)
    return (directions[:, real] / np.sqrt(powers[real])).T


def shared_mixtures(inside: Array, residual: Array, limit: float) -> Array:
    """The mixtures (w, r) of `residual` (r, samples) that give orthonormal waveforms, and correlate
    by at least `limit` with a mixture of the rows of `inside` (k, samples).

    The canonical correlations come from the small matrices of products, which takes a fraction
    of the work of factorising the samples themselves.
    """
    first, second = _whitening(inside @ inside.T), _whitening(residual @ residual.T)
    if not (len(first) and len(second)):
        return np.zeros((0, len(residual)))
    overlap = first @ (inside @ residual.T) @ second.T
    _, correlations, mixtures = np.linalg.svd(overlap, full_matrices=False)
    mixtures = mixtures[correlations >= limit] @ second
    waveforms = mixtures @ residual
    return _whitening(waveforms @ waveforms.T) @ mixtures if len(waveforms) else mixtures


def unlike_the_brain(inner: Array, rest: Array) -> Array:
    """Orthonormal mixtures (v, w) of w waveforms, without those whose field is a brain source's.

    `inner` (channels, w) is what the inner terms explain of their fields, and `rest` the remainder.
    A strong source leaks enough into the residual to be shared too.
    """
    directions, triangle = np.linalg.qr(np.vstack([inner, rest]))
    _, sines, mixtures = np.linalg.svd(directions[len(inner) :], full_matrices=False)
    spared = mixtures[sines < np.sin(np.arctan(_MOST_OF_A_BRAIN_SOURCE))]
    if not len(spared):
        return np.eye(len(triangle))
    return scipy.linalg.null_space(np.linalg.solve(triangle, spared.T).T).T


@record("sss-near-sources")
class NearSources:
    """What tSSS takes from each of w windows, as a filter of the g good channels.

    Window k owns the rows `bounds[k]:bounds[k + 1]` of `filters` (n, g), which give its waveforms,
    and of `patterns` (n, g), with which those appear. `fades` (w, 2) say over how many samples to
    either side of its start and its stop it gives way to its neighbour.
    """

    filters: Array
    patterns: Array
    bounds: Array
    fades: Array

    def remove(self, data: Array, start: int, windows: Array) -> None:
        """Take them from `data` (g, n), which begin at the sample `start`."""
        reaches, found = windows + self.fades * [-1, 1], []
        stop = start + data.shape[1]
        for number in np.flatnonzero((reaches[:, 0] < stop) & (reaches[:, 1] > start)):
            rows, (begin, end) = slice(*self.bounds[number : number + 2]), reaches[number]
            at, lengths = np.arange(max(begin, start), min(end, stop)), 2 * self.fades[number]
            risen = np.minimum(
                (at + 0.5 - begin) / max(lengths[0], 0.5), (end - at - 0.5) / max(lengths[1], 0.5)
            )
            part = slice(at[0] - start, at[-1] + 1 - start)
            weights = np.sin(np.pi / 2 * risen.clip(0, 1)) ** 2
            found.append((rows, part, self.filters[rows] @ data[:, part] * weights))
        for rows, part, waveforms in found:
            if len(waveforms):
                data[:, part] -= self.patterns[rows].T @ waveforms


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
