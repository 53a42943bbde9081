"""Pulses on an analog channel, such as a photodiode's, of either sign and any height.

A first pass takes a coarse profile, which gives the drifting baseline, the noise and the height.
A second finds the pulses. Both read in blocks, and the profile has a fixed greatest size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Recording
from workbench.core.feedback import checkpoint
from workbench.core.signal.trigger_rest import Polarity

_BIN, _FEWEST_IN_BIN, _MOST_BINS = 0.02, 16, 200_000
_EDGE_BINS = 5  # An edge does much of its rise within so many bins, and a drift does not.
_SMOOTHING = 0.009
_FLICKER = 0.018  # A screen at 60 Hz is dark for less than this between two frames.
_RINGING = 0.1
_SMALLEST = 0.2  # Of the usual height. What is smaller is taken for crosstalk.
_NEXT_LEVEL = 1.25

Reader = Callable[[int, int], Array]


class Pulses(NamedTuple):
    """`onsets` and `ends` (n,) in samples, where each pulse passes half of its height.

    `heights` (n,) are positive whatever the `sign`. `joined` counts the pulses that flickered.
    """

    onsets: Array
    ends: Array
    heights: Array
    sign: int = 1
    joined: int = 0

    def levels(self) -> Array:
        """Each pulse's rank (n,) among the clearly different heights, from 1 for the lowest."""
        ordered = np.sort(self.heights)
        steps = ordered[1:][ordered[1:] > _NEXT_LEVEL * ordered[:-1]]
        return 1 + np.searchsorted(steps, self.heights, "right")


class _Shape(NamedTuple):
    """`baseline` is at the samples `centres`. Noise stays below `floor`."""

    sign: int
    centres: Array
    baseline: Array
    floor: float
    height: float


def find_pulses(
    recording: Recording,
    row: int,
    polarity: Polarity = "auto",
    least: float = 0.0,
    has_codes: bool = False,
) -> Pulses:
    """The pulses of a channel that stand clear of its noise and are at least `least` high.

    If it `has_codes`, pulses count however small they are beside the others.
    """
    for width in 1, round(_SMOOTHING * recording.sfreq) | 1:
        read = _reader(recording, row, width)
        shape = _shape(recording, read, polarity)
        if shape.height > 2.5 * shape.floor:
            break
    if shape.height <= max(1.5 * shape.floor, least):
        return Pulses(*np.zeros((3, 0), np.int64))

    def above_rest(start: int, stop: int) -> Array:
        rest = np.interp(np.arange(start, stop), shape.centres, shape.baseline)
        return shape.sign * (read(start, stop) - rest)

    threshold = max(shape.floor, least / 2, 0 if has_codes else _SMALLEST * shape.height)
    starts, stops = _crossings(recording, above_rest, threshold)
    # A steady train of fast pulses has no pauses, and is left as it is.
    is_apart = starts[1:] - stops[:-1] > _FLICKER * recording.sfreq
    firsts = np.flatnonzero(np.r_[True, is_apart | (not is_apart.any())][: len(starts)])
    counts = np.diff(firsts, append=len(starts))
    found: list[tuple[int, int, float]] = []
    for start, stop in zip(starts[firsts], stops[firsts + counts - 1], strict=True):
        checkpoint()
        onset, end, height = _measured(above_rest, int(start), int(stop), round(recording.sfreq))
        is_near = found and onset - found[-1][1] < _RINGING * recording.sfreq
        if not (is_near and height < found[-1][2] / 2):
            found.append((onset, end, height))
    onsets, ends, heights = np.reshape(found, (-1, 3)).T
    return Pulses(onsets.astype(int), ends.astype(int), heights, shape.sign, int(sum(counts > 2)))


def _reader(recording: Recording, row: int, width: int) -> Reader:
    """Reads the stored samples, smoothed over `width` of them, with gaps bridged."""
    from scipy.ndimage import uniform_filter1d

    def read(start: int, stop: int) -> Array:
        first, last = max(start - width // 2, 0), min(stop + width // 2, recording.n_samples)
        samples = recording.source.read(first, last, np.array([row]))[0].astype(float)
        if not (known := np.isfinite(samples)).all():
            at = np.arange(len(samples))
            samples = np.interp(at, at[known], samples[known]) if known.any() else 0.0 * at
        smooth = uniform_filter1d(samples, width) if width > 1 else samples
        return smooth[start - first : stop - first]

    return read


def _shape(recording: Recording, read: Reader, polarity: Polarity) -> _Shape:
    length = recording.n_samples
    size = max(round(_BIN * recording.sfreq), _FEWEST_IN_BIN, length // _MOST_BINS)
    step, parts = max(recording.block_length(8) // size, 1) * size, []
    for start in range(0, length, step):
        checkpoint()
        samples = read(start, min(start + step, length))
        bins = np.sort(np.pad(samples, (0, -len(samples) % size), "edge").reshape(-1, size))
        parts.append(bins[:, [0, size // 2, -1]])
    lows, middles, highs = np.concatenate(parts).T
    centres, spread = (np.arange(len(middles)) + 0.5) * size, np.quantile(highs - lows, 0.2)

    def shape(sign: int) -> tuple[int, _Shape]:
        span, under = _under(sign * middles)
        above = sign * middles - under
        lift = np.quantile(above, 0.25)  # Noise pulls the line under the signal down.
        floor = 2 * (spread + lift)
        peaks = sign * (highs if sign > 0 else lows) - under - lift
        return span, _Shape(sign, centres, sign * (under + lift), floor, _height(peaks, floor))

    if polarity != "auto":
        return shape(1 if polarity == "high" else -1)[1]
    # Pulses are the shorter state, unless the recording both starts and ends in that one.
    first, other = (each for _, each in sorted(map(shape, (1, -1)), key=_briefest))
    at_ends = first.sign * (middles - first.baseline)[[0, -1]]
    return other if (at_ends > max(first.height / 2, first.floor)).all() else first


def _briefest(candidate: tuple[int, _Shape]) -> tuple[int, float]:
    return candidate[0], -candidate[1].height


def _under(profile: Array) -> tuple[int, Array]:
    """The span in bins that upward pulses stay within, and the profile without those pulses.

    An opening cuts off whatever is narrower than its span, and follows a drift.
    """
    from scipy.ndimage import grey_opening

    def steps(line: Array) -> Array:
        return np.abs(line[_EDGE_BINS:] - line[:-_EDGE_BINS])

    span = 2 * _EDGE_BINS
    if len(profile) > span:
        smooth = max(0.15 * steps(profile).max(), 20 * np.quantile(steps(profile), 0.2))
        smooth = min(smooth, max(0.4 * steps(profile).max(), smooth / 4))
        while span < 2 * len(profile) and steps(grey_opening(profile, span)).max() > smooth:
            span += span // 2
    return span, grey_opening(profile, min(2 * span, 2 * len(profile)))


def _height(peaks: Array, floor: float) -> float:
    """That of the second highest of three or more pulses, so that one spike does not count."""
    is_high = peaks > max(1.5 * floor, 0.02 * peaks.max())
    firsts = np.flatnonzero(np.diff(is_high.astype(int), prepend=0) > 0)
    if len(firsts) < 3:
        return float(peaks.max())
    return float(np.sort(np.maximum.reduceat(peaks, firsts))[-2])


def _crossings(recording: Recording, read: Reader, threshold: float) -> tuple[Array, Array]:
    """Where the signal passes the `threshold`, and where it is back below half of that."""
    changes, was_high = [], False
    for start, stop in recording.blocks(8):
        checkpoint()
        samples = read(start, stop)
        clear = np.flatnonzero((samples > threshold) | (samples < threshold / 2))
        is_high = np.r_[was_high, samples[clear] > threshold]
        changes.append(start + clear[np.diff(is_high)])
        was_high = is_high[-1]
    edges = np.concatenate([*changes, [recording.n_samples] * int(was_high)]).astype(np.int64)
    return edges[::2], edges[1::2]


def _measured(read: Reader, start: int, stop: int, most: int) -> tuple[int, int, float]:
    """A pulse's onset, end and height, from at `most` so many samples at either end."""
    head = read(start, min(stop, start + most))
    tail = head if stop - start <= most else read(stop - most, stop)
    height = float(np.median(head[head >= np.quantile(head, 0.9) / 2]))
    onset = start + int(np.argmax(head >= height / 2))
    return onset, stop - int(np.argmax(tail[::-1] >= height / 2)), height
