"""Pulses on an analog channel, such as a photodiode's, of either sign and any height.

A first pass takes a coarse profile, which gives the drifting baseline, the noise and the height.
A second finds the pulses. Both read in blocks, and the profile has a fixed greatest size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Recording
from workbench.core.feedback import checkpoint
from workbench.core.signal.events.triggers.rest import Polarity

_BIN, _FEWEST_IN_BIN, _MOST_BINS = 0.02, 16, 200_000
_EDGE_BINS = 5  # An edge does much of its rise within so many bins, and a drift does not.
_SMOOTHING = 0.005
_FLICKER = 0.018  # A screen at 60 Hz is dark for less than this between two frames.
_RINGING = 0.1
_SMALLEST = 0.2  # Of the usual height. What is smaller is taken for crosstalk.
_NEXT_LEVEL = 1.25

Reader = Callable[[int, int], Array]


class Pulses(NamedTuple):
    """`onsets` and `ends` (n,) in samples, where each pulse passes half of its height.

    `heights` (n,) are positive whatever the sign. `joined` counts the pulses that flickered.
    Heights that differ by less than `noise` are alike.
    """

    onsets: Array
    ends: Array
    heights: Array
    joined: int = 0
    noise: float = 0.0

    def levels(self) -> Array:
        """Each pulse's rank (n,) among the clearly different heights, from 1 for the lowest."""
        ordered = np.sort(self.heights)
        steps = ordered[1:][ordered[1:] > _NEXT_LEVEL * ordered[:-1] + self.noise]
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
    read = _reader(recording, row, 1)
    shape = _shape(recording, read, polarity, has_codes)
    if shape.height < 2.5 * shape.floor:
        smooth = _reader(recording, row, round(_SMOOTHING * recording.sfreq) | 1)
        other = _shape(recording, smooth, polarity, has_codes)
        if other.height * shape.floor > shape.height * other.floor:
            read, shape = smooth, other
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
    joined = int(sum(counts > 2))
    return Pulses(onsets.astype(int), ends.astype(int), heights, joined, shape.floor / 2)


def skips_of(recording: Recording) -> Array:
    """The sample ranges (n, 2) in which acquisition was paused. Triggers read 0 there."""
    skips = [mark for mark in recording.annotations if mark.label == "BAD_ACQ_SKIP"]
    spans = np.reshape([(mark.onset, mark.onset + mark.duration) for mark in skips], (-1, 2))
    return np.rint(spans * recording.sfreq).astype(np.int64)


def _reader(recording: Recording, row: int, width: int) -> Reader:
    """Reads the stored samples, smoothed over `width` of them, with gaps bridged."""
    from scipy.ndimage import uniform_filter1d

    skips = skips_of(recording)

    def read(start: int, stop: int) -> Array:
        first, last = max(start - width // 2, 0), min(stop + width // 2, recording.n_samples)
        samples = recording.source.read(first, last, np.array([row]))[0].astype(float)
        for begin, end in np.clip(skips - first, 0, last - first):
            samples[begin:end] = np.nan
        if not (known := np.isfinite(samples)).all():
            at = np.arange(len(samples))
            samples = np.interp(at, at[known], samples[known]) if known.any() else 0.0 * at
        smooth = uniform_filter1d(samples, width) if width > 1 else samples
        return smooth[start - first : stop - first]

    return read


def _shape(recording: Recording, read: Reader, polarity: Polarity, has_codes: bool) -> _Shape:
    length = recording.n_samples
    size = max(round(_BIN * recording.sfreq), _FEWEST_IN_BIN, length // _MOST_BINS)
    step, parts = max(recording.block_length(8) // size, 1) * size, []
    for start in range(0, length, step):
        checkpoint()
        samples = read(start, min(start + step, length))
        bins = np.sort(np.pad(samples, (0, -len(samples) % size), "edge").reshape(-1, size))
        parts.append(bins[:, [0, size // 2, -1]])
    lows, middles, highs = np.concatenate(parts).T
    centres, ranges = (np.arange(len(middles)) + 0.5) * size, highs - lows

    # The tallest edge, beside which small ones are nothing. With codes a step of 1 counts.
    tallest = 2.0 if has_codes else float(np.r_[ranges, np.abs(_steps(middles))].max())
    spread = np.median(ranges[ranges <= max(tallest / 2, ranges.min())])
    drift, least_edge = 0 * middles, 0.0
    if len(middles) > 2 * _EDGE_BINS and not _is_dense(middles, tallest):
        drift, least_edge = _drift(middles, tallest)
        spread = max(spread, least_edge / 3)
    least_edge = max(least_edge, _SMALLEST * tallest)

    def shape(sign: int) -> tuple[int, float, _Shape]:
        span, under = _under(sign * (middles - drift), least_edge)
        under += sign * drift
        above = sign * middles - under
        lift = np.quantile(
            above[above - above.min() <= np.ptp(above) / 2], 0.25
        )  # Noise pulls `under` down.
        floor = 2 * (spread + lift)
        height = _height(sign * (highs if sign > 0 else lows) - under - lift, floor)
        return span, -height, _Shape(sign, centres, sign * (under + lift), floor, height)

    # The briefer state gives the better baseline. It is the pulses, unless the recording both
    # starts and ends in it.
    *_, brief = min(map(shape, (1, -1)), key=lambda each: each[:2])
    above = brief.sign * (middles - brief.baseline)
    is_high = above > max(brief.height / 2, brief.floor)
    wanted = {"high": 1, "low": -1}.get(polarity, -brief.sign if is_high[[0, -1]].all() else 0)
    if wanted != -brief.sign or not is_high.any():
        return brief._replace(sign=wanted or brief.sign)
    rest = brief.baseline + brief.sign * np.median(above[is_high])
    return brief._replace(sign=wanted, baseline=rest)


def _steps(profile: Array) -> Array:
    return profile[_EDGE_BINS:] - profile[:-_EDGE_BINS]


def _is_dense(profile: Array, tallest: float) -> bool:
    """Whether edges follow too closely to see the drift between them."""
    spans = np.lib.stride_tricks.sliding_window_view(profile, 2 * _EDGE_BINS)
    return bool(np.median(np.ptp(spans, axis=1)) > tallest / 2)


def _drift(profile: Array, tallest: float) -> tuple[Array, float]:
    """The profile with its edges taken out, and the least step that counts as an edge."""
    from scipy.ndimage import median_filter

    steps, rises = _steps(profile), np.diff(profile)
    sizes = np.abs(steps - median_filter(steps, 20 * _EDGE_BINS + 1))
    least = max(0.05 * tallest, 16 * np.quantile(sizes, 0.25))  # Five deviations of the noise.
    # One bin more on either side, for the foot and the shoulder of a slow edge.
    on_edge = np.convolve(sizes > least, np.ones(_EDGE_BINS + 2))[1:-1] > 0
    calm = np.flatnonzero(sizes <= least)
    if not len(calm) or on_edge.all():
        return 0 * profile, least
    slopes = median_filter(steps[calm], 4 * _EDGE_BINS + 1) / _EDGE_BINS
    rises[on_edge] = np.interp(np.flatnonzero(on_edge), calm + _EDGE_BINS // 2, slopes)
    return np.r_[0, rises.cumsum()], least


def _under(stairs: Array, least_edge: float) -> tuple[int, Array]:
    """The span in bins that upward pulses stay within, and the profile without those pulses."""
    from scipy.ndimage import grey_opening

    span = 2 * _EDGE_BINS
    while span < 2 * len(stairs) and _has_edge(grey_opening(stairs, span), least_edge):
        span += span // 2
    return span, grey_opening(stairs, 2 * span)


def _has_edge(profile: Array, least: float) -> bool:
    return bool((np.abs(_steps(profile)) > least).any())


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
