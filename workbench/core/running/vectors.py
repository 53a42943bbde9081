"""LLVM code that rearranges vectors in the processor's registers, for kernels' instructions.

numba's cache does not notice a change here: empty it after one.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir


def shuffled(builder: Any, first: Any, second: Any, places: Iterable[int]) -> Any:
    """Return the vector of the values at `places` in `first` and `second`, end to end."""
    chosen = list(places)
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(chosen)), chosen)
    return builder.shuffle_vector(first, second, mask)


def repeated(builder: Any, value: Any, count: int) -> Any:
    """Return a vector of `count` times the `value`."""
    empty = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    one = builder.insert_element(empty, value, ir.IntType(32)(0))
    return shuffled(builder, one, one, [0] * count)


def transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Return the columns of a square whose side is a power of two.

    Riffling its upper rows with its lower ones, once for each halving of the side, gives them.
    """
    side = len(rows)
    riffle = [at // 2 + side * (at % 2) for at in range(2 * side)]
    for _ in range(side.bit_length() - 1):
        rows = [
            shuffled(builder, upper, lower, places)
            for upper, lower in zip(rows[: side // 2], rows[side // 2 :], strict=True)
            for places in (riffle[:side], riffle[side:])
        ]
    return rows
