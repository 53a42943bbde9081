"""The inner loops of drawing traces. Unsigned indices spare numba its test for negative ones."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import inlined, kernel


@kernel
def extend_envelope(data: Array, left: float, per_column: float, low: Array, high: Array) -> None:
    """Widen `low` and `high` (rows, columns) to hold the line through `data` (rows, samples).

    Column c spans the sample positions from `left + c * per_column` to the next column's.
    NaN samples are passed over, because comparisons with them are false.
    """
    last = data.shape[1] - 1
    first = max(int(-left / per_column), 0)
    count = max(min(int((last - left) / per_column) + 1, low.shape[1]) - first, 0)
    edges = np.minimum(np.maximum(left + (first + np.arange(count + 1)) * per_column, 0.0), last)
    below, above = np.floor(edges).astype(np.uint64), np.ceil(edges).astype(np.uint64)
    shares, one = edges - np.floor(edges), np.uint64(1)
    for row in range(len(data)):
        values, lows, highs = data[row], low[row, first:], high[row, first:]
        entering = values[below[0]] + (values[above[0]] - values[below[0]]) * shares[0]
        for column in range(count):
            least, most, at, end = lows[column], highs[column], above[column], below[column + 1]
            leaving = values[end] + (values[above[column + 1]] - values[end]) * shares[column + 1]
            for value in (entering, leaving):
                least = value if value < least else least
                most = value if value > most else most
            while at <= end:
                least = values[at] if values[at] < least else least
                most = values[at] if values[at] > most else most
                at += one
            lows[column], highs[column], entering = least, most, leaving


@inlined
def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def paint_envelope(
    low: Array,
    high: Array,
    levels: Array,
    gains: Array,
    middles: Array,
    reach: float,
    colours: Array,
    width: float,
    image: Array,
) -> None:
    """Blend each row into `image` (height, columns) of 0xAARRGGBB.

    A value lands at `middle - gain * (value - level)`, at most `reach` pixels from the middle.
    Strokes are measured in 256ths of a pixel, which gives them soft ends.
    """
    count, floor = image.shape[1], float(len(image))
    tops, bottoms = np.empty(count, np.int32), np.empty(count, np.int32)
    for row in range(len(low)):
        lows, highs, gain, level, middle = (
            low[row],
            high[row],
            gains[row],
            levels[row],
            middles[row],
        )
        for k in range(count):
            drawn = lows[k] <= highs[k]
            up = _within(gain * (highs[k] - level), -reach, reach) if drawn else 0.0
            down = _within(gain * (lows[k] - level), -reach, reach) if drawn else width
            tops[k] = 256 * _within(middle - up - width / 2, 0.0, floor)
            bottoms[k] = 256 * _within(middle - down + width / 2, 0.0, floor)
        colour = np.int64(colours[row])
        opacity, red_blue, green = (colour >> 24) * 256 // 255, colour & 0xFF00FF, colour & 0xFF00
        for k in range(count):
            top, bottom, x = int(tops[k]), int(bottoms[k]), np.uint64(k)
            for y in range(top >> 8, (bottom + 255) >> 8):
                share = opacity * max(min(256 * y + 256, bottom) - max(256 * y, top), 0) >> 8
                old = np.int64(image[np.uint64(y), x])
                image[np.uint64(y), x] = (
                    0xFF000000
                    | ((red_blue * share + (old & 0xFF00FF) * (256 - share)) >> 8) & 0xFF00FF
                    | ((green * share + (old & 0xFF00) * (256 - share)) >> 8) & 0xFF00
                )
