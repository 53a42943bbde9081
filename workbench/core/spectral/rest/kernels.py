"""Sums over all pairs of complex signals."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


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
