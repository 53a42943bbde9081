"""Power and phase measures at every source, from wavelet coefficients in the white sensor space.

Coefficients are real arrays (rank, 2, trials, points): real and imaginary parts, at some points of
the time-frequency plane. A kernel is real, so it meets them in one real matrix product. Only a few
sources' trials exist at any moment. After Lin and others (2004), eqs. 8 to 10.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from workbench.core.data import Array
from workbench.core.feedback import tracked

Measure = Literal["power", "evoked", "induced", "dspm", "plf", "plv", "imaginary", "wpli"]
POWER_MEASURES = ("power", "evoked", "induced", "dspm")
SEED_MEASURES = ("plv", "imaginary", "wpli")

_VALUES_AT_ONCE, _CACHED_VALUES = 4_000_000, 100_000
_TINY = np.float32(1e-30)
# Phase lags below this (radians) are single precision's rounding, as the seed's with itself is.
_NO_LAG = 1e-4


def part_of(coefficients: Array, measure: str) -> Array:
    """What `measure` looks at: the trials' mean, the trials less their mean, or the trials."""
    if measure not in ("evoked", "induced"):
        return coefficients
    mean = coefficients.mean(axis=2, keepdims=True)
    return mean if measure == "evoked" else coefficients - mean


def covariance_of(coefficients: Array, weights: Array) -> Array:
    """The real part (rank, rank) of the second moments: over trials, and points by `weights`."""
    scaled = coefficients * np.sqrt(weights / coefficients.shape[2]).astype(np.float32)
    flat = scaled.reshape(len(scaled), -1)
    return flat @ flat.T


def source_covariances(kernel: Array, covariance: Array) -> Array:
    """K C Kᵀ (sources, k, k) for each source's own rows of `kernel` (sources, k, rank)."""
    product = (kernel.reshape(-1, len(covariance)) @ covariance).reshape(kernel.shape)
    return np.einsum("nir,njr->nij", product, kernel).astype(float)


def mean_power(kernel: Array, covariance: Array) -> Array:
    """The power (sources,), summed over the orientations, of data with that `covariance`."""
    return np.maximum(np.einsum("nii->n", source_covariances(kernel, covariance)), 0)


def along_strongest(kernel: Array, covariance: Array) -> Array:
    """The kernel (sources, 1, rank) of the orientation in which each source has the most power.

    Turning a trial's phase leaves the real covariance as it is, so this choice favours no phase.
    """
    if kernel.shape[1] == 1:
        return kernel
    directions = np.linalg.eigh(source_covariances(kernel, covariance))[1][:, None, :, -1]
    return directions.astype(np.float32) @ kernel


def _moments(kernel: Array, coefficients: Array) -> Iterator[tuple[slice, Array]]:
    """Some sources at a time, with their coefficients (sources, k, 2, trials, points)."""
    flat = coefficients.reshape(len(coefficients), -1)
    count = max(_VALUES_AT_ONCE // (kernel.shape[1] * flat.shape[1]), 32)
    for first in tracked(range(0, len(kernel), count)):
        rows = kernel[first : first + count]
        product = rows.reshape(-1, len(flat)) @ flat
        yield (
            slice(first, first + len(rows)),
            product.reshape(*rows.shape[:2], *coefficients.shape[1:]),
        )


def power_at(kernel: Array, coefficients: Array) -> Array:
    """The power (sources, points), summed over the orientations and averaged over the trials."""
    power = np.empty((len(kernel), coefficients.shape[3]), np.float32)
    for rows, moments in _moments(kernel, coefficients):
        flat = moments.reshape(len(moments), -1, moments.shape[-1])
        power[rows] = np.einsum("njp,njp->np", flat, flat)
    return power / coefficients.shape[2]


def locking_at(
    kernel: Array,
    coefficients: Array,
    measure: str,
    seed: int | None = None,
    onto: Array | None = None,
) -> Array:
    """A phase measure (sources, points), from 0 to 1, through a `kernel` (sources, 1, rank).

    `seed` is a source's row. With `onto` (points, samples) the sources' coefficients are first
    interpolated, and the result is (sources, samples).
    """

    def finer(moments: Array) -> Array:
        if onto is None:
            return moments
        return (moments.reshape(-1, len(onto)) @ onto).reshape(*moments.shape[:-1], -1)

    reference = None if seed is None else finer(np.tensordot(kernel[seed, 0], coefficients, 1))
    if reference is not None and measure == "plv":
        reference = reference / np.sqrt((reference**2).sum(axis=0) + _TINY)
    samples = coefficients.shape[3] if onto is None else onto.shape[1]
    count = max(_CACHED_VALUES // (coefficients.shape[2] * samples), 1)
    values = np.empty((len(kernel), samples), np.float32)
    for rows, moments in _moments(kernel, coefficients):
        for first in range(0, len(moments), count):
            some = slice(first, first + count)
            values[rows][some] = _locking(finer(moments[some, 0]), reference, measure)
    return np.minimum(values, 1, out=values)


def _locking(moments: Array, seed: Array | None, measure: str) -> Array:
    """Of `moments` (sources, 2, trials, samples) to the stimulus, or `seed` (2, trials, samples).

    Only sizes are given: a source's direction is known up to its sign, and so is a lag's.
    """
    squares = np.einsum("ncts,ncts->nts", moments, moments)
    if measure in ("plf", "plv"):
        squares += _TINY
        inverse = np.reciprocal(np.sqrt(squares, out=squares), out=squares)
        if seed is None:
            real, imaginary = np.einsum("ncts,nts->cns", moments, inverse)
        else:
            unit = moments * inverse[:, None]
            real = np.einsum("ncts,cts->ns", unit, seed)
            imaginary = np.einsum("ncts,cts->ns", unit, np.stack([-seed[1], seed[0]]))
        return np.hypot(real, imaginary) / moments.shape[2]
    assert seed is not None
    lagged = moments[:, 1] * seed[0] - moments[:, 0] * seed[1]
    both = np.sqrt(squares.sum(axis=1)) * np.sqrt((seed**2).sum(axis=(0, 1)))
    whole = both if measure == "imaginary" else np.abs(lagged).sum(axis=1)
    return np.abs(lagged.sum(axis=1)) / np.where(whole > _NO_LAG * both, whole, np.inf)
