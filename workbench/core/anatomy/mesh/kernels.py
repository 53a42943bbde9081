"""Points and edges against triangles, whose `corners` are (triangles, 3, 3)."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import inlined, kernel

Vector = tuple[float, float, float]


@inlined
def _minus(a: Array, b: Array) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _triple(a: Vector, b: Vector, c: Vector) -> float:
    return _dot(
        a, (b[1] * c[2] - b[2] * c[1], b[2] * c[0] - b[0] * c[2], b[0] * c[1] - b[1] * c[0])
    )


@kernel
def nearest_on_triangles(
    points: Array, corners: Array, candidates: Array, chosen: Array, weights: Array
) -> None:
    """Fill in each point's nearest of its `candidates` triangles, and its corners' weights."""
    for k in range(len(points)):
        least = np.inf
        for triangle in candidates[k]:
            origin = corners[triangle, 0]
            a, b = _minus(corners[triangle, 1], origin), _minus(corners[triangle, 2], origin)
            p = _minus(points[k], origin)
            aa, ab, bb, pa, pb = (
                _dot(a, a) + 1e-30,
                _dot(a, b),
                _dot(b, b) + 1e-30,
                _dot(p, a),
                _dot(p, b),
            )
            area = aa * bb - ab * ab + 1e-60
            across = min(max((pb - pa + aa - ab) / (aa - 2 * ab + bb + 1e-30), 0.0), 1.0)
            # The foot of the perpendicular if it is inside, and the nearest point of each side.
            for u, v in (
                ((bb * pa - ab * pb) / area, (aa * pb - ab * pa) / area),
                (min(max(pa / aa, 0.0), 1.0), 0.0),
                (0.0, min(max(pb / bb, 0.0), 1.0)),
                (1.0 - across, across),
            ):
                square = (
                    _dot(p, p) - 2 * (u * pa + v * pb) + u * u * aa + 2 * u * v * ab + v * v * bb
                )
                if u >= 0 and v >= 0 and u + v <= 1 + 1e-12 and square < least:
                    least, chosen[k] = square, triangle
                    weights[k, 0], weights[k, 1], weights[k, 2] = 1 - u - v, u, v


@kernel
def any_side_pierces(first: Array, second: Array, pairs: Array) -> bool:
    """Return whether a side of `first[i]` pierces `second[j]`, for any of `pairs` (i, j)."""
    for pair in range(len(pairs)):
        own, other = first[pairs[pair, 0]], second[pairs[pair, 1]]
        a, b = _minus(other[1], other[0]), _minus(other[2], other[0])
        for side in range(3):
            along, start = _minus(own[side], own[(side + 1) % 3]), _minus(own[side], other[0])
            volume = _triple(along, a, b)
            if volume * volume > 1e-18 * _dot(along, along) * _dot(a, a) * _dot(b, b):
                t, u = _triple(start, a, b) / volume, _triple(along, start, b) / volume
                v = _triple(along, a, start) / volume
                if 0 < t < 1 and u > 0 and v > 0 and u + v < 1:
                    return True
    return False
