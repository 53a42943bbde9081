"""MUSIC and RAP-MUSIC: dipoles whose fields lie in the signal subspace of whitened data.

The subspace correlation is the cosine of the angle between a dipole's field and that subspace.
RAP-MUSIC projects the dipoles found so far out of both before it seeks the next.
"""

import numpy as np

from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.dipoles.models.order import FEWEST_QUIET
from workbench.core.dipoles.models.search import MultiSearch, Sources, compressed
from workbench.core.feedback import tracked

_ABOVE_NOISE = 1.5
_LEAST_VALUE = 0.02
_SAME_PEAK = 0.005


def components(data: Array) -> tuple[Array, Array]:
    """The leading singular values (n,) of `data` (samples, m), falling, and their fields (n, m)."""
    _, values, fields = np.linalg.svd(compressed(data), full_matrices=False)
    return values, fields


def signal_rank(values: Array, samples: int, quiet: Array) -> int:
    """How many singular `values` of so many `samples` exceed those of the noise in `quiet`."""
    if len(quiet) >= FEWEST_QUIET:
        noise = quiet[-max(samples, FEWEST_QUIET) :]
        level = components(noise)[0][0] * np.sqrt(max(samples / len(noise), 1))
    else:
        level = np.median(values) * _ABOVE_NOISE if len(values) > 2 else 0.0
    return int((values > max(_ABOVE_NOISE * level, _LEAST_VALUE * values[0])).sum())


def rap_music(search: MultiSearch, subspace: Array) -> tuple[Sources, Array]:
    """A dipole for each row of the orthonormal `subspace` (n, m), and their correlations (n,)."""
    sources, correlations = Sources.none(), []
    for found in tracked(range(len(subspace))):
        # Each dipole uses up a dimension; what remains of that one is only its misfit.
        left = components(search.residual(subspace, sources))[1][: len(subspace) - found]
        larger = search.extended(left, sources)
        field = search.residual(search.fields(larger)[-1:], sources)
        correlations.append(np.linalg.norm(unit(field) @ left.T))
        sources = larger
    return sources, np.array(correlations)


def music_peaks(search: MultiSearch, subspace: Array) -> tuple[Sources, Array]:
    """The highest local maxima of one scan, at most one for each row of `subspace` (n, m)."""
    powers, nodes = search.scan(subspace, Sources.none())
    tops = np.flatnonzero(search.lattice.is_peak(powers))
    peaks = Sources.none()
    for node in tracked(tops[np.argsort(-powers[tops])][: 3 * len(subspace)].tolist()):
        peak = search.refined(subspace, nodes.pick([node]))
        if (np.linalg.norm(peaks.positions - peak.positions, axis=1) > _SAME_PEAK).all():
            peaks += peak
    correlations = np.linalg.norm(unit(search.fields(peaks)) @ subspace.T, axis=1)
    best = np.argsort(-correlations)[: len(subspace)]
    return peaks.pick(best), correlations[best]
