"""The inner loop of decoding lossless JPEG."""

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def _sixteen_bits(coded: Array, bit: int) -> int:
    """Zeros beyond the end."""
    word = 0
    for at in range(bit >> 3, (bit >> 3) + 3):
        word = word << 8 | (coded[at] if at < len(coded) else 0)
    return word >> (8 - (bit & 7)) & 0xFFFF


@kernel
def decode_rows(coded: Array, table: Array, predictor: int, first: int, out: Array) -> int:
    """Fill `out` (rows, columns), whose first pixel is predicted as `first`. Returns the number
    of bytes that this took, or -1 at a code that `table` (65536, 2) lacks."""
    bit = 0
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            code = _sixteen_bits(coded, bit)
            length, category = table[code, 0] & 255, table[code, 1] & 255
            if length == 0:
                return -1
            bit += length
            difference = 32768 if category == 16 else 0
            if 0 < category < 16:
                difference = _sixteen_bits(coded, bit) >> (16 - category)
                bit += category
                if difference < 1 << (category - 1):
                    difference -= (1 << category) - 1
            left = out[row, column - 1] & 0xFFFF if column else first
            above = out[row - 1, column] & 0xFFFF if row else left
            corner = out[row - 1, column - 1] & 0xFFFF if row and column else 0
            guesses = (
                left,
                above,
                corner,
                left + above - corner,
                left + ((above - corner) >> 1),
                above + ((left - corner) >> 1),
                (left + above) >> 1,
            )
            guess = guesses[predictor - 1] if row and column else above
            out[row, column] = (guess + difference) & 0xFFFF
    return (bit + 7) >> 3
