"""Morlet wavelets, as in Lin et al. 2004 (with sigma = cycles / (2 pi f)), scaled as mne does.

Every kernel has a squared norm of 2, so that power divided by the sampling rate is a one-sided
spectral density.
"""

from functools import cached_property

import numpy as np
import scipy

from workbench.core.data import Evoked
from workbench.core.errors import InputError
from workbench.core.feedback import note
from workbench.core.record import Array, record
from workbench.core.signal.trial_sets import USUAL_WINDOW
from workbench.core.spectral.pass_band import passed

_SIGMAS = 5.0
_MOST_FREQUENCIES = 1000


@record("wavelets")
class Wavelets:
    """A wavelet for each of `frequencies` (f,) in Hz, of `cycles` (one number, or (f,))."""

    frequencies: Array
    cycles: Array | float
    sfreq: float

    def __len__(self) -> int:
        return len(self.frequencies)

    @cached_property
    def lengths(self) -> Array:
        """How long each wavelet's cycles last, (f,) in s: 2 pi standard deviations."""
        return np.asarray(self.cycles, float) / np.asarray(self.frequencies, float)

    @property
    def edges(self) -> Array:
        """How far from each end of a trial the values are distorted, (f,) in s."""
        return self.lengths / 2

    @property
    def description(self) -> str:
        first, last = np.ravel(self.cycles)[[0, -1]]
        rise = f" to {last:g}" if last != first else ""
        return f"Morlet wavelets of {first:g}{rise} cycles"

    def check(self, n_samples: int) -> None:
        """Refuse frequencies that trials of this length and sampling rate cannot give."""
        check_frequencies(self.frequencies, self.sfreq)
        duration, worst = n_samples / self.sfreq, int(self.lengths.argmax())
        if self.lengths[worst] > duration * (1 + 1e-9):
            frequency, length = self.frequencies[worst], self.lengths[worst]
            fitting = np.floor(duration * frequency * 10) / 10
            fewer = f", or use at most {fitting:g} cycles" if fitting >= 1 else ""
            raise InputError(
                f"The wavelet of {length * frequency:g} cycles at {frequency:g} Hz lasts "
                f"{length * 1e3:.0f} ms, longer than the trial's {duration * 1e3:.0f} ms. Lengthen "
                f"the window or raise the lowest frequency{fewer}."
            )

    def kernel(self, index: int) -> Array:
        """One wavelet's complex taps: an odd number, centred, with no response to a constant."""
        frequency, sigma = self.frequencies[index], self.lengths[index] / (2 * np.pi)
        half = len(np.arange(0.0, _SIGMAS * sigma, 1 / self.sfreq)) - 1
        times = np.arange(-half, half + 1) / self.sfreq
        offset = np.exp(-2 * (np.pi * frequency * sigma) ** 2)
        taps = (np.exp(2j * np.pi * frequency * times) - offset) * np.exp(
            -((times / sigma) ** 2) / 2
        )
        return taps * (np.sqrt(2) / np.linalg.norm(taps))

    def coefficients(self, data: Array, index: int, decimate: int = 1) -> Array:
        """`data` (..., samples) through one wavelet: complex64 (..., samples[::decimate]).

        Each signal's mean is removed first, or an offset would ring at the edges.
        """
        return convolved(data, self.kernel(index), decimate)


def frequencies_of(frequencies: tuple[float, float, float]) -> Array:
    """Return the frequencies (Hz) of a lowest, a highest and a step; both ends count."""
    low, high, spacing = frequencies
    if not 0 < low <= high or spacing <= 0:
        raise InputError(
            f"The frequencies {low:g} to {high:g} Hz in steps of {spacing:g} make no range. Give "
            "the lowest (above 0), the highest and a step above 0, such as 6 45 1."
        )
    if (steps := (high - low) / spacing + 1e-9) >= _MOST_FREQUENCIES:
        raise InputError(f"That is more than {_MOST_FREQUENCIES} frequencies. Take a larger step.")
    return low + spacing * np.arange(int(steps) + 1, dtype=float)


def usable_wavelets(trials: Evoked, asked: Wavelets, as_filtered: bool, may_drop: bool) -> Wavelets:
    """Return those of the `asked` wavelets that lie in the pass band, or all if `as_filtered`.

    With `may_drop`, those go too that fit the usual window but not trials between close events.
    """
    check_frequencies(each := asked.frequencies, trials.sfreq)
    kept = np.ones(len(each), bool) if as_filtered else passed(trials.sensors, each)
    fitting = kept & (asked.lengths <= len(trials.times) / trials.sfreq)
    shortened = may_drop and asked.lengths.max() <= np.ptp(USUAL_WINDOW)
    if shortened and fitting.any() and (fitting != kept).any():
        kept = fitting
        note(
            f"The trials last {np.ptp(trials.times) * 1e3:.0f} ms, which holds no wavelet below "
            f"{each[kept].min():g} Hz. For those, use fewer cycles or give a longer window."
        )
    wavelets = Wavelets(each[kept], np.asarray(asked.cycles)[kept], trials.sfreq)
    wavelets.check(len(trials.times))
    return wavelets


def check_frequencies(frequencies: Array, sfreq: float) -> None:
    if np.min(frequencies) <= 0:
        raise InputError("Frequencies must be above 0 Hz. Raise the lowest.")
    if (top := np.max(frequencies)) >= sfreq / 2:
        raise InputError(
            f"The frequency {top:g} Hz is not below the Nyquist frequency of this recording, "
            f"{sfreq / 2:g} Hz. Lower the highest frequency."
        )


def centred(data: Array) -> Array:
    """`data` (..., samples) less each signal's mean, as float32."""
    return (data - data.mean(axis=-1, keepdims=True, dtype=float)).astype(np.float32)


def response(taps: Array, n_samples: int, size: int) -> Array:
    """The spectrum (size,) of centred `taps`, less those that `n_samples` never meet."""
    middle = len(taps) // 2
    lags = np.arange(-min(middle, n_samples - 1), min(middle, n_samples - 1) + 1)
    wrapped = np.zeros(size, complex)
    wrapped[lags] = taps[middle + lags]
    return scipy.fft.fft(wrapped)


def convolved(data: Array, taps: Array, decimate: int = 1) -> Array:
    """Real `data` (..., samples), centred and padded with zeros, through complex `taps`."""
    count = data.shape[-1]
    least = count + min(len(taps) // 2, count - 1)
    short = scipy.fft.next_fast_len(-(-least // decimate), real=True)
    spectrum = scipy.fft.fft(centred(data), short * decimate)
    spectrum *= (response(taps, count, short * decimate) / decimate).astype(np.complex64)
    if decimate > 1:  # Folding the spectrum picks every so many samples, exactly.
        spectrum = spectrum.reshape(*data.shape[:-1], decimate, short).sum(axis=-2)
    return scipy.fft.ifft(spectrum, overwrite_x=True)[..., : -(-count // decimate)]
