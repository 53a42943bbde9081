"""The inner loops of the boundary-element method. Points are (3, n), so that loops vectorise."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import inlined, kernel

# Below this, `_series` is good to 1e-11.
_SMALL = 0.1
# The potentials of so many vertices stay in the first cache.
_STRIP = 864


@inlined
def _series(x: float, square: float) -> float:
    """atanh(x) if `square` is x², atan(x) if it is -x². Unlike these, it vectorises."""
    return x * (1.0 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square / 9))))


@kernel
def solid_angles(
    points: Array, xyz: Array, triangles: Array, shapes: Array, own: Array, out: Array
) -> None:
    """Add to `out` (vertices, n) the solid angle of each vertex's linear hat, seen from `points`.

    A hat h gives h(x) Ω - height Σ (∇h·m) ∫ dl/r over a triangle's sides, whose outward normals
    are m (de Munck 1992). `shapes` (triangles, 8, 3) has the hats' gradients, their products with
    the sides' normals, the sides' lengths and the area vector. Side k lies opposite corner k.
    `own` (n,) is the vertex that each point is, or -1: its own triangles are left out.
    """
    count = points.shape[1]
    work = np.empty((9, count))
    for t in range(len(triangles)):
        i, j, k = triangles[t]
        s = shapes[t]
        a0, a1, a2 = xyz[i]
        b0, b1, b2 = xyz[j]
        c0, c1, c2 = xyz[k]
        la, lb, lc = s[6]
        n0, n1, n2 = s[7]
        area = np.sqrt(n0 * n0 + n1 * n1 + n2 * n2)
        for p in range(count):
            x, y, z = points[0, p], points[1, p], points[2, p]
            aa = (a0 - x) ** 2 + (a1 - y) ** 2 + (a2 - z) ** 2
            bb = (b0 - x) ** 2 + (b1 - y) ** 2 + (b2 - z) ** 2
            cc = (c0 - x) ** 2 + (c1 - y) ** 2 + (c2 - z) ** 2
            a, b, c = np.sqrt(aa), np.sqrt(bb), np.sqrt(cc)
            dots = a * (bb + cc - la * la) + b * (aa + cc - lb * lb) + c * (aa + bb - lc * lc)
            work[0, p] = 2.0 * (n0 * (a0 - x) + n1 * (a1 - y) + n2 * (a2 - z))
            work[1, p] = a * b * c + 0.5 * dots
            work[2, p], work[3, p], work[4, p] = la / (b + c), lb / (a + c), lc / (a + b)
        for p in range(count):
            tangent = work[0, p] / work[1, p]
            work[5, p] = _series(tangent, -tangent * tangent)
        for side in range(3):
            for p in range(count):
                work[6 + side, p] = _series(work[2 + side, p], work[2 + side, p] ** 2)
        for p in range(count):
            if max(work[2, p], work[3, p], work[4, p]) > _SMALL:
                apart = own[p] != i and own[p] != j and own[p] != k
                work[5, p] = np.arctan2(work[0, p], work[1, p]) if apart else 0.0
                for side in range(3):
                    work[6 + side, p] = np.arctanh(work[2 + side, p]) if apart else 0.0
        for corner in range(3):
            vertex = triangles[t, corner]
            g0, g1, g2 = s[corner]
            m0, m1, m2 = s[3 + corner, 0] / area, s[3 + corner, 1] / area, s[3 + corner, 2] / area
            offset = 1.0 - g0 * xyz[vertex, 0] - g1 * xyz[vertex, 1] - g2 * xyz[vertex, 2]
            for p in range(count):
                hat = offset + g0 * points[0, p] + g1 * points[1, p] + g2 * points[2, p]
                sides = m0 * work[6, p] + m1 * work[7, p] + m2 * work[8, p]
                out[vertex, p] += 2.0 * hat * work[5, p] - work[0, p] * sides


@kernel
def potentials(vertices: Array, sources: Array, out: Array) -> None:
    """Fill `out` (sources, 3, vertices) with d/|d|³, where d leads from source to vertex."""
    for source in range(len(sources)):
        sx, sy, sz = sources[source]
        for v in range(vertices.shape[1]):
            x, y, z = vertices[0, v] - sx, vertices[1, v] - sy, vertices[2, v] - sz
            square = x * x + y * y + z * z
            cube = 1.0 / (square * np.sqrt(square))
            out[source, 0, v], out[source, 1, v], out[source, 2, v] = x * cube, y * cube, z * cube


@kernel
def add_volume_gradient(vertices: Array, weights: Array, sources: Array, out: Array) -> None:
    """Add to `out` (sources, 4, 3, coils) the `potentials` times `weights` (coils, vertices), and
    the derivatives of that by the source's x, y and z.

    Their matrix is symmetric and has no trace, so eight sums give all twelve. One pass over the
    weights makes them, which for a few sources beats BLAS.
    """
    p = np.empty((8, _STRIP), np.float32)
    for first in range(0, vertices.shape[1], _STRIP):
        xs, ys, zs = vertices[0, first:], vertices[1, first:], vertices[2, first:]
        count = min(_STRIP, len(xs))
        for source in range(len(sources)):
            sx, sy, sz = sources[source, 0], sources[source, 1], sources[source, 2]
            for v in range(count):
                x, y, z = xs[v] - sx, ys[v] - sy, zs[v] - sz
                inverse = 1.0 / (x * x + y * y + z * z)
                cube = inverse * np.sqrt(inverse)
                fifth = 3.0 * inverse * cube
                p[0, v], p[1, v], p[2, v] = x * cube, y * cube, z * cube
                p[3, v], p[4, v] = x * x * fifth - cube, y * y * fifth - cube
                p[5, v], p[6, v], p[7, v] = x * y * fifth, x * z * fifth, y * z * fifth
            for c in range(len(weights)):
                own = weights[c, first:]
                by_x = by_y = by_z = xx = yy = xy = xz = yz = np.float32(0.0)
                for v in range(count):
                    weight = own[v]
                    by_x += weight * p[0, v]
                    by_y += weight * p[1, v]
                    by_z += weight * p[2, v]
                    xx += weight * p[3, v]
                    yy += weight * p[4, v]
                    xy += weight * p[5, v]
                    xz += weight * p[6, v]
                    yz += weight * p[7, v]
                sums = by_x, by_y, by_z, xx, xy, xz, xy, yy, yz, xz, yz, -xx - yy
                for row in range(12):
                    out[source, row // 3, row % 3, c] += sums[row]


@kernel
def free_lead(table: Array, sources: Array, out: Array) -> None:
    """Add to `out` (sources, 3, coils) the field of current elements in empty space.

    `table` (slots, 6, coils) has the coils' points and weighted normals n. A moment q gives
    q·(d × n)/|d|³.
    """
    for source in range(len(sources)):
        sx, sy, sz = sources[source, 0], sources[source, 1], sources[source, 2]
        sums = out[source]
        for slot in range(len(table)):
            t = table[slot]
            for c in range(table.shape[2]):
                x, y, z = t[0, c] - sx, t[1, c] - sy, t[2, c] - sz
                square = x * x + y * y + z * z
                cube = 1.0 / (square * np.sqrt(square))
                sums[0, c] += cube * (y * t[5, c] - z * t[4, c])
                sums[1, c] += cube * (z * t[3, c] - x * t[5, c])
                sums[2, c] += cube * (x * t[4, c] - y * t[3, c])


@kernel
def add_free_gradient(table: Array, sources: Array, out: Array) -> None:
    """Add to `out` (sources, 4, 3, coils) `free_lead` and its derivatives by x, y and z."""
    for source in range(len(sources)):
        sx, sy, sz = sources[source, 0], sources[source, 1], sources[source, 2]
        for axis in range(3):
            qx, qy, qz = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
            sums = np.zeros((4, table.shape[2]))
            for slot in range(len(table)):
                t = table[slot]
                for c in range(table.shape[2]):
                    x, y, z = t[0, c] - sx, t[1, c] - sy, t[2, c] - sz
                    nx, ny, nz = t[3, c], t[4, c], t[5, c]
                    mx, my, mz = ny * qz - nz * qy, nz * qx - nx * qz, nx * qy - ny * qx
                    inverse = 1.0 / (x * x + y * y + z * z)
                    cube, field = inverse * np.sqrt(inverse), mx * x + my * y + mz * z
                    along = 3.0 * inverse * field
                    sums[0, c] += cube * field
                    sums[1, c] += cube * (along * x - mx)
                    sums[2, c] += cube * (along * y - my)
                    sums[3, c] += cube * (along * z - mz)
            for order in range(4):
                for c in range(table.shape[2]):
                    out[source, order, axis, c] += sums[order, c]
