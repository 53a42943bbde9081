"""The inner loop of reading FIF samples."""

from typing import Any

import numpy as np
from llvmlite import ir

from workbench.core.record import Array
from workbench.core.running.jit import instruction, kernel


@instruction
def _swapped(_typing: Any, value: Any) -> Any:
    """The number whose bytes are those of `value` in reverse."""

    def code(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(value.bitwidth))
        return builder.bitcast(builder.bswap(bits), values[0].type)

    return value(value), code


@kernel
def decode(stored: Array, channels: Array, gains: Array, out: Array, first: int) -> None:
    """Put the `channels` of `stored` (samples, all channels), whose bytes are in the other order,
    times their `gains` into `out` (channels, samples), from column `first` on."""
    for row in range(len(channels)):
        values, channel, gain = out[row, first:], np.uint64(channels[row]), gains[row]
        for at in range(len(stored)):
            values[at] = _swapped(stored[at, channel]) * gain
