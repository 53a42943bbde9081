"""numpy's versions of the kernels that one fit calls, with the same arguments and results.

They are ten times slower, but for one fit that is far less than compiling takes. See
`core/running/stand_ins.py`; each kernel's docstring says what it computes.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from workbench.core.record import Array

_AT_ONCE = 32
_STEP = 1e-20


def _parts(count: int, size: int = _AT_ONCE) -> Iterator[slice]:
    """Slices whose temporary arrays stay in the processor's cache."""
    return (slice(at, at + size) for at in range(0, count, size))


def _with_gradient(field: Callable[[Array], Array], sources: Array) -> Array:
    """`field` (sources, 3, m) and its derivatives, (sources, 4, 3, m), by an imaginary step."""
    moved = [field(sources + _STEP * 1j * axis) for axis in np.eye(3)]
    return np.stack([moved[0].real, *(each.imag / _STEP for each in moved)], axis=1)


def _sarvas(table: Array, ends: Array, origins: Array, columns: Array, sources: Array) -> Array:
    out = np.empty((len(sources), 3, int(columns.max()) + 1), sources.dtype)
    for block, places in enumerate(columns):
        rows = table[ends[block] : ends[block + 1]].reshape(-1, 9, len(places)).transpose(1, 0, 2)
        r, n, (weight, radius, rn) = rows[:3], rows[3:6], rows[6:]
        for part in _parts(len(sources)):
            s = sources[part, :, None] - origins[block].reshape(3, -1)
            sr, sn = np.einsum("sic,ipc->spc", s, r), np.einsum("sic,ipc->spc", s, n)
            ar = radius**2 - sr
            square = ar - sr + (s * s).sum(axis=1, keepdims=True)
            a = np.sqrt(square)
            f, c2 = a * (radius * a + ar), a + 2 * radius + ar / a
            along_n = weight / f
            along_r = along_n / f * ((c2 + a + square / radius) * rn - c2 * sn)
            v = np.einsum("spc,ipc->sic", along_n, n) - np.einsum("spc,ipc->sic", along_r, r)
            out[part, :, places] = np.cross(s, v, axis=1)
    return out


def lead(*arguments: Array) -> None:
    *given, out = arguments
    out[:] = _sarvas(*given)


def lead_and_gradient(*arguments: Array) -> None:
    *geometry, sources, out = arguments
    out[:] = _with_gradient(partial(_sarvas, *geometry), sources)


def _inverse_squares(points: Array, sources: Array) -> Array:
    """d/|d|³ (sources, 3, n), where d leads from a source to each of `points` (3, n)."""
    d = points - sources[:, :, None]
    square = np.einsum("sin,sin->sn", d, d)[:, None]
    return d * (1 / (square * np.sqrt(square)))


def _free_field(table: Array, sources: Array) -> Array:
    out = np.zeros((len(sources), 3, table.shape[2]), sources.dtype)
    for slot in table:
        d, n = _inverse_squares(slot[:3], sources), slot[3:]
        for axis, (i, j) in enumerate([(1, 2), (2, 0), (0, 1)]):
            out[:, axis] += d[:, i] * n[j] - d[:, j] * n[i]
    return out


def free_lead(table: Array, sources: Array, out: Array) -> None:
    for part in _parts(len(sources), 2 * _AT_ONCE):
        out[part] += _free_field(table, sources[part])


def add_free_gradient(table: Array, sources: Array, out: Array) -> None:
    out += _with_gradient(partial(_free_field, table), sources)


def potentials(vertices: Array, sources: Array, out: Array) -> None:
    for part in _parts(len(sources)):
        out[part] = _inverse_squares(vertices, sources[part])


def add_volume_gradient(vertices: Array, weights: Array, sources: Array, out: Array) -> None:
    terms = _with_gradient(partial(_inverse_squares, vertices), sources).astype(np.float32)
    out += (terms.reshape(-1, vertices.shape[1]) @ weights.T).reshape(out.shape)


def solid_angles(
    points: Array, xyz: Array, triangles: Array, shapes: Array, own: Array, out: Array
) -> None:
    distances = np.linalg.norm(xyz[:, :, None] - points, axis=1)
    for part in _parts(len(triangles), 2 * _AT_ONCE):
        corners, shape = triangles[part], shapes[part]
        (a, b, c), (la, lb, lc) = distances[corners.T], shape[:, 6].T[:, :, None]
        aa, bb, cc, areas = a * a, b * b, c * c, shape[:, 7]
        dots = a * (bb + cc - la * la) + b * (aa + cc - lb * lb) + c * (aa + bb - lc * lc)
        volumes = 2 * (np.vecdot(areas, xyz[corners[:, 0]])[:, None] - areas @ points)
        angles = np.arctan2(volumes, a * b * c + dots / 2)
        sides = np.arctanh(np.stack([la / (b + c), lb / (a + c), lc / (a + b)], axis=1))
        hats = 1 - np.vecdot(shape[:, :3], xyz[corners])[:, :, None] + shape[:, :3] @ points
        slopes = shape[:, 3:6] / np.linalg.norm(areas, axis=1)[:, None, None]
        terms = 2 * hats * angles[:, None] - volumes[:, None] * (slopes @ sides)
        touching, point = np.nonzero((corners[:, :, None] == own).any(axis=1))
        terms[touching, :, point] = 0
        for vertex, term in zip(corners.ravel(), terms.reshape(corners.size, -1), strict=True):
            out[vertex] += term


def nearest_on_triangles(
    points: Array, corners: Array, candidates: Array, chosen: Array, weights: Array
) -> None:
    near = corners[candidates]
    a, b, p = (each - near[:, :, 0] for each in (near[:, :, 1], near[:, :, 2], points[:, None]))
    aa, ab, bb, pa, pb = (
        np.einsum("pti,pti->pt", *pair) for pair in [(a, a), (a, b), (b, b), (p, a), (p, b)]
    )
    aa, bb, zero = aa + 1e-30, bb + 1e-30, np.zeros_like(aa)
    area = aa * bb - ab * ab + 1e-60
    across = ((pb - pa + aa - ab) / (aa - 2 * ab + bb + 1e-30)).clip(0, 1)
    u = np.stack([(bb * pa - ab * pb) / area, (pa / aa).clip(0, 1), zero, 1 - across])
    v = np.stack([(aa * pb - ab * pa) / area, zero, (pb / bb).clip(0, 1), across])
    squares = (
        np.einsum("pti,pti->pt", p, p) + u * (u * aa + 2 * (v * ab - pa)) + v * (v * bb - 2 * pb)
    )
    squares[0, (u[0] < 0) | (v[0] < 0) | (u[0] + v[0] > 1 + 1e-12)] = np.inf
    rows, which = np.arange(len(points)), squares.min(axis=0).argmin(axis=1)
    best = squares[:, rows, which].argmin(axis=0), rows, which
    chosen[:] = candidates[rows, which]
    weights[:] = np.column_stack([1 - u[best] - v[best], u[best], v[best]])


def tangential(planes: Array, fields: Array, gains: Array, pairs: Array) -> None:
    pairs[:] = planes @ fields * gains


def orthonormalise(pairs: Array) -> None:
    first, second = pairs.astype(float).transpose(1, 0, 2)
    power = np.vecdot(first, first)[:, None]
    second -= np.vecdot(first, second)[:, None] / (power + 1e-60) * first
    pairs[:, 0] = first / (np.sqrt(power) + 1e-30)
    pairs[:, 1] = second / (np.linalg.norm(second, axis=1, keepdims=True) + 1e-30)


def likeliest_activity(
    plain: Array,
    along: Array,
    prior: Array,
    shares: Array,
    costs: Array,
    patience: float,
    _work: Array,
    best: Array,
) -> None:
    for n in range(len(plain)):
        taken = along[n] * shares[:, None]
        left, totals = plain[n] - taken @ taken.mT, costs.copy()
        ridges = 1e-9 * np.abs(np.diagonal(left, 0, 1, 2) + prior) + 1e-30
        for j in range(len(prior)):
            pivots = np.maximum(left[:, j, j] + prior[j], 0) + ridges[:, j]
            totals += pivots if j == len(prior) - 1 else np.log(pivots)
            left -= left[:, j, :, None] * left[:, j, None] / pivots[:, None, None]
        given_up = np.flatnonzero(totals >= np.minimum.accumulate(totals) + patience)
        best[n] = totals[: given_up[0] if len(given_up) else None].argmin()


_BY_MODULE: dict[str, list[Callable[..., None]]] = {
    "anatomy.mesh.kernels": [nearest_on_triangles],
    "forward.spheres.kernels": [lead, lead_and_gradient],
    "forward.bem.kernels": [
        *(solid_angles, free_lead, potentials),
        *(add_free_gradient, add_volume_gradient),
    ],
    "dipoles.search.rough_scan_kernels": [tangential, orthonormalise],
    "dipoles.uncertainty.kernels": [likeliest_activity],
}
FOR_ONE_FIT: dict[str, Callable[..., None] | None] = {
    **{
        f"workbench.core.{module}.{each.__name__}": each
        for module, functions in _BY_MODULE.items()
        for each in functions
    },
    # So little arithmetic that Python can run the kernel's own source.
    "workbench.core.dipoles.search.kernels.fill_mixes": None,
    "workbench.core.dipoles.search.kernels.advance": None,
}
