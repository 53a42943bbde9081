"""The short-time Fourier transform, at any frequencies and centred on every sample."""

import numpy as np

from workbench.core.errors import InputError
from workbench.core.record import Array, record
from workbench.core.spectral.time_frequency.wavelets import check_frequencies, convolved


@record("short-time-fourier")
class ShortTimeFourier:
    """A Hann window of `segment` s at each of `frequencies` (Hz). It is used as `Wavelets` are."""

    frequencies: Array
    segment: float
    sfreq: float

    def __len__(self) -> int:
        return len(self.frequencies)

    @property
    def _half(self) -> int:
        return round(self.segment * self.sfreq / 2)

    @property
    def edges(self) -> Array:
        return np.full(len(self), self._half / self.sfreq)

    @property
    def description(self) -> str:
        return f"Short-time Fourier transform, Hann window of {self.segment * 1e3:g} ms"

    def check(self, n_samples: int) -> None:
        check_frequencies(self.frequencies, self.sfreq)
        if self.segment * self.sfreq > n_samples:
            raise InputError(
                f"The segment of {self.segment * 1e3:g} ms is longer than the trial's "
                f"{n_samples / self.sfreq * 1e3:.0f} ms. Shorten it, or lengthen the window."
            )
        if self.segment * (lowest := np.min(self.frequencies)) < 1:
            raise InputError(
                f"The segment of {self.segment * 1e3:g} ms holds less than a cycle of {lowest:g} "
                f"Hz. Lengthen it to {np.ceil(1e3 / lowest):g} ms, or raise the lowest frequency."
            )

    def kernel(self, index: int) -> Array:
        """One frequency's complex taps: an odd number, centred, with a squared norm of 2."""
        times = np.arange(-self._half, self._half + 1) / self.sfreq
        taps = np.hanning(len(times)) * np.exp(2j * np.pi * self.frequencies[index] * times)
        return taps * (np.sqrt(2) / np.linalg.norm(taps))

    def coefficients(self, data: Array, index: int, decimate: int = 1) -> Array:
        """`data` (..., samples) at one frequency: complex64 (..., samples[::decimate])."""
        return convolved(data, self.kernel(index), decimate)
