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
def _pierces(own: Array, other: Array) -> bool:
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


@kernel
def any_side_pierces(first: Array, second: Array, pairs: Array) -> bool:
    """Return whether a side of `first[i]` pierces `second[j]`, for any of `pairs` (i, j)."""
    for pair in range(len(pairs)):
        if _pierces(first[pairs[pair, 0]], second[pairs[pair, 1]]):
            return True
    return False


@kernel
def self_crossings(xyz: Array, triangles: Array, suspects: Array, cell: float) -> Array:
    """Return which vertices belong to a triangle that crosses another, if either has a corner among
    the `suspects` (n,). Triangles are sorted into cubes of the side `cell`."""
    boxes, wanted = np.empty((len(triangles), 2, 3)), np.empty(len(triangles), np.bool_)
    cubes, origin = np.empty((len(triangles), 2, 3), np.int32), xyz.min()
    for own, (a, b, c) in enumerate(triangles):
        wanted[own] = suspects[a] or suspects[b] or suspects[c]
        for axis in range(3):
            boxes[own, 0, axis] = min(xyz[a, axis], xyz[b, axis], xyz[c, axis])
            boxes[own, 1, axis] = max(xyz[a, axis], xyz[b, axis], xyz[c, axis])
            for end in range(2):
                cubes[own, end, axis] = (boxes[own, end, axis] - origin) / cell
    side = cubes.max() + 1
    ends, members = np.zeros(side**3 + 1, np.int32), np.empty(0, np.int32)
    for filling in (False, True):
        for own, (low, high) in enumerate(cubes):
            for i in range(low[0], high[0] + 1):
                for j in range(low[1], high[1] + 1):
                    for cube in range(low[2], high[2] + 1):
                        cube += (i * side + j) * side
                        ends[cube] += -1 if filling else 1
                        if filling:
                            members[ends[cube]] = own
        if not filling:
            ends = np.cumsum(ends).astype(np.int32)
            members = np.empty(ends[-1], np.int32)
    crossing = np.zeros(len(xyz), np.bool_)
    for cube in range(side**3):
        for first in range(ends[cube], ends[cube + 1]):
            own = members[first]
            if not wanted[own]:
                continue
            for second in range(ends[cube], ends[cube + 1]):
                other = members[second]
                apart = second <= first and wanted[other]
                for axis in range(3):
                    apart |= boxes[own, 0, axis] > boxes[other, 1, axis]
                    apart |= boxes[other, 0, axis] > boxes[own, 1, axis]
                if not apart and _cross(xyz, triangles, own, other):
                    crossing[triangles[own]] = crossing[triangles[other]] = True
    return crossing


@inlined
def _cross(xyz: Array, triangles: Array, own: int, other: int) -> bool:
    for i in range(3):
        for j in range(3):
            if triangles[own, i] == triangles[other, j]:
                return False
    first, second = xyz[triangles[own]], xyz[triangles[other]]
    return _pierces(first, second) or _pierces(second, first)


@kernel
def count_crossings(corners: Array, crossings: Array) -> None:
    """Add 1 to the voxel at which a column along the last axis enters a surface, and -1 where it
    leaves. `corners` are in voxel indices, and must not lie on a column."""
    for a, b, c in corners:
        area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        first, last = int(np.ceil(min(a[0], b[0], c[0]))), int(np.floor(max(a[0], b[0], c[0])))
        low, high = int(np.ceil(min(a[1], b[1], c[1]))), int(np.floor(max(a[1], b[1], c[1])))
        for i in range(max(first, 0), min(last + 1, crossings.shape[0])):
            for j in range(max(low, 0), min(high + 1, crossings.shape[1])):
                u = ((i - a[0]) * (c[1] - a[1]) - (j - a[1]) * (c[0] - a[0])) / area
                v = ((b[0] - a[0]) * (j - a[1]) - (b[1] - a[1]) * (i - a[0])) / area
                if u >= 0 and v >= 0 and u + v <= 1:
                    k = max(int(np.ceil(a[2] + u * (b[2] - a[2]) + v * (c[2] - a[2]))), 0)
                    if k < crossings.shape[2]:
                        crossings[i, j, k] += 1 if area < 0 else -1
