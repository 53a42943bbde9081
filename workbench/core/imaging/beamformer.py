"""Minimum-variance spatial filters, from a covariance (LCMV) or a band's cross-spectra (DICS)."""

from typing import NamedTuple

import numpy as np

from workbench.core.data import Array
from workbench.core.errors import InputError
from workbench.core.feedback import note, progress, warn
from workbench.core.imaging.problem import ImagingProblem
from workbench.core.noise.whitening import numerical_rank
from workbench.core.record import record

_SOURCES_AT_ONCE = 512
# Fewer dimensions than this are a few sources without noise, not what a cleaning has left.
_LEAST_CLEANED_RANK = 30
_LEAST_LOADING = 0.05
# Less loading is sharper, but may cancel a source and with it its coherence.
_LOADINGS, _KEPT = (_LEAST_LOADING, 0.5, 5.0), 0.8
# So many leading patterns are searched for sources, which must lie this far within them.
_LEADING, _DIPOLAR = 6, 0.8


@record("spatial-filters")
class SpatialFilters:
    """One output for each source: `weights` (sources, rank) times the problem's white data.

    The weights have unit length, so noise comes out with unit variance. A current of 1 A·m along
    the source's direction in `directions` (sources, 3; head frame) comes out as `gains` (sources,).
    Both are 0 for a source that no sensor sees. `spectrum` holds the falling eigenvalues of the
    covariance that were used, and `floor` is what was added to each.
    """

    weights: Array
    directions: Array
    gains: Array
    spectrum: Array
    floor: float


def spatial_filters(
    problem: ImagingProblem,
    covariance: Array,
    samples: float,
    loading: float | None = _LEAST_LOADING,
    normal: bool = False,
    towards: Array | None = None,
) -> SpatialFilters:
    """Return the filters that pass each source with the least output (Van Veen and others 1997).

    `covariance` (rank, rank) is real, of the white data, and rests on `samples` independent ones.
    Its diagonal is raised by `loading` times its mean; with None, by what keeps its strongest
    source from being cancelled. Each source lies along the cortex's `normal` or turns to the most
    power over noise (Sekihara and others 2004): for MEG alone, within the plane that it sees. Given
    the white data's covariances `towards` (rank, m) with other signals, it turns to the largest
    share of its power that those explain, and None is the least loading that nearly keeps the
    highest such share.
    """
    spectrum, patterns = _eigenspace(covariance, samples)
    if loading is None and towards is None:
        loading = _needed_loading(problem, spectrum / spectrum.mean(), patterns)
    if loading is not None:
        return _filters(problem, spectrum, patterns, loading, normal, towards)
    tried = [_filters(problem, spectrum, patterns, each, normal, towards) for each in _LOADINGS]
    peaks = []
    for weights in (each.weights for each in tried):
        powers = np.vecdot(weights @ covariance, weights)
        peaks.append(
            (((weights @ towards) ** 2).sum(axis=1)[powers > 0] / powers[powers > 0]).max()
        )
    return next(f for f, peak in zip(tried, peaks, strict=True) if peak >= _KEPT * max(peaks))


def _filters(
    problem: ImagingProblem,
    spectrum: Array,
    patterns: Array,
    loading: float,
    normal: bool,
    towards: Array | None,
) -> SpatialFilters:
    forward, scale = problem.forward, spectrum / spectrum.mean()
    floor = loading * float(spectrum.mean())
    # In the covariance's eigenvectors, its inverse is a division.
    turn = np.zeros((forward.gain.shape[2], len(spectrum)))
    turn[problem.columns] = problem.whitener.T @ patterns
    normals = forward.normals if normal or forward.fixed else None
    gain = forward.gain if normals is None else forward.normal_gain()[:, None]
    shared = None if towards is None else patterns.T @ towards
    weights = np.empty((len(gain), problem.rank))
    directions, gains = np.empty((len(gain), 3)), np.empty(len(gain))
    for first in range(0, len(gain), _SOURCES_AT_ONCE):
        progress(first / len(gain))
        part = slice(first, first + _SOURCES_AT_ONCE)
        lead = (gain[part].reshape(-1, len(turn)) @ turn).reshape(-1, gain.shape[1], len(scale))
        if normals is None:
            directions[part] = _best_directions(lead, problem.axes, scale, loading, shared)
            lead = directions[part, None] @ lead
        else:
            directions[part] = normals[part]
        rows = _unit(lead[:, 0] / (scale + loading))
        weights[part], gains[part] = rows @ patterns.T, np.vecdot(rows, lead[:, 0])
    if not gains.any():
        raise InputError("These channels see none of the sources. Check the forward model.")
    return SpatialFilters(weights, directions, gains, spectrum, floor)


class VectorFilters(NamedTuple):
    """Each source's outputs are `weights` (sources, axes, m) times `sphering` (m, rank) times the
    white data. They are uncorrelated and of unit variance. `gains` (sources, axes, 3) are the
    outputs for 1 A·m along the head frame's axes."""

    sphering: Array
    weights: Array
    gains: Array


def vector_filters(
    problem: ImagingProblem, covariance: Array, samples: float, loading: float
) -> VectorFilters:
    """Return minimum-variance filters for all the directions of each source that are seen.

    They serve where the direction is that of rare events, which the `covariance` does not tell.
    `samples` is as for `spatial_filters`. `loading` is a share of the median eigenvalue, which
    mains and other strong interference do not raise.
    """
    spectrum, patterns = _eigenspace(covariance, samples)
    raised = spectrum + loading * np.median(spectrum)
    sphering, gain = (patterns / np.sqrt(raised)).T, problem.forward.gain
    turn = np.zeros((gain.shape[2], len(spectrum)))
    turn[problem.columns] = (sphering @ problem.whitener).T
    weights = np.empty((len(gain), problem.axes, len(spectrum)), np.float32)
    gains = np.empty((len(gain), problem.axes, 3))
    for first in range(0, len(gain), _SOURCES_AT_ONCE):
        progress(first / len(gain))
        part = slice(first, first + _SOURCES_AT_ONCE)
        lead = (gain[part].reshape(-1, len(turn)) @ turn).reshape(-1, 3, len(spectrum))
        seen = np.linalg.eigh(lead @ lead.mT)[1][..., -problem.axes :].mT @ lead
        sizes, axes = np.linalg.eigh((seen * (spectrum / raised)) @ seen.mT)
        axes = axes / np.sqrt(np.where(sizes > 1e-9 * sizes[:, -1:], sizes, np.inf))[:, None]
        weights[part] = axes.mT @ seen
        gains[part] = weights[part] @ lead.mT
    return VectorFilters(sphering, weights, gains)


def _needed_loading(problem: ImagingProblem, spectrum: Array, patterns: Array) -> float:
    """For a falling `spectrum` whose mean is 1, and its `patterns` (rank, m).

    No lead field is exact. If the best one explains the share f of a source of power P, its filter
    cancels that source, unless the loading is about P·√(1 - f): then half of the power passes.
    Interference that fits no source asks for no loading, and stays suppressed.
    """
    count = min(_LEADING, len(spectrum) // 10, int((spectrum > 3 * np.median(spectrum)).sum()))
    if not count:
        return _LEAST_LOADING
    gain, found = problem.forward.gain, []
    turn = np.zeros((gain.shape[2], len(spectrum)))
    turn[problem.columns] = problem.whitener.T @ patterns
    for first in range(0, len(gain), _SOURCES_AT_ONCE):
        progress(0)
        part = gain[first : first + _SOURCES_AT_ONCE]
        lead = (part.reshape(-1, len(turn)) @ turn).reshape(*part.shape[:2], -1)
        sizes, axes = np.linalg.eigh(lead @ lead.mT)
        axes = axes / np.sqrt(np.where(sizes > 1e-9 * sizes[:, -1:], sizes, np.inf))[:, None]
        within = axes[..., -problem.axes :].mT @ lead[..., :count]
        best = np.linalg.eigh(within @ within.mT)[1][..., -1:]
        found.append((best.mT @ within)[:, 0] ** 2)
    shares = np.vstack(found)
    shares = shares[shares.sum(axis=1) > _DIPOLAR]
    if not len(shares):
        return _LEAST_LOADING
    fits = shares.sum(axis=1)
    powers = fits / (shares @ (1 / spectrum[:count]))
    fit = min(fits[powers > powers.max() / 2].max(), 1.0)
    return max(float(powers.max() * np.sqrt(1 - fit)), _LEAST_LOADING)


def _eigenspace(covariance: Array, samples: float) -> tuple[Array, Array]:
    size = len(covariance)
    if not np.trace(covariance) > 0:
        raise InputError("The channels are flat here. Choose another span or band.")
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    rank = numerical_rank(values)
    if _LEAST_CLEANED_RANK <= rank < min(size, samples / 2):
        # Filters would hide in the empty directions, where a lead field is but no data are.
        note(
            f"The data fill only {rank} of their {size} dimensions, as after a cleaning that they "
            "do not record. The beamformer keeps to those."
        )
        return values[:rank], vectors[:, :rank]
    if samples < size:
        warn(
            f"The beamformer rests on about {samples:.0f} independent samples for "
            f"{size} dimensions. Use more data or a wider band."
        )
    return values, vectors


def _best_directions(
    lead: Array, seen: int, spectrum: Array, loading: float, shared: Array | None
) -> Array:
    """Unit vectors (n, 3), from a generalised eigenproblem in the `seen` strongest directions."""
    visible = np.linalg.eigh(lead @ lead.mT)[1][..., -seen:]
    filters = (visible.mT @ lead) / (spectrum + loading)
    wanted = (filters * spectrum) @ filters.mT
    if shared is None:
        unwanted = filters @ filters.mT
    else:
        explained = (filters.reshape(-1, len(shared)) @ shared).reshape(len(lead), seen, -1)
        wanted, unwanted = explained @ explained.mT, wanted
    sizes, axes = np.linalg.eigh(unwanted)
    axes = axes / np.sqrt(np.where(sizes > 1e-9 * sizes[:, -1:], sizes, np.inf))[:, None]
    best = np.linalg.eigh(axes.mT @ wanted @ axes)[1][..., -1:]
    directions = _unit((visible @ axes @ best)[..., 0])
    # The data leave the sign open; the largest component is made positive.
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], 1)
    return directions * np.sign(largest)


def _unit(rows: Array) -> Array:
    lengths = np.sqrt(np.vecdot(rows, rows))[:, None]
    return rows / np.where(lengths > 0, lengths, np.inf)
