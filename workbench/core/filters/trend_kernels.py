"""Sliding Fourier sums, for `trend`."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def slide(
    state: Array,
    entering: Array,
    leaving: Array,
    factors: Array,
    out: Array,
    places: Array,
    column: int,
) -> None:
    """Subtract the real part of the summed `state` (rows, cosines) from `out[places, column]`,
    and so on for a further column with each sample of `entering` and `leaving` (rows, n).

    `factors` (6, cosines) are the real and then the imaginary parts of what multiplies the state,
    the entering sample and the leaving one.
    """
    count = state.shape[1]
    real, imaginary = np.empty(count), np.empty(count)
    a, b, c, d, e, f = factors[0], factors[1], factors[2], factors[3], factors[4], factors[5]
    for row in range(len(state)):
        values = out[places[row], column:]
        for k in range(count):
            real[k], imaginary[k] = state[row, k].real, state[row, k].imag
        values[0] -= real.sum()
        for at in range(entering.shape[1]):
            new, old, total = entering[row, at], leaving[row, at], 0.0
            for k in range(count):
                x, y = real[k], imaginary[k]
                turned = a[k] * x - d[k] * y + (b[k] * new - c[k] * old)
                real[k], imaginary[k] = turned, d[k] * x + a[k] * y + (e[k] * new - f[k] * old)
                total += turned
            values[at + 1] -= total
