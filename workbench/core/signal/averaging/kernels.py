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


@kernel
def ranges(data: Array, offsets: Array, length: int) -> Array:
    """Peak-to-peak amplitudes (trials, channels); NaN where a sample is not finite."""
    out, ends, bits = (
        np.empty((len(offsets), len(data))),
        np.empty(2, np.int64),
        data.view(np.int64),
    )
    for channel in range(len(data)):
        for trial in range(len(offsets)):
            values = bits[channel, offsets[trial] : offsets[trial] + length]
            low = high = _ordered(values[0])
            for at in range(len(values)):
                low, high = min(low, _ordered(values[at])), max(high, _ordered(values[at]))
            ends[0], ends[1] = _ordered(low), _ordered(high)
            span = ends.view(np.float64)[1] - ends.view(np.float64)[0]
            out[trial, channel] = span if np.isfinite(span) else np.nan
    return out


@kernel
def swings(data: Array, offsets: Array, length: int, rows: Array, lag: int) -> Array:
    """Peak-to-peak amplitudes (2, trials, rows): of each trial less its slope, and of its changes
    over `lag` samples. NaN where a sample is not finite."""
    out, parts = np.empty((2, len(offsets), len(rows))), np.zeros((2, length))
    level, change, first = parts[0], parts[1], np.zeros(1, np.int64)
    end = max(length // 16, 1)
    for place in range(len(rows)):
        for trial in range(len(offsets)):
            values = data[rows[place], offsets[trial] : offsets[trial] + length]
            slope = (values[length - end :].sum() - values[:end].sum()) / (end * (length - end))
            for at in range(length):
                level[at] = values[at] - slope * at
            later = values[lag:]
            for at in range(length - lag):
                change[at] = later[at] - values[at]
            change[length - lag :] = change[0]
            found = ranges(parts, first, length)
            out[0, trial, place], out[1, trial, place] = found[0, 0], found[0, 1]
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
