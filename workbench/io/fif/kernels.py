"""The inner loops of reading and writing FIF samples."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from workbench.core.record import Array
from workbench.core.running.jit import instruction, kernel
from workbench.core.running.vectors import repeated, shuffled, transposed

# Neighbouring channels are turned from columns into rows in squares of this side, in registers.
_TILE = 8


@instruction
def _swapped(_typing: Any, value: Any) -> Any:
    """The number whose bytes are those of `value` in reverse."""

    def code(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(value.bitwidth))
        return builder.bitcast(builder.bswap(bits), values[0].type)

    return value(value), code


@instruction
def _decode_tile(_typing: Any, stored: Any, corner: Any, gains: Any, out: Any, place: Any) -> Any:
    """Decode the square of `stored` that begins at `corner` into that of `out` at `place`."""
    size, is_whole = stored.dtype.bitwidth // 8, isinstance(stored.dtype, types.Integer)
    doubles = ir.VectorType(ir.DoubleType(), _TILE)
    reverse = [at + size - 1 - 2 * (at % size) for at in range(size * _TILE)]

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def address(argument: int, indices: list[Any], down: int, kind: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            indices = [builder.add(indices[0], indices[0].type(down)), *indices[1:]]
            item = cgutils.get_item_pointer(
                context, builder, signature.args[argument], array, indices
            )
            return builder.bitcast(item, kind.as_pointer())

        source, target = (cgutils.unpack_tuple(builder, values[at]) for at in (1, 4))
        numbers, rows = ir.VectorType(context.get_value_type(stored.dtype), _TILE), []
        for down in range(_TILE):
            octets = ir.VectorType(ir.IntType(8), size * _TILE)
            row = builder.load(address(0, source, down, octets), align=1)
            rows.append(builder.bitcast(shuffled(builder, row, row, reverse), numbers))
        for down, row in enumerate(transposed(builder, rows)):
            wide = (builder.sitofp if is_whole else builder.fpext)(row, doubles)
            gain = builder.load(address(2, target[:1], down, ir.DoubleType()))
            scaled = builder.fmul(wide, repeated(builder, gain, _TILE))
            builder.store(scaled, address(3, target, down, doubles), align=8)

    return types.void(stored, corner, gains, out, place), code


@kernel
def decode(stored: Array, channels: Array, gains: Array, out: Array, first: int) -> None:
    """Put the `channels` of `stored` (samples, all channels), whose bytes are in the other order,
    times their `gains` into `out` (channels, samples), from column `first` on."""
    count, row = len(stored), 0
    while row < len(channels):
        channel, run = channels[row], 1
        while run < _TILE and row + run < len(channels) and channels[row + run] == channel + run:
            run += 1
        if run == _TILE and count >= _TILE:
            for begin in range(0, count, _TILE):
                at = min(begin, count - _TILE)  # The last square overlaps the one before it.
                _decode_tile(stored, (at, channel), gains, out, (row, first + at))
            row += _TILE
        else:
            values, gain = out[row, first:], gains[row]
            for at in range(count):
                values[at] = _swapped(stored[at, np.uint64(channel)]) * gain
            row += 1


@kernel
def encode(data: Array, gains: Array, stored: Array) -> None:
    """Put `data` (channels, samples), divided by the `gains`, into `stored`
    (samples, channels), in single precision and with the bytes in the other order."""
    run = 4 * _TILE  # So many rows of `stored` stay in the nearest cache.
    for begin in range(0, len(stored), run):
        rows = stored[begin : begin + run]
        for channel in range(len(data)):
            values, factor = data[channel, begin:], 1 / gains[channel]
            for at in range(len(rows)):
                rows[at, channel] = _swapped(np.float32(values[at] * factor))
