"""One channel's means over trials, without a long inverse transform for each trial.

A wavelet passes a narrow band, so its coefficients are computed on a coarse grid of times and
filled in with a cubic spline, whose own response is divided out beforehand. Moving the band to
0 Hz turns every trial by the same phase, which changes neither power nor phase locking.
"""

from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.record import Array
from workbench.core.spectral.time_frequency.stft import ShortTimeFourier
from workbench.core.spectral.time_frequency.wavelets import Wavelets

_FAINTEST = 1e-6  # Of a wavelet's peak response: about where cutting off its tails shows.
_OVERSAMPLING = 3
_DIVISIBLE = 24  # So that there are many spacings to choose from.
_LANES = 8  # Whole vectors of trials leave the kernel no slow remainder.


class _Band(NamedTuple):
    """The `bins` of a spectrum that count, lowest first, with their `gains`.

    `weights` (spacing, 4) fill in between the points of the coarse grid.
    """

    bins: Array
    gains: Array
    weights: Array


def _band(taps: Array, size: int) -> _Band:
    wrapped = np.zeros(size, complex)
    np.add.at(wrapped, (np.arange(len(taps)) - len(taps) // 2) % size, taps)
    response = scipy.fft.fft(wrapped)
    strength = np.abs(response)
    peak = int(strength.argmax())
    strong = np.flatnonzero(strength > _FAINTEST * strength[peak])
    reach = int(np.abs((strong - peak + size // 2) % size - size // 2).max())
    width = min(2 * reach + 1, size)
    offsets = np.arange(width) - width // 2
    widest = max(size // (_OVERSAMPLING * width), 1)
    spacing = next(each for each in range(widest, 0, -1) if size % each == 0)
    lags = np.arange(spacing)[:, None] - spacing * np.arange(-1, 3)
    away = np.abs(lags) / spacing
    weights = ((2 - away) ** 3 - 4 * np.maximum(1 - away, 0) ** 3) / 6
    spline = np.zeros(size)
    np.add.at(spline, lags % size, weights)
    bins = (peak + offsets) % size
    gains = response[bins] / scipy.fft.fft(spline).real[offsets]
    return _Band(bins, gains.astype(np.complex64), weights.astype(np.float32))


class TrialSums:
    """Call it with trials (trials, `n_samples`), each less its mean, from any thread."""

    def __init__(
        self, transform: Wavelets | ShortTimeFourier, n_samples: int, decimate: int
    ) -> None:
        kernels = [transform.kernel(index) for index in range(len(transform))]
        least = n_samples + max(map(len, kernels)) // 2
        self._size = _DIVISIBLE * scipy.fft.next_fast_len(-(-least // _DIVISIBLE), real=True)
        self._bands = [_band(taps, self._size) for taps in kernels]
        self._decimate = decimate
        self.shape = len(transform), -(-n_samples // decimate)

    def __call__(self, trials: Array) -> Array:
        """Total power, evoked power and the phase-locking factor: (3, frequencies, times)."""
        from workbench.core.spectral.time_frequency.kernels import gather, means

        count, scale = len(trials), float(np.abs(trials).max())
        if not 0 < scale < np.inf:  # A flat channel has no power; one with gaps has no value.
            return np.full((3, *self.shape), np.nan if scale else 0, np.float32)
        padded = np.zeros((self._size, -(-count // _LANES) * _LANES), np.float32)
        padded[: trials.shape[1], :count] = trials.T / scale
        spectra = scipy.fft.rfft(padded, axis=0)
        out = np.empty((3, *self.shape), np.float32)
        for index, band in enumerate(self._bands):
            coarse = np.zeros((self._size // len(band.weights), padded.shape[1]), np.complex64)
            gather(spectra, band.bins, band.gains, coarse)
            coarse = scipy.fft.ifft(coarse, axis=0, overwrite_x=True)
            means(coarse, band.weights, self._decimate, count, out, index)
        out[:2] *= np.float64(scale) ** 2
        return out
