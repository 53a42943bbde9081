"""Sums of cross-spectra over trials that are taken in many orders."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def cross_sums(
    first: Array, second: Array, first_orders: Array, second_orders: Array, sizes: bool
) -> tuple[Array, Array]:
    """Of coefficients (trials, 2, times), real and imaginary, and orders (m, trials used).

    Returns two sums (m, times) of first · conj(second): of the imaginary part, and then of the
    real part or, if `sizes`, of the imaginary part's size.
    """
    count, length = len(first_orders), first.shape[2]
    imaginary, other = np.zeros((count, length), np.float32), np.zeros((count, length), np.float32)
    for order in range(count):
        across, along = imaginary[order], other[order]
        for trial in range(first_orders.shape[1]):
            i, j = first_orders[order, trial], second_orders[order, trial]
            a, b, c, d = first[i, 0], first[i, 1], second[j, 0], second[j, 1]
            if sizes:
                for time in range(length):
                    part = b[time] * c[time] - a[time] * d[time]
                    across[time] += part
                    along[time] += abs(part)
            else:
                for time in range(length):
                    across[time] += b[time] * c[time] - a[time] * d[time]
                    along[time] += a[time] * c[time] + b[time] * d[time]
    return imaginary, other
