"""A peak's course in time: when it peaks, how wide it is, and what type of discharge it is."""

import numpy as np
import scipy

from workbench.core.clinical.spikes.detection.pieces import Piece, hat
from workbench.core.data import Array
from workbench.core.data.spikes import TYPES

_SPIKE, _SHARP_WAVE, _SPIKE_AND_WAVE, _POLYSPIKE = TYPES
_WIDTHS = 0.004 * 2 ** (np.arange(20, dtype=np.float32) / 4)
_HALF_HEIGHT = 2.355 / 2**0.5  # A Gaussian's full width, over that of the hat that suits it best.
_WIDEST_SPIKE = 0.035  # At half height, which makes the conventional 70 ms at the base.
_LEAST_RETURN = 0.35
_WAVE_WIDTH, _WAVE_LAGS, _OF_SPIKE = 0.06, (0.09, 0.3), 0.35
_REPEAT_LAGS, _OF_FIRST = (0.03, 0.13), 0.5
_STANDS_OUT = 4.5
_FAST, _FAST_LAGS, _OF_FAST, _FINEST = 0.0035, (0.02, 0.1), 0.7, 0.009


class Waveform:
    """A source's unsharpened `spectrum` (bins,) in a `piece`, with an upward peak near `point`
    that a `hat` of `scale` (s) found.

    The peak is at `time` and has `width` at half height, both in s.
    """

    def __init__(self, piece: Piece, spectrum: Array, point: int, scale: float) -> None:
        self._piece, self._spectrum, self._scale = piece, spectrum, scale
        reach = round(0.8 * scale * piece.rate)
        near = point + np.arange(-reach, reach + 1)
        heights = self._sharpened(_WIDTHS[:, None])[:, near].max(axis=1)
        best = int(np.abs(_WIDTHS - scale).argmin())
        way = 1 if heights[best + 1] > heights[best] else -1
        while 0 <= best + way < len(heights) and heights[best + way] > heights[best]:
            best += way
        blur = np.exp(-((2 * np.pi * piece.hertz * min(_WIDTHS[best], scale) / 3) ** 2) / 2)
        self._wave = wave = piece.samples(spectrum * blur)
        self._top = top = near[wave[near].argmax()]
        before, at, after = wave[top - 1 : top + 2]
        shift = (after - before) / (4 * at - 2 * (before + after)) if at > max(before, after) else 0
        self.time = float(piece.start + (top + shift) / piece.rate)
        self.width = float(_HALF_HEIGHT * _WIDTHS[best])
        self._height = float(heights[best])

    def _sharpened(self, width: float | Array) -> Array:
        return self._piece.samples(self._spectrum * hat(self._piece.hertz, width))

    def _lags(self, span: tuple[float, float]) -> Array:
        return np.arange(*(round(each * self._piece.rate) for each in span))

    def _deviation(self, wave: Array) -> float:
        return 1.4826 * float(np.median(np.abs(wave[self._piece.sound])))

    @property
    def muscle(self) -> float:
        """The deviation that a burst of muscle leaves at the peak's scale, going by the activity
        at about 65 Hz beside the peak. The background alone has 1."""
        fast, lags = self._sharpened(_FAST), self._lags(_FAST_LAGS)
        power = (fast[self._top + np.array([-lags, lags])] ** 2).mean(axis=1).max()
        excess = max(power - 2 * self._deviation(fast) ** 2, 0.0)
        return float(np.sqrt(1 + excess * (_OF_FAST * _FINEST / self._scale) ** 2))

    @property
    def is_step(self) -> bool:
        """Whether it stays up on one side, as after a saccade, a pop or a jolt of the head."""
        lags = self._lags((0, min(1.5 * self.width + 0.02, 0.2)))
        drops = self._wave[self._top] - self._wave[self._top + np.array([-lags, lags])].min(axis=1)
        return bool(drops.min() < _LEAST_RETURN * drops.max())

    @property
    def type(self) -> str:
        """One of `TYPES`. Only what stands out from the background makes it a complex."""
        if self.width > _WIDEST_SPIKE:
            return _SHARP_WAVE
        if self._repeats():
            return _POLYSPIKE
        return _SPIKE_AND_WAVE if self._has_slow_wave() else _SPIKE

    def _repeats(self) -> bool:
        wave, lags = self._sharpened(self.width / _HALF_HEIGHT), self._lags(_REPEAT_LAGS)
        least = max(_OF_FIRST * self._height, _STANDS_OUT * self._deviation(wave))
        # A sharpened wave also rises between two troughs, where the wave itself is not high.
        base = np.median(self._wave[self._top + self._lags((-0.3, -0.13))])
        is_high = self._wave - base > _OF_FIRST * (self._wave[self._top] - base)
        peaks = scipy.signal.find_peaks(wave, least)[0]
        return bool(np.isin(np.abs(peaks[is_high[peaks]] - self._top), lags).any())

    def _has_slow_wave(self) -> bool:
        """The spike's own share is the same before it as after it, and so cancels."""
        wave, lags = self._sharpened(_WAVE_WIDTH), self._lags(_WAVE_LAGS)
        excess = np.abs(wave[self._top + lags] - wave[self._top - lags]).max()
        return bool(excess > max(_OF_SPIKE * self._height, _STANDS_OUT * self._deviation(wave)))
