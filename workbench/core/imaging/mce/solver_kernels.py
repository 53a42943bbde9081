"""An exact simplex method for the least sum of currents that meets a few linear constraints.

A current may always run backwards, at a price, and each constraint has an artificial column. Any
basis is then feasible, so the last sample's is a valid start although the columns have turned
since. Where currents must be positive, the price rises until none runs backwards.

Columns are numbered first the real ones, then the artificial ones.
"""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import inlined, kernel

SOLVED, INFEASIBLE, STALLED = 0, 1, 2

_WORKING_SET = 128
_MOST_ROUNDS = 2000
_FIRST_PENALTY, _LAST_PENALTY = 1e2, 1e9
_SMALLEST_PIVOT = 1e-10
_SMALLEST_GAIN = 1e-12
_NEGLIGIBLE = 1e-9
# Fixed, irregular changes. That of the costs settles ties the same way from any start; that of the
# data keeps every step longer than zero, so that the method cannot cycle.
_COST_JITTER, _DATA_JITTER = 1e-7, 1e-11
_ROUNDS_A_JITTER = 40


@inlined
def _irregular(index: int) -> float:
    """Between 0 and 1, and not linear in `index`."""
    return ((index + 1.0) ** 2 * 0.6180339887498949) % 1.0


@inlined
def _prices(column: int, costs: Array, signed: bool, penalty: float) -> tuple[float, float]:
    """The cost of a unit forwards, and backwards."""
    if column >= len(costs):
        return penalty, penalty
    return costs[column], costs[column] if signed else penalty


@kernel
def _multiply(matrix: Array, vector: Array, out: Array) -> None:
    for row in range(len(matrix)):
        total = 0.0
        for k in range(len(vector)):
            total += matrix[row, k] * vector[k]
        out[row] = total


@kernel
def _combine(weights: Array, matrix: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] = 0.0
    for row in range(len(weights)):
        weight = weights[row]
        for k in range(len(out)):
            out[k] += weight * matrix[row, k]


@kernel
def _eliminate(table: Array, entering: Array, row: int, spare: Array) -> None:
    """The row operations on `table` that turn the column `entering` into the unit vector `row`."""
    for k in range(len(spare)):
        spare[k] = table[row, k] / entering[row]
    for other in range(len(table)):
        factor = entering[other]
        for k in range(len(spare)):
            table[other, k] -= factor * spare[k]
    for k in range(len(spare)):
        table[row, k] = spare[k]


@kernel
def _invert(columns: Array, basis: Array, inverse: Array) -> None:
    """Invert `basis` afresh, reordering it. Artificial columns replace those that are dependent.

    Real columns enter in rising order, so the rounding does not depend on how they were found.
    """
    size, count = columns.shape
    wanted, entering, spare = basis.copy(), np.empty(size), np.empty(size)
    column, keeps = np.empty(size), np.zeros(size, np.bool_)
    inverse[:] = 0.0
    for row in range(size):
        inverse[row, row], basis[row] = 1.0, count + row
        if wanted[row] >= count:
            keeps[wanted[row] - count] = True
    last = -1
    while True:
        following = count
        for each in wanted:
            if last < each < following:
                following = each
        if following == count:
            return
        last, best, largest = following, -1, _SMALLEST_PIVOT
        for row in range(size):
            column[row] = columns[row, last]
        _multiply(inverse, column, entering)
        for row in range(size):
            if basis[row] >= count and not keeps[row] and abs(entering[row]) > largest:
                best, largest = row, abs(entering[row])
        if best >= 0:
            _eliminate(inverse, entering, best, spare)
            basis[best] = last


@kernel
def _shortlist(
    worths: Array, costs: Array, signed: bool, penalty: float, basis: Array, chosen: Array
) -> float:
    """Choose the most promising column of each of `len(chosen)` groups; give the largest gain."""
    total, groups, largest = len(worths), len(chosen), -np.inf
    for column in basis:
        worths[column] = 0.0
    for group in range(groups):
        best = -np.inf
        for column in range(group * total // groups, (group + 1) * total // groups):
            forwards, backwards = _prices(column, costs, signed, penalty)
            gain = max(worths[column] - forwards, -worths[column] - backwards)
            if gain > best:
                best, chosen[group] = gain, column
        largest = max(largest, best)
    return largest


@kernel
def _descend(
    table: Array,
    values: Array,
    basis: Array,
    chosen: Array,
    costs: Array,
    signed: bool,
    penalty: float,
    tolerance: float,
) -> int:
    """Exchange columns between `basis` and `chosen` while that pays; give how often.

    `table` holds the chosen columns in terms of the basis. The steepest edge is followed as far as
    the cost falls, past currents that change sign (Barrodale and Roberts 1973).
    """
    size, width = table.shape
    worths, lengths, spare = np.empty(width), np.empty(width), np.empty(width)
    entering, reach = np.empty(size), np.empty(size)
    for pivots in range(8 * size):
        worths[:], lengths[:] = 0.0, 1.0
        for row in range(size):
            forwards, backwards = _prices(basis[row], costs, signed, penalty)
            price = forwards if values[row] >= 0 else -backwards
            for k in range(width):
                worths[k] += price * table[row, k]
                lengths[k] += table[row, k] * table[row, k]
        best, steepest, falling = -1, 0.0, 0.0
        for k in range(width):
            forwards, backwards = _prices(chosen[k], costs, signed, penalty)
            gain = max(worths[k] - forwards, -worths[k] - backwards)
            if gain > tolerance and gain * gain > steepest * lengths[k]:
                best, steepest, falling = k, gain * gain / lengths[k], gain
        if best < 0:
            return pivots
        way = 1.0 if worths[best] > 0 else -1.0
        for row in range(size):
            entering[row] = table[row, best]
            shrinks = (way * entering[row] > 0) == (values[row] >= 0)
            usable = shrinks and abs(entering[row]) > _SMALLEST_PIVOT
            reach[row] = abs(values[row] / entering[row]) if usable else np.inf
        leaving = -1
        while falling > tolerance:
            nearest = 0
            for row in range(size):
                if reach[row] < reach[nearest]:
                    nearest = row
            if reach[nearest] == np.inf:
                break
            leaving, reach[nearest] = nearest, np.inf
            forwards, backwards = _prices(basis[leaving], costs, signed, penalty)
            falling -= (forwards + backwards) * abs(entering[leaving])
        if leaving < 0:
            return pivots
        step = values[leaving] / entering[leaving]
        for row in range(size):
            values[row] -= step * entering[row]
            table[row, best] = 0.0
        values[leaving], table[leaving, best] = step, 1.0
        _eliminate(table, entering, leaving, spare)
        basis[leaving], chosen[best] = chosen[best], basis[leaving]
    return 8 * size


@kernel
def _settle(values: Array, basis: Array, count: int, signed: bool) -> bool:
    """Clear what is only rounding, and say whether the rest is allowed."""
    total, allowed = 0.0, True
    for value in values:
        total += abs(value)
    for row in range(len(basis)):
        if abs(values[row]) <= _NEGLIGIBLE * total:
            values[row] = 0.0
        elif basis[row] >= count or (values[row] < 0 and not signed):
            allowed = False
    return allowed


@kernel
def tie_breaking_costs(count: int) -> Array:
    """A cost for each column: 1, within one part in ten million."""
    costs = np.empty(count)
    for column in range(count):
        costs[column] = 1 + _COST_JITTER * _irregular(column)
    return costs


@kernel
def solve(
    columns: Array, costs: Array, data: Array, signed: bool, basis: Array, values: Array
) -> tuple[int, int]:
    """Minimise Σ `costs`·|x| subject to `columns`·x = `data`, and to x ≥ 0 unless `signed`.

    `columns` (m, n) should be about 1 long. `basis` (m,) holds the columns to start from, where n
    or more is none, and receives those of the solution; `values` (m,) receives their x. Gives the
    outcome and the number of pivots.
    """
    size, count = columns.shape
    scale = 0.0
    for value in data:
        scale = max(scale, abs(value))
    values[:] = 0.0
    if scale == 0:
        return SOLVED, 0
    shaken, prices, duals = np.empty(size), np.empty(size), np.empty(size)
    width = min(max(_WORKING_SET, 2 * size), count + size)
    inverse, worths = np.empty((size, size)), np.empty(count + size)
    chosen, picked, table = (
        np.empty(width, np.int64),
        np.empty((size, width)),
        np.empty((size, width)),
    )
    penalty, pivots = _FIRST_PENALTY, 0
    for done in range(_MOST_ROUNDS):
        # By chance a current may still be lost in rounding. Another jitter ends that cycle.
        draw = done // _ROUNDS_A_JITTER
        for row in range(size):
            jitter = _DATA_JITTER * (1 + draw) * (0.5 + _irregular(draw * size + row))
            shaken[row] = data[row] / scale + jitter
        _invert(columns, basis, inverse)
        _multiply(inverse, shaken, values)
        for row in range(size):
            forwards, backwards = _prices(basis[row], costs, signed, penalty)
            prices[row] = forwards if values[row] >= 0 else -backwards
        _combine(prices, inverse, duals)
        _combine(duals, columns, worths[:count])
        tolerance = _SMALLEST_GAIN
        for row in range(size):
            worths[count + row] = duals[row]
            tolerance += _SMALLEST_GAIN * abs(duals[row])
        made = 0
        if _shortlist(worths, costs, signed, penalty, basis, chosen) > tolerance:
            for row in range(size):
                for k in range(width):
                    real = chosen[k] < count
                    picked[row, k] = columns[row, chosen[k]] if real else chosen[k] - count == row
            for row in range(size):
                _combine(inverse[row], picked, table[row])
            made = _descend(table, values, basis, chosen, costs, signed, penalty, tolerance)
            pivots += made
        if made == 0:
            _multiply(inverse, data, values)
            if _settle(values, basis, count, signed):
                return SOLVED, pivots
            if penalty >= _LAST_PENALTY:
                return INFEASIBLE, pivots
            penalty *= 10
    return STALLED, pivots


@kernel
def orient(lead: Array, data: Array, directions: Array, columns: Array) -> None:
    """Turn each source along `lead`ᵀ·`data`: unit `directions` (3, n), and their `columns` (m, n).

    `lead` is (3, m, n). A source without a direction gets a column of zeros.
    """
    size, count = columns.shape
    for axis in range(3):
        _combine(data, lead[axis], directions[axis])
    for k in range(count):
        length = np.sqrt(directions[0, k] ** 2 + directions[1, k] ** 2 + directions[2, k] ** 2)
        for axis in range(3):
            directions[axis, k] = directions[axis, k] / length if length > 0 else 0.0
    for row in range(size):
        for k in range(count):
            columns[row, k] = (
                lead[0, row, k] * directions[0, k]
                + lead[1, row, k] * directions[1, k]
                + lead[2, row, k] * directions[2, k]
            )


@kernel
def certain(inverse: Array, shared: Array, signed: bool, least: float) -> Array:
    """The mask (k,) of the fields that backward elimination leaves at `least` standard errors.

    `inverse` (k, k) is that of their Gram matrix, and is overwritten. `shared` (k,) are their
    products with the white data. Unless `signed`, a negative amplitude is the least certain.
    """
    count = len(shared)
    kept, amplitudes = np.ones(count, np.bool_), np.empty(count)
    _multiply(inverse, shared, amplitudes)
    while True:
        worst, lowest = -1, least
        for row in range(count):
            if kept[row]:
                score = amplitudes[row] / np.sqrt(inverse[row, row])
                score = abs(score) if signed else score
                if score < lowest:
                    worst, lowest = row, score
        if worst < 0:
            return kept
        kept[worst] = False
        for row in range(count):
            if kept[row]:
                share = inverse[row, worst] / inverse[worst, worst]
                amplitudes[row] -= share * amplitudes[worst]
                for column in range(count):
                    inverse[row, column] -= share * inverse[worst, column]
