"""The mean power spectrum of the sources in each region, without a pass through the sources."""

import numpy as np

from workbench.core.data import Array, Regions
from workbench.core.feedback import checkpoint
from workbench.core.imaging.minimum_norm.operator import LinearOperator
from workbench.core.spectral.spectra.segments import Segments

_VALUES_HELD, _VALUES_AT_ONCE = 16_000_000, 4_000_000


def _weighted_kernel(operator: LinearOperator, rows: Array, weights: Array) -> Array:
    """The filters (rows × orientations, rank) whose squares add up to the mean power."""
    roots = operator.scale[rows] * np.sqrt(weights / weights.sum())
    return (operator.kernel[rows] * roots[:, None, None]).reshape(-1, operator.problem.rank)


def region_densities(
    operator: LinearOperator, regions: Regions, segments: Segments, count: int
) -> tuple[Array, int]:
    """Return densities (regions, count) in (A·m)²/Hz at the first `count` frequencies, summed over
    orientations, and the number of segments that missed no sample.

    With K a region's kernel and C the white data's cross-spectrum, that is the trace of KᵀK · C.
    """
    problem = operator.problem
    grams = np.empty((len(regions.items), problem.rank**2), np.float32)
    scales = np.empty(len(grams))
    for row, region in enumerate(regions.items):
        kernel = _weighted_kernel(operator, region.rows, region.weights)
        gram = (kernel.T @ kernel).ravel()
        scales[row] = gram.max() or 1.0
        grams[row] = gram / scales[row]
    power, used, whitener = np.zeros((len(grams), count)), 0, problem.whitener.astype(np.float32)
    held: list[Array] = []
    for _, samples in segments.batches(problem.rows):
        samples = samples[:, np.isfinite(samples[..., 0]).all(axis=0)]
        used += samples.shape[1]
        for spectra in segments.transforms(samples, slice(count)):
            parts = np.ascontiguousarray(spectra.transpose(0, 2, 1), np.complex64).view(np.float32)
            white = whitener @ parts.reshape(len(parts), -1)
            held.append(white.reshape(problem.rank, count, parts.shape[2]))
        if sum(each.size for each in held) > _VALUES_HELD:
            power += _traces(grams, held, count)
            held.clear()
    if held:
        power += _traces(grams, held, count)
    power[:, 1 : (segments.length + 1) // 2] *= 2
    return power * scales[:, None] / (max(used, 1) * segments.recording.sfreq), used


def _traces(grams: Array, held: list[Array], count: int) -> Array:
    """The powers (regions, count) of white coefficients, each (rank, count, parts)."""
    step, found = max(_VALUES_AT_ONCE // grams.shape[1], 1), np.empty((len(grams), count))
    for some in (slice(at, at + step) for at in range(0, count, step)):
        checkpoint()
        parts = np.concatenate([each[:, some].transpose(1, 0, 2) for each in held], axis=2)
        found[:, some] = grams @ (parts @ parts.mT).reshape(len(parts), -1).T
    return found.clip(0)
