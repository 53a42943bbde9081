"""Zero-phase FIR filters: Hamming-windowed sincs, applied once with the delay removed."""

import numpy as np

from workbench.core.errors import InputError
from workbench.core.filters.convolution import chained, convolved
from workbench.core.record import Array, record

# A Hamming window gives a transition this many times wider than sfreq / taps, and 53 dB of damping.
_HAMMING_WIDTH = 3.3
_LOWEST_HIGHPASS = 0.03
_NOTCH_TRANSITION = 1.0
_MOST_TAPS = 24_000


@record("filter")
class Filter:
    """A filter's pass-band edges and notch frequencies, in Hz.

    `band_before` is that of its input.
    """

    highpass: float | None = None
    lowpass: float | None = None
    notches: tuple[float, ...] = ()
    band_before: tuple[float, float] | None = None

    def check(self, sfreq: float) -> None:
        nyquist = sfreq / 2
        edges = [("high-pass", self.highpass), ("low-pass", self.lowpass)]
        for name, frequency in [*edges, *(("notch", notch) for notch in self.notches)]:
            if frequency is not None and frequency >= nyquist:
                raise InputError(
                    f"The {name} frequency {frequency:g} Hz is not below the Nyquist frequency "
                    f"of this recording, {nyquist:g} Hz. Lower it, or leave it out."
                )
            if frequency is not None and frequency < (2.0 if name == "notch" else _LOWEST_HIGHPASS):
                raise InputError(f"The {name} frequency {frequency:g} Hz is too low. Raise it.")
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise InputError(
                f"The high-pass ({self.highpass:g} Hz) must be below the low-pass "
                f"({self.lowpass:g} Hz), or nothing passes."
            )

    def taps(self, sfreq: float) -> Array:
        """Return the symmetric impulse response, of odd length.

        Each transition lies outside the pass band and is a quarter of its edge frequency wide,
        at least 2 Hz where there is room. These are mne's defaults, so results compare directly.
        A notch's transitions are 1 Hz wide: twice mne's, for a filter half as long.
        """
        passed, removed, notches = self.parts(sfreq)
        return chained(_minus(passed, removed), notches)

    def parts(self, sfreq: float) -> tuple[Array, Array, Array]:
        """Return the taps of the low-pass, of what the high-pass takes from it, and of notches."""
        self.check(sfreq)
        passed, removed, notches = np.ones(1), np.zeros(1), np.ones(1)
        if self.lowpass:
            width = min(max(self.lowpass / 4, 2.0), max(sfreq / 2 - self.lowpass, 0.1))
            passed = _sinc(self.lowpass + width / 2, width, sfreq)
        if self.highpass:
            width = min(max(self.highpass / 4, 2.0), self.highpass)
            removed = _sinc(self.highpass - width / 2, width, sfreq)
        for centre in _distinct(self.notches):
            reach = centre / 400 + _NOTCH_TRANSITION / 2
            upper = _sinc(centre + reach, _NOTCH_TRANSITION, sfreq)
            lower = _sinc(centre - reach, _NOTCH_TRANSITION, sfreq)
            notches = _minus(notches, upper - lower)
        return passed, removed, notches

    def is_slow(self, sfreq: float) -> bool:
        """Return whether the high-pass is too long to convolve with, and so is a `Trend`."""
        if not self.highpass or self.highpass > 2.0:  # Above that, its taps have another shape.
            return False
        return _HAMMING_WIDTH * sfreq / self.highpass > _MOST_TAPS


def band_through(
    band: tuple[float, float] | None, edges: Filter, sfreq: float
) -> tuple[float, float]:
    """Return what a filter leaves of a pass `band` (Hz)."""
    low, high = band or (0.0, sfreq / 2)
    return max(low, edges.highpass or low), min(high, edges.lowpass or high)


def _distinct(notches: tuple[float, ...]) -> Array:
    centres = np.unique(notches)
    if (np.diff(centres) < 2 * _NOTCH_TRANSITION + centres[1:] / 200).any():
        raise InputError("Two notch frequencies are so close that they overlap. Keep one of them.")
    return centres


def _sinc(cutoff: float, width: float, sfreq: float) -> Array:
    """A low-pass with gain 1 at 0 Hz and 1/2 at `cutoff`."""
    half = round(_HAMMING_WIDTH * sfreq / width) // 2
    shape = np.sinc(min(2 * cutoff / sfreq, 1.0) * np.arange(-half, half + 1))
    shape *= np.hamming(2 * half + 1)
    return shape / shape.sum()


def _minus(first: Array, second: Array) -> Array:
    length = max(len(first), len(second))
    return np.pad(first, (length - len(first)) // 2) - np.pad(second, (length - len(second)) // 2)


def convolve_segments(data: Array, taps: Array, chosen: Array, start: int, stop: int) -> Array:
    """Return columns `start:stop` of `data` (channels, samples), filtered.

    Only the rows in the mask `chosen` are.

    Each stretch between NaNs is filtered apart, extended at its ends by point reflection.
    """
    out = convolved(data, taps, np.flatnonzero(chosen), start, stop)
    out[~chosen] = data[~chosen, start:stop]
    whole = np.isfinite(out[:, 0])
    alike: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(chosen & ~whole):
        alike.setdefault(np.packbits(np.isfinite(data[row])).tobytes(), []).append(int(row))
    for rows in alike.values():
        out[rows] = np.nan
        for first, last in true_runs(np.isfinite(data[rows[0]])):
            begin, end = max(first, start), min(last, stop)
            if begin < end:
                out[rows, begin - start : end - start] = convolved(
                    data[rows, first:last], taps, np.arange(len(rows)), begin - first, end - first
                )
    return out


def true_runs(mask: Array) -> Array:
    """Return the start and stop (n, 2) of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
