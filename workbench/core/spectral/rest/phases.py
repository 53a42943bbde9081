"""Coupling of phase between all pairs, from the Fourier coefficients of Hann segments.

PLV is that of Lachaux and others (1999), imaginary coherence that of Nolte and others (2004), and
the weighted phase lag index that of Vinck and others (2011).
"""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.errors import InputError
from workbench.core.spectral.rest.chance import Measured, with_folded_chance, with_skewed_chance
from workbench.core.spectral.rest.segments import RestSegments

_FEWEST_SEGMENTS = 10
# For so few frequencies a matrix product is quicker than an FFT.
_FEW_BINS = 40
# How the cross-spectra of a Hann segment correlate, one and two frequencies apart.
_OVERLAPS = (2 / 3) ** 2, (1 / 6) ** 2
# A lagged part below this share of two signals' amplitudes is rounding: they are one signal.
_ROUNDING = 1e-5


def coefficients_of(samples: Array, bins: Array) -> Array:
    """Return the Fourier coefficients (k, bins) of `samples` (k, n), centred and Hann-tapered."""
    length = samples.shape[1]
    if len(bins) <= _FEW_BINS:
        parts = samples @ _waves(length, tuple(bins.tolist()), samples.dtype.char)
        return parts.astype(float, copy=False).view(complex)
    centred = samples - samples.mean(axis=1, keepdims=True)
    return scipy.fft.rfft(centred * np.hanning(length))[:, bins]


@lru_cache(2)
def _waves(length: int, bins: tuple[int, ...], precision: str) -> Array:
    """What (length, 2 · bins) centres, tapers and transforms; real and imaginary by turns."""
    turns = np.outer(np.arange(length), bins) / length
    waves = np.hanning(length)[:, None] * np.exp(-2j * np.pi * turns)
    return (waves - waves.mean(axis=0)).view(float).astype(precision)


def _coefficients(
    segments: RestSegments, rows: Array, mixing: Array | None, bins: Array
) -> Iterator[Array]:
    for _, each in segments.clean(rows, mixing, partial(coefficients_of, bins=bins)):
        yield each.T
    if len(segments.used) < _FEWEST_SEGMENTS:
        raise InputError(
            f"Phases are compared over segments, of which {_FEWEST_SEGMENTS} are needed, and there "
            f"are {len(segments.used)} clean ones. Use more data, or shorter segments."
        )


def _smear(bins: Array, power: int) -> float:
    """How many times the variance of a sum over `bins` is that of independent ones."""
    near = (np.isin(bins + gap, bins).mean() * each**power for gap, each in enumerate(_OVERLAPS, 1))
    return float(1 + 2 * sum(near))


def phase_locking_value(
    segments: RestSegments, rows: Array, mixing: Array | None, bins: Array
) -> Measured:
    """Return the PLV (k, k) over the segments, as a mean over the frequencies `bins`."""
    width = len(rows if mixing is None else mixing)
    sums = np.zeros((len(bins), width, width), complex)
    for each in _coefficients(segments, rows, mixing, bins):
        phases = each / np.where(each != 0, np.abs(each), 1)
        for total, phase in zip(sums, phases, strict=True):
            total += np.outer(phase, phase.conj())
    count, others = len(segments.used), 1 - np.eye(width)
    values = np.abs(sums).mean(axis=0) / count
    # By chance each frequency's value has Rayleigh's law.
    variance = (1 - np.pi / 4) / count * _smear(bins, 2) / len(bins)
    means = others * np.sqrt(np.pi / 4 / count)
    return with_skewed_chance(others * (values + values.T) / 2, means, others * variance)


def lagged_coupling(
    segments: RestSegments, rows: Array, mixing: Array | None, bins: Array, measure: str
) -> Measured:
    """Return "wpli" or the size of the "imaginary" coherence (k, k), as a mean over `bins`.

    Leakage has no lag, so without coupling each segment's imaginary cross-spectrum is as likely to
    have one sign as the other. That gives the chance of each pair, whatever leaks into it.
    """
    from workbench.core.spectral.rest.kernels import add_lagged

    width = len(rows if mixing is None else mixing)
    sums, power = np.zeros((3, len(bins), width, width)), np.zeros((len(bins), width))
    for each in _coefficients(segments, rows, mixing, bins):
        add_lagged(each.real.copy(), each.imag.copy(), sums)
        power += each.real**2 + each.imag**2
    values, spread, variances = np.zeros((3, width, width))
    for plain, sizes, squares, own in zip(*sums, power, strict=True):
        amplitudes = np.sqrt(np.outer(own, own))
        whole = sizes if measure == "wpli" else amplitudes
        whole = np.where(sizes > _ROUNDING * amplitudes, whole, np.inf) * len(bins)
        values += (np.abs(plain) if measure == "wpli" else plain) / whole
        spread += np.sqrt(squares) / whole
        variances += squares / whole**2
    values, spread, variances = (each + each.T for each in (np.abs(values), spread, variances))
    if measure == "wpli":
        folded = (1 - 2 / np.pi) * variances * _smear(bins, 2)
        return with_skewed_chance(values, np.sqrt(2 / np.pi) * spread, folded)
    return with_folded_chance(values, np.sqrt(variances * _smear(bins, 1)))
