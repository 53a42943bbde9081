"""The inner loops of connectivity, most of them sums over all pairs of complex signals."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel

# Signals that correlate less than this leak too little to matter.
_LEAST_SHARED = 0.1


@kernel
def levelled(data: Array, rows: Array) -> tuple[Array, Array]:
    """Return `data[rows]` less each row's first finite value, in single precision, and those."""
    changes, levels = np.empty((len(rows), data.shape[1]), np.float32), np.zeros(len(rows))
    for place in range(len(rows)):
        values, out = data[rows[place]], changes[place]
        for value in values:
            if np.isfinite(value):
                levels[place] = value
                break
        level = levels[place]
        for at in range(len(values)):
            out[at] = values[at] - level
    return changes, levels


@kernel
def untilted(signals: Array, length: int) -> Array:
    """Return `signals` (k, n) less the line through their ends, in single precision, and followed
    by zeros up to `length`."""
    out, count = np.zeros((len(signals), length), np.float32), signals.shape[1]
    for row in range(len(signals)):
        values, own = signals[row], out[row]
        first, slope = values[0], (values[-1] - values[0]) / max(count - 1, 1)
        for at in range(count):
            own[at] = values[at] - first - slope * at
    return out


@kernel
def orthogonal_sums(real: Array, imaginary: Array, inverse: Array) -> Array:
    """Of analytic signals (k, n) and the `inverse` of their sizes, all in single precision.

    With o the size of what row i has at right angles to row j, returns the sums (3, k, k) over
    time of o, of o², and of o times the size of j.
    """
    count, length = real.shape
    sums = np.zeros((3, count, count))
    for i in range(count):
        a, b, own = real[i], imaginary[i], inverse[i]
        for j in range(i):
            c, d, other = real[j], imaginary[j], inverse[j]
            both = first = second = first_squares = second_squares = np.float32(0)
            for at in range(length):
                area = abs(b[at] * c[at] - a[at] * d[at])
                one, two = area * other[at], area * own[at]
                both += area
                first += one
                second += two
                first_squares += one * one
                second_squares += two * two
            sums[0, i, j], sums[1, i, j], sums[2, i, j] = first, first_squares, both
            sums[0, j, i], sums[1, j, i], sums[2, j, i] = second, second_squares, both
    return sums


@kernel
def leaked_correlations(real: Array, imaginary: Array) -> Array:
    """The orthogonalised correlations (k, k) that mere mixing gives analytic signals (k, n).

    The signals have a mean power of 1. Each pair is unmixed symmetrically, one of the two is
    shifted by half the time, and they are mixed again. Only the lower triangle is set.
    """
    count, length = real.shape
    found, half = np.zeros((count, count)), length // 2
    for i in range(count):
        for j in range(i):
            a, b, c, d = real[i], imaginary[i], real[j], imaginary[j]
            shared = 0.0
            for at in range(length):
                shared += (a[at] * c[at] + b[at] * d[at]) / length
            if not _LEAST_SHARED < abs(shared) < 1 - 1e-6:
                continue
            plus, minus = np.sqrt(1 + shared), np.sqrt(1 - shared)
            own, other = np.float32((plus + minus) / 2), np.float32((plus - minus) / 2)
            for way in range(2):
                one, two = slice(way * half, None), slice((1 - way) * half, None)
                a1, b1, c1, d1 = a[one], b[one], c[one], d[one]
                a2, b2, c2, d2 = a[two], b[two], c[two], d[two]
                total = squares = size = power = product = np.float32(0)
                for at in range(half):
                    p, q = own * a1[at] - other * c1[at], own * b1[at] - other * d1[at]
                    r, s = own * c2[at] - other * a2[at], own * d2[at] - other * b2[at]
                    if way:
                        x, y = own * p + other * r, own * q + other * s
                    else:
                        x, y = own * r + other * p, own * s + other * q
                    area, envelope = abs(q * r - p * s), np.sqrt(x * x + y * y)
                    across = area / (envelope + np.float32(1e-20))
                    total += across
                    squares += across * across
                    size += envelope
                    power += envelope * envelope
                    product += area
                spread = (squares - total * total / half) * np.float64(power - size * size / half)
                if spread > 0:
                    found[i, j] += (product - total * size / half) / np.sqrt(spread) / 2
    return found


@kernel
def add_lagged(real: Array, imaginary: Array, sums: Array) -> None:
    """Add the imaginary cross-spectra of coefficients (bins, k), their sizes and their squares
    to the lower triangles of `sums` (3, bins, k, k)."""
    for at in range(len(real)):
        a, b = real[at], imaginary[at]
        for i in range(len(a)):
            plain, sizes, squares = sums[0, at, i], sums[1, at, i], sums[2, at, i]
            for j in range(i):
                part = b[i] * a[j] - a[i] * b[j]
                plain[j] += part
                sizes[j] += abs(part)
                squares[j] += part * part
