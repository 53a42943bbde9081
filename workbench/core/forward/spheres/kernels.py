"""The field of a current dipole in a spherical conductor (Sarvas 1987), summed over coils.

With r a coil point, n its normal and s the source, all from the origin, a = |r - s| and
F = a (|r| a + (r - s)·r), a moment q gives B·n = 1e-7 (q × s)·v, where v = n/F - r (∇F·n)/F².

`table` (slots, 9, channels) holds r, n, the weight, |r| and r·n. A slot has one point of each of
its first `widths[slot]` channels, so that the inner loops run over channels and vectorise.
`origins` is (3, channels), and `order` gives the output column of each channel.
"""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def lead(
    table: Array, widths: Array, origins: Array, order: Array, sources: Array, out: Array
) -> None:
    """Fill `out` (sources, 3, channels) with the field of unit moments along x, y and z."""
    count = len(order)
    s, v = np.empty((3, count)), np.empty((3, count))
    for source in range(len(sources)):
        for axis in range(3):
            for c in range(count):
                s[axis, c] = sources[source, axis] - origins[axis, c]
                v[axis, c] = 0.0
        for slot in range(len(widths)):
            t = table[slot]
            for c in range(widths[slot]):
                ax, ay, az = t[0, c] - s[0, c], t[1, c] - s[1, c], t[2, c] - s[2, c]
                radius = t[7, c]
                a = np.sqrt(ax * ax + ay * ay + az * az)
                ar = ax * t[0, c] + ay * t[1, c] + az * t[2, c]
                sn = s[0, c] * t[3, c] + s[1, c] * t[4, c] + s[2, c] * t[5, c]
                f_over_a = radius * a + ar
                shared = 1.0 / (a * f_over_a * radius)  # One division serves for three.
                inv_f = shared * radius
                c2 = a + 2.0 * radius + ar * inv_f * f_over_a
                c1 = c2 + a + a * a * a * f_over_a * shared
                along_n = t[6, c] * inv_f
                along_r = along_n * inv_f * (c1 * t[8, c] - c2 * sn)
                v[0, c] += along_n * t[3, c] - along_r * t[0, c]
                v[1, c] += along_n * t[4, c] - along_r * t[1, c]
                v[2, c] += along_n * t[5, c] - along_r * t[2, c]
        for c in range(count):
            out[source, 0, order[c]] = s[1, c] * v[2, c] - s[2, c] * v[1, c]
            out[source, 1, order[c]] = s[2, c] * v[0, c] - s[0, c] * v[2, c]
            out[source, 2, order[c]] = s[0, c] * v[1, c] - s[1, c] * v[0, c]


@kernel
def slope(
    table: Array,
    widths: Array,
    origins: Array,
    order: Array,
    sources: Array,
    moments: Array,
    out: Array,
) -> None:
    """Fill `out` (sources, 3, channels) with the field's derivative by the source's x, y and z."""
    count = len(order)
    s, d = np.empty((3, count)), np.empty((3, count))
    for source in range(len(sources)):
        qx, qy, qz = moments[source, 0], moments[source, 1], moments[source, 2]
        for axis in range(3):
            for c in range(count):
                s[axis, c] = sources[source, axis] - origins[axis, c]
                d[axis, c] = 0.0
        for slot in range(len(widths)):
            t = table[slot]
            for c in range(widths[slot]):
                sx, sy, sz = s[0, c], s[1, c], s[2, c]
                rx, ry, rz, nx, ny, nz = t[0, c], t[1, c], t[2, c], t[3, c], t[4, c], t[5, c]
                radius, rn = t[7, c], t[8, c]
                ax, ay, az = rx - sx, ry - sy, rz - sz
                a = np.sqrt(ax * ax + ay * ay + az * az)
                ar, sn = ax * rx + ay * ry + az * rz, sx * nx + sy * ny + sz * nz
                f_over_a = radius * a + ar
                shared = 1.0 / (a * f_over_a * radius)
                inv_f = shared * radius
                inv_a, a_over_radius = inv_f * f_over_a, a * a * f_over_a * shared
                c2 = a + 2.0 * radius + ar * inv_a
                grad_fn = (c2 + a + a * a_over_radius) * rn - c2 * sn
                along_n = t[6, c] * inv_f
                along_r = along_n * inv_f * grad_fn
                vx, vy = along_n * nx - along_r * rx, along_n * ny - along_r * ry
                vz = along_n * nz - along_r * rz
                # The field depends on s through q × s, and through F and ∇F·n.
                mx, my, mz = qy * sz - qz * sy, qz * sx - qx * sz, qx * sy - qy * sx
                mr, mn = mx * rx + my * ry + mz * rz, mx * nx + my * ny + mz * nz
                by_f = inv_f * (2.0 * mr * along_r - mn * along_n)
                by_g = -mr * along_n * inv_f
                c2_by_a = 1.0 - ar * inv_a * inv_a
                g_by_a = (c2_by_a + 1.0 + 2.0 * a_over_radius) * rn - c2_by_a * sn
                by_a = (by_f * (2.0 * radius * a + ar) + by_g * g_by_a) * inv_a
                by_ar = by_f * a + by_g * (rn - sn) * inv_a
                by_sn = -by_g * c2
                d[0, c] += vy * qz - vz * qy - by_a * ax - by_ar * rx + by_sn * nx
                d[1, c] += vz * qx - vx * qz - by_a * ay - by_ar * ry + by_sn * ny
                d[2, c] += vx * qy - vy * qx - by_a * az - by_ar * rz + by_sn * nz
        for axis in range(3):
            for c in range(count):
                out[source, axis, order[c]] = d[axis, c]


@kernel
def legendre_sums(
    order: int, factors: Array, directions: Array, sources: Array, out: Array
) -> None:
    """Add to `out` (sources, 3, electrodes) the sums over n of D(n) factors[n - 1 + k], k < 3.

    D(n) is |s|^(n - order) times the first or second derivative (`order`) of the Legendre
    polynomial of degree n, at the cosine between a source s and `directions` (3, electrodes).
    It is a polynomial in s, so the centre is no special case. The scalp has radius 1.
    """
    count = directions.shape[1]
    work = np.empty((3, count))
    for source in range(len(sources)):
        x, y, z = sources[source]
        square = x * x + y * y + z * z
        if square > 1.0:  # A search may stray here, where the series would overflow.
            shrink = 1.0 / np.sqrt(square)
            x, y, z, square = x * shrink, y * shrink, z * shrink, 1.0
        for e in range(count):
            work[0, e] = x * directions[0, e] + y * directions[1, e] + z * directions[2, e]
            work[1, e], work[2, e] = 0.0, 2.0 * order - 1.0
        left = 1.0
        for n in range(order, len(factors) - 1):
            f0, f1, f2 = factors[n - 1], factors[n], factors[n + 1]
            a, b = (2.0 * n + 1.0) / (n + 1 - order), (n + order) * square / (n + 1 - order)
            for e in range(count):
                now = work[2, e]
                out[source, 0, e] += f0 * now
                out[source, 1, e] += f1 * now
                out[source, 2, e] += f2 * now
                work[2, e] = a * work[0, e] * now - b * work[1, e]
                work[1, e] = now
            left *= square
            if left < 1e-18:
                break
