"""The inner loops of averaging, over trials that begin at `offsets` in `data` (channels, time)."""

import numpy as np

from workbench.core.jit import kernel
from workbench.core.record import Array


@kernel
def ranges(data: Array, offsets: Array, length: int) -> Array:
    """Peak-to-peak amplitudes (trials, channels); NaN where a sample is not finite."""
    out = np.empty((len(offsets), len(data)))
    lanes = 16
    low, high, total = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    for channel in range(len(data)):
        for trial in range(len(offsets)):
            values = data[channel, offsets[trial] : offsets[trial] + length]
            low[:], high[:], total[:] = values[0], values[0], 0.0
            # Several running extremes side by side vectorise; a single one does not.
            for at in range(0, length, lanes):
                part = values[at : at + lanes]
                for lane in range(len(part)):
                    value = part[lane]
                    low[lane] = value if value < low[lane] else low[lane]
                    high[lane] = value if value > high[lane] else high[lane]
                    total[lane] += value
            finite = np.isfinite(total.sum())
            out[trial, channel] = high.max() - low.min() if finite else np.nan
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
