"""The inner loops of averaging, over trials that begin at `offsets` in `data` (channels, time)."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import inlined, kernel


@inlined
def _ordered(bits: int) -> int:
    """Turns a double's bits into an integer of the same order, NaNs at the ends, and back.

    Extremes of integers vectorise; those of doubles do not, unless NaNs are ignored.
    """
    return bits ^ ((bits >> 63) & 0x7FFF_FFFF_FFFF_FFFF)


@inlined
def _rank(value: float) -> int:
    return _ordered(int(np.float64(value).view(np.int64)))


@inlined
def _span(low: int, high: int) -> float:
    """The difference of the doubles of two ranks; NaN unless it is finite."""
    span = np.int64(_ordered(high)).view(np.float64) - np.int64(_ordered(low)).view(np.float64)
    return float(span) if np.isfinite(span) else np.nan


@kernel
def ranges(data: Array, offsets: Array, length: int) -> Array:
    """Peak-to-peak amplitudes (trials, channels); NaN where a sample is not finite."""
    out, bits = np.empty((len(offsets), len(data))), data.view(np.int64)
    for channel in range(len(data)):
        for trial in range(len(offsets)):
            values = bits[channel, offsets[trial] : offsets[trial] + length]
            low = high = _ordered(values[0])
            for at in range(len(values)):
                low, high = min(low, _ordered(values[at])), max(high, _ordered(values[at]))
            out[trial, channel] = _span(low, high)
    return out


@kernel
def _range_of_rest(values: Array, other: Array, share: float) -> float:
    """The peak-to-peak amplitude of `values` less a `share` of as many of the `other`."""
    if not len(values):
        return 0.0
    low = high = _rank(values[0] - share * other[0])
    for at in range(len(values)):
        rank = _rank(values[at] - share * other[at])
        low, high = min(low, rank), max(high, rank)
    return _span(low, high)


@kernel
def swings(data: Array, offsets: Array, length: int, rows: Array, lag: int) -> Array:
    """Peak-to-peak amplitudes (2, trials, rows): of each trial less its slope, and of its changes
    over `lag` samples. NaN where a sample is not finite."""
    out, end = np.empty((2, len(offsets), len(rows))), max(length // 16, 1)
    times = np.arange(length).astype(np.float64)
    for place in range(len(rows)):
        for trial in range(len(offsets)):
            values = data[rows[place], offsets[trial] : offsets[trial] + length]
            last, rise = values[length - end :], 0.0
            for at in range(end):
                rise += last[at] - values[at]
            out[0, trial, place] = _range_of_rest(values, times, rise / (end * (length - end)))
            out[1, trial, place] = _range_of_rest(values[lag:], values, 1.0)
    return out


@kernel
def accumulate(
    data: Array,
    offsets: Array,
    halves: Array,
    analog: Array,
    quiet: tuple[int, int],
    sums: Array,
    squares: Array,
) -> None:
    """Add each trial to `sums[half]` (2, channels, length), and its square to `squares`.

    The `analog` channels first lose their mean over the samples `quiet`, if there are any.
    """
    length = squares.shape[1]
    for channel in range(len(data)):
        square = squares[channel]
        for trial in range(len(offsets)):
            values = data[channel, offsets[trial] : offsets[trial] + length]
            level = 0.0
            if analog[channel] and quiet[1] > quiet[0]:
                level = values[quiet[0] : quiet[1]].mean()
            total = sums[halves[trial], channel]
            for at in range(length):
                value = values[at] - level
                total[at] += value
                square[at] += value * value
