"""Circular convolution of 16 rows at once, by an FFT whose every value is a vector of them.

Eight rows are real parts and eight imaginary, which a real filter keeps apart. The way back undoes
the forward passes, so the spectrum is never sorted. Library FFTs sort it, take a row or two at a
time and are built for the oldest processors: with `scipy.fft` on threads, filtering and averaging
a recording takes 1.6 times as long as a whole. This code is worth keeping only while that is 1.5 or
more, which the benchmark `fft` measures.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model

from workbench.core.record import Array
from workbench.core.running.jit import inlined, instruction, kernel
from workbench.core.running.vectors import repeated, shuffled, transposed

LANES = 16
_IN_CACHE = 256  # So many points go through their remaining passes together.
_TILE = 8  # Rows turn into points, and back, in squares of this side.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)


class _Point(types.Type):
    """Eight complex numbers in the processor's vector registers."""


_POINT = _Point("workbench_filter_point")


@register_model(_Point)
class _PointModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(first, _VECTOR.as_pointer()), [values[1]])


@instruction
def _load(_typing: Any, work: Any, at: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _POINT(work, types.intp), code


@instruction
def _store(_typing: Any, work: Any, at: Any, point: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(work, types.intp, _POINT), code


def _turning(is_inward: bool) -> Any:
    """Return an instruction that moves a square between rows of `data` and points of `work`.

    `places` (LANES,) are where the rows start in the flat `data`. The square has the lanes from
    `lane` on, the samples from `at` on, and each row is multiplied by its one of the `scales`.
    """
    row_type = ir.VectorType(ir.DoubleType(), _TILE)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data, places, scales, work = (
            context.make_array(signature.args[k])(context, builder, values[k]).data
            for k in range(4)
        )
        lane, at = values[4:]
        rows, points, factors = [], [], []
        for k in map(at.type, range(_TILE)):
            place = builder.load(builder.gep(places, [builder.add(lane, k)]))
            rows.append(builder.gep(data, [builder.add(place, at)]))
            point = builder.mul(builder.add(at, k), at.type(LANES))
            points.append(builder.gep(work, [builder.add(point, lane)]))
            scale = builder.load(builder.gep(scales, [builder.add(lane, k)]))
            factors.append(repeated(builder, scale, _TILE))
        sources, targets = (
            [builder.bitcast(each, row_type.as_pointer()) for each in side]
            for side in ((rows, points) if is_inward else (points, rows))
        )
        square = [builder.load(each, align=8) for each in sources]
        square = square if is_inward else transposed(builder, square)
        square = list(map(builder.fmul, square, factors))
        square = transposed(builder, square) if is_inward else square
        for row, target in zip(square, targets, strict=True):
            builder.store(row, target, align=8)

    def typed(
        _typing: Any, data: Any, places: Any, scales: Any, work: Any, _l: Any, _a: Any
    ) -> Any:
        return types.void(data, places, scales, work, types.intp, types.intp), code

    return instruction(typed)


_gather, _scatter = _turning(True), _turning(False)


@instruction
def _times_i(_typing: Any, point: Any) -> Any:
    def code(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        places = range(LANES // 2, LANES // 2 + LANES)
        return shuffled(builder, builder.fneg(values[0]), values[0], places)

    return _POINT(_POINT), code


def _define(operation: Any, name: str, other: Any) -> None:
    """Let `operation` work on a point and an `other`, which is a point or a real number."""

    def code(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first, second = values
        if other != _POINT:
            second = repeated(builder, second, LANES)
        return getattr(builder, name)(first, second, flags=_FUSED)

    compiled = instruction(lambda _typing, a, b: (_POINT(_POINT, other), code))
    overload(operation)(
        lambda a, b: (lambda a, b: compiled(a, b)) if (a, b) == (_POINT, other) else None
    )


_define(operator.add, "fadd", _POINT)
_define(operator.sub, "fsub", _POINT)
_define(operator.mul, "fmul", types.float64)


@inlined
def _times(point: Any, factor: complex) -> Any:
    return point * factor.real + _times_i(point) * factor.imag


@kernel
def _split(work: Array, begin: int, end: int, size: int, radix: int, roots: Array) -> None:
    """One forward pass over the points `begin:end`, in runs of `size`."""
    gap = size // radix
    for run in range(begin, end, size):
        for k in range(gap):
            at, w = run + k, np.uint64(k * (radix - 1))
            a, b = _load(work, at), _load(work, at + gap)
            if radix == 2:
                a, b = a + b, a - b
            elif radix == 3:
                c = _load(work, at + 2 * gap)
                middle, side = a - (b + c) * 0.5, _times_i(b - c) * 0.75**0.5
                a, b = a + b + c, middle - side
                _store(work, at + 2 * gap, _times(middle + side, roots[w + np.uint64(1)]))
            else:
                c, d = _load(work, at + 2 * gap), _load(work, at + 3 * gap)
                even, odd, middle, side = a + c, b + d, a - c, _times_i(b - d)
                a, b = even + odd, middle - side
                _store(work, at + 2 * gap, _times(even - odd, roots[w + np.uint64(1)]))
                _store(work, at + 3 * gap, _times(middle + side, roots[w + np.uint64(2)]))
            _store(work, at, a)
            _store(work, at + gap, _times(b, roots[w]))


@kernel
def _join(work: Array, begin: int, end: int, size: int, radix: int, roots: Array) -> None:
    """Undo `_split`, but for a factor of `radix`."""
    gap = size // radix
    for run in range(begin, end, size):
        for k in range(gap):
            at, w = run + k, np.uint64(k * (radix - 1))
            a, b = _load(work, at), _times(_load(work, at + gap), roots[w].conjugate())
            if radix == 2:
                a, b = a + b, a - b
            elif radix == 3:
                c = _times(_load(work, at + 2 * gap), roots[w + np.uint64(1)].conjugate())
                middle, side = a - (b + c) * 0.5, _times_i(b - c) * 0.75**0.5
                a, b = a + b + c, middle + side
                _store(work, at + 2 * gap, middle - side)
            else:
                c = _times(_load(work, at + 2 * gap), roots[w + np.uint64(1)].conjugate())
                d = _times(_load(work, at + 3 * gap), roots[w + np.uint64(2)].conjugate())
                even, odd, middle, side = a + c, b + d, a - c, _times_i(b - d)
                a, b = even + odd, middle + side
                _store(work, at + 2 * gap, even - odd)
                _store(work, at + 3 * gap, middle - side)
            _store(work, at, a)
            _store(work, at + gap, b)


@kernel
def _circular(work: Array, passes: Array, roots: Array, response: Array) -> None:
    """Depth first, so that most passes find their points in the cache."""
    leaf = passes[np.argmax(passes[:, 0] <= _IN_CACHE), 0]
    for begin in range(0, len(response), leaf):
        end = begin + leaf
        for k in range(len(passes)):
            size, radix, first = passes[k, 0], passes[k, 1], passes[k, 2]
            if begin % size == 0:
                _split(work, begin, begin + max(size, leaf), size, radix, roots[first:])
        for at in range(begin, end):
            _store(work, at, _times(_load(work, at), response[at]))
        for k in range(len(passes) - 1, -1, -1):
            size, radix, first = passes[k, 0], passes[k, 1], passes[k, 2]
            if end % size == 0:
                _join(work, end - max(size, leaf), end, size, radix, roots[first:])


@kernel
def convolve(
    data: Array,
    rows: Array,
    span: tuple[int, int],
    plan: tuple[Array, Array, Array],
    work: Array,
    out: Array,
    place: tuple[int, int],
) -> None:
    """Convolve `data[rows, span]`, at most `LANES` rows, and put the last outputs in
    `out[rows, place]`. A row that is not finite gives NaNs. `work` is (points, LANES).
    All arrays are contiguous."""
    length, count = span[1] - span[0], place[1] - place[0]
    lanes, scales, used = np.empty(LANES, np.int64), np.empty(LANES), 0
    for row in rows:
        # Rows share their rounding errors, so tesla must not meet volts unscaled.
        values, total = data[row, span[0] : span[1]], 0.0
        for at in range(length):
            total += abs(values[at])
        if 1e-290 < total < np.inf:
            lanes[used:], scales[used:] = row, total
            used += 1
        else:
            out[row, place[0] : place[1]] = 0.0 if total < 1 else np.nan
    if not used:
        return
    # Spare lanes repeat the last row. Each row's last square overlaps the one before it.
    starts, inverse = lanes * data.shape[1] + span[0], 1 / scales
    for begin in range(0, length if length >= _TILE else 0, _TILE):
        for lane in range(0, LANES, _TILE):
            _gather(data, starts, inverse, work, lane, min(begin, length - _TILE))
    for at in range(length if length < _TILE else 0):
        for lane in range(LANES):
            work[at, lane] = data[lanes[lane], span[0] + at] * inverse[lane]
    work[length:] = 0.0
    _circular(work, plan[0], plan[1], plan[2])
    starts, valid = lanes * out.shape[1] + place[0], work[length - count :]
    for lane in range(0, used, _TILE):
        for begin in range(0, count if count >= _TILE else 0, _TILE):
            _scatter(out, starts, scales, valid, lane, min(begin, count - _TILE))
    for at in range(count if count < _TILE else 0):
        for lane in range(used):
            out[lanes[lane], place[0] + at] = valid[at, lane] * scales[lane]
