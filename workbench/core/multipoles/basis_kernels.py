"""The inner multipole fields, compiled: a head that moves needs them ten times a second."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def inner_terms(xyz: Array, along: Array, counts: Array, order: int, out: Array) -> None:
    """Fill `out` (terms, channels) with the derivatives of Y_lm / r^(l+1) `along` (3, p).

    Channel k sums the next `counts[k]` of the points `xyz` (3, p). The recurrences are those of
    `basis`.
    """
    size = xyz.shape[1]
    x, y, z, dx, dy, dz = xyz[0], xyz[1], xyz[2], along[0], along[1], along[2]
    r2, dr2, decay = np.empty(size), np.empty(size), np.empty((order + 1, size))
    for p in range(size):
        r2[p] = x[p] * x[p] + y[p] * y[p] + z[p] * z[p]
        dr2[p] = 2 * (x[p] * dx[p] + y[p] * dy[p] + z[p] * dz[p])
        decay[0, p] = 1 / np.sqrt(r2[p])
    radial = np.empty(size)
    for p in range(size):
        radial[p] = dr2[p] / (2 * r2[p])
    for degree in range(order):
        for p in range(size):
            decay[degree + 1, p] = decay[degree, p] * decay[0, p] * decay[0, p]
    cos, sin, d_cos, d_sin = np.ones(size), np.zeros(size), np.zeros(size), np.zeros(size)
    even, odd = np.empty(size), np.empty(size)
    for m in range(order + 1):
        for p in range(size if m else 0):
            c, s = (2 * m - 1) * cos[p], (2 * m - 1) * sin[p]
            d_cos[p], d_sin[p] = m * (c * dx[p] - s * dy[p]), m * (c * dy[p] + s * dx[p])
            cos[p], sin[p] = c * x[p] - s * y[p], c * y[p] + s * x[p]
        now, d_now, last, d_last = np.ones(size), np.zeros(size), np.zeros(size), np.zeros(size)
        for degree in range(m, order + 1):
            if degree > m:
                a, b = (2 * degree - 1) / (degree - m), (degree + m - 1) / (degree - m)
                for p in range(size):
                    rise = a * (dz[p] * now[p] + z[p] * d_now[p])
                    d_last[p] = rise - b * (dr2[p] * last[p] + r2[p] * d_last[p])
                    last[p] = a * z[p] * now[p] - b * r2[p] * last[p]
                last, d_last, now, d_now = now, d_now, last, d_last
            if not degree:
                continue
            norm = (2 * degree + 1) / (4 * np.pi) * (2 if m else 1)
            for factor in range(degree - m + 1, degree + m + 1):
                norm /= factor
            scale, fall = np.sqrt(norm), decay[degree]
            for p in range(size):
                value = fall[p] * now[p]
                slope = fall[p] * d_now[p] - (2 * degree + 1) * radial[p] * value
                even[p] = slope * cos[p] + value * d_cos[p]
                odd[p] = slope * sin[p] + value * d_sin[p]
            middle, p = degree * (degree + 1) - 1, 0
            for channel in range(len(counts)):
                c = s = 0.0
                for _ in range(counts[channel]):
                    c, s, p = c + even[p], s + odd[p], p + 1
                out[middle - m, channel] = scale * s
                out[middle + m, channel] = scale * c
