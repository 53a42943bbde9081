"""A recording in overlapping pieces, each kept as its spectrum up to 100 Hz."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from workbench.core.data import Array, Recording

RATE = 200.0
_SECONDS, _MARGIN, _FADE = 12.0, 0.8, 0.2
_POINTS = round(RATE * _SECONDS)
_CLEAR_OF_GAPS = 0.1
_MAINS, _NOTCH = np.array([[50.0], [60.0]]), 0.7


def hat(hertz: Array, width: float | Array) -> Array:
    """The gain, at most 1, of the second derivative of a Gaussian of deviation `width` (s)."""
    square = (2 * np.pi * hertz * width) ** 2 / 2
    return square * np.exp(1 - square)


@dataclass(frozen=True)
class Piece:
    """`spectrum` (channels, bins) of the `seconds` from `start` (s), with faded ends and no mains.

    `sound` (points,) marks the times that are clear of gaps, seams, bad spans and the
    recording's ends, and `own` those among them that belong to this piece rather than to its
    neighbours.
    """

    start: float
    seconds: float
    spectrum: Array
    sound: Array
    own: Array

    @property
    def rate(self) -> float:
        """Points a second, close to `RATE`."""
        return _POINTS / self.seconds

    @property
    def hertz(self) -> Array:
        return np.arange(self.spectrum.shape[1], dtype=np.float32) / self.seconds

    def sharpened(self, width: float, step: int) -> Array:
        """Every `step`th point (channels, points / step) after the `hat` filter."""
        bins = slice(_POINTS // step // 2)
        filtered = self.spectrum[:, bins] * (hat(self.hertz[bins], width) / step)
        return scipy.fft.irfft(filtered, _POINTS // step)

    def samples(self, spectrum: Array) -> Array:
        """All points (..., points) of a `spectrum` (..., bins) made from this piece's."""
        return scipy.fft.irfft(spectrum, _POINTS)


class Pieces:
    """`groups` of a recording's channels, with its projections but without its filter."""

    def __init__(self, recording: Recording, groups: Sequence[Array]) -> None:
        self.recording, self._groups = replace(recording, filters=()), groups
        self._length = scipy.fft.next_fast_len(round(_SECONDS * recording.sfreq), real=True)
        self._margin = round(_MARGIN * recording.sfreq)
        self._step = self._length - 2 * self._margin

    def __len__(self) -> int:
        return -(-self.recording.n_samples // self._step)

    def number_at(self, time: float) -> int:
        return round(time * self.recording.sfreq) // self._step

    def read(self, number: int) -> list[Piece]:
        """One for each group, which has its own gaps."""
        start = number * self._step - self._margin
        first, last = max(start, 0), min(start + self._length, self.recording.n_samples)
        data = self.recording.read(first, last, np.concatenate(self._groups))
        ends = np.cumsum([len(rows) for rows in self._groups])
        return [self._piece(part, start, first, last) for part in np.split(data, ends[:-1])]

    def _piece(self, data: Array, start: int, first: int, last: int) -> Piece:
        recording, sfreq = self.recording, self.recording.sfreq
        data[:, _stands_still(data)] = np.nan
        good = _bridge_gaps(data) & recording.outside_bad_spans(first, last)
        for seam, _ in recording.pieces(first, last)[1:]:
            after = seam - first
            data[:, after:] -= np.diff(data[:, after - 1 : after + 1])  # The offsets jump here.
            good[after] = False
        data -= data[:, :1].copy()  # Offsets would use up single precision.
        beyond = first - start, start + self._length - last
        padded = np.pad(data.astype(np.float32), ((0, 0), beyond), "reflect")
        fade = np.hanning(2 * round(_FADE * sfreq)).astype(np.float32).reshape(2, -1)
        padded[:, : fade.shape[1]] *= fade[0]
        padded[:, -fade.shape[1] :] *= fade[1]
        spectrum = scipy.fft.rfft(padded)[:, : _POINTS // 2] * np.float32(_POINTS / self._length)
        hertz = np.arange(spectrum.shape[1]) * sfreq / self._length
        spectrum *= 1 - np.exp(-(((hertz - _MAINS) / _NOTCH) ** 4)).sum(axis=0, dtype=np.float32)
        at = np.arange(_POINTS) * self._length // _POINTS
        reach = 2 * round(_CLEAR_OF_GAPS * sfreq) + 1
        sound = scipy.ndimage.minimum_filter1d(np.pad(good, beyond), reach)[at]
        own = sound & (at >= self._margin) & (at < self._margin + self._step)
        return Piece(start / sfreq, self._length / sfreq, spectrum, sound, own)


def _stands_still(data: Array) -> Array:
    """Where (n,) no channel of `data` changes, as in a gap that a program has padded."""
    same = np.flatnonzero(data[0, 1:] == data[0, :-1]) if len(data) > 1 else np.zeros(0, int)
    for row in data[1:]:
        if not len(same := same[row[same] == row[same + 1]]):
            break
    return np.isin(np.arange(data.shape[1]), np.r_[same, same + 1])


def _bridge_gaps(data: Array) -> Array:
    """Put straight lines where `data` (channels, n) have none, and say where most had some (n,)."""
    broken = np.flatnonzero(~np.isfinite(data.sum(axis=1)))
    saved, at = np.isfinite(data[broken]), np.arange(data.shape[1])
    for row, known in zip(broken, saved, strict=True):
        data[row] = np.interp(at, at[known], data[row, known]) if known.any() else 0.0
    return (~saved).sum(axis=0) < len(data) / 2
