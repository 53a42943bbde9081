"""The inner loops of drawing traces."""

import numpy as np

from workbench.core.jit import kernel
from workbench.core.record import Array


@kernel
def extend_envelope(data: Array, left: float, per_column: float, low: Array, high: Array) -> None:
    """Widen `low` and `high` (rows, columns) to hold the line through `data` (rows, samples).

    Column c spans the sample positions from `left + c * per_column` to the next column's.
    NaN samples are passed over, because comparisons with them are false.
    """
    last = data.shape[1] - 1
    first_column = max(int(-left / per_column), 0)
    end_column = min(int((last - left) / per_column) + 1, low.shape[1])
    for row in range(len(data)):
        values = data[row]
        for column in range(first_column, end_column):
            begin = min(max(left + column * per_column, 0.0), last)
            end = min(max(left + (column + 1) * per_column, 0.0), last)
            least, most = low[row, column], high[row, column]
            for edge in (begin, end):
                at = int(edge)
                value = values[at] + (values[min(at + 1, last)] - values[at]) * (edge - at)
                least = value if value < least else least
                most = value if value > most else most
            for value in values[int(np.ceil(begin)) : int(end) + 1]:
                least = value if value < least else least
                most = value if value > most else most
            low[row, column], high[row, column] = least, most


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
    """Blend each row into `image` (columns, height) of 0xAARRGGBB, with soft ends.

    A value lands at `middle - gain * (value - level)`, at most `reach` pixels from the middle.
    """
    height = image.shape[1]
    for column in range(len(image)):
        pixels = image[column]
        for row in range(len(low)):
            if not low[row, column] <= high[row, column]:
                continue
            up = min(max(gains[row] * (high[row, column] - levels[row]), -reach), reach)
            down = min(max(gains[row] * (low[row, column] - levels[row]), -reach), reach)
            top = min(max(middles[row] - up - width / 2, 0.0), height)
            bottom = min(max(middles[row] - down + width / 2, 0.0), height)
            colour = np.int64(colours[row])
            opacity = (colour >> 24) * 256 / 255
            red_blue, green = colour & 0xFF00FF, colour & 0xFF00
            for y in range(int(top), int(np.ceil(bottom))):
                share = np.int64(opacity * (min(y + 1.0, bottom) - max(float(y), top)))
                old = np.int64(pixels[y])
                pixels[y] = (
                    0xFF000000
                    | ((red_blue * share + (old & 0xFF00FF) * (256 - share)) >> 8) & 0xFF00FF
                    | ((green * share + (old & 0xFF00) * (256 - share)) >> 8) & 0xFF00
                )
