"""The multipole fields of sources inside and outside the sensor array (Taulu and Kajola 2005)."""

from collections.abc import Iterator
from math import factorial, pi, sqrt

import numpy as np

from workbench.core.data.coils import Coils
from workbench.core.record import Array

_MU_0 = 4e-7 * pi


def component_count(order: int) -> int:
    """Return the number of terms of an expansion up to `order`, which has no monopole."""
    return order * (order + 2)


def degrees_and_orders(order: int) -> tuple[Array, Array]:
    """Return each term's l and m, in the sequence of FIF files: l rising, and m from -l to l."""
    places = np.arange(1, component_count(order) + 1)
    degrees = np.sqrt(places).astype(int)
    return degrees, places - degrees * (degrees + 1)


def _solid_harmonics(
    xyz: Array, along: Array, order: int
) -> Iterator[tuple[int, int, Array, Array]]:
    """l, m, r^l·Y_lm (p,) and its derivative `along` (3, p), at the points `xyz` (3, p).

    Y_lm is real and orthonormal, with the cosine for m > 0 and the sine for m < 0. Each is
    (x + iy)^m times a polynomial in z and r², so no angle is taken and the poles are not special.
    """
    z, dz = xyz[2], along[2]
    r2, dr2 = (xyz * xyz).sum(axis=0), 2 * (xyz * along).sum(axis=0)
    across, d_across = xyz[0] + 1j * xyz[1], along[0] + 1j * along[1]
    turn, d_turn = np.ones_like(across), np.zeros_like(across)
    for m in range(order + 1):
        if m:
            turn, d_turn = (2 * m - 1) * turn * across, (2 * m - 1) * m * turn * d_across
        parts = [(m, turn.real.copy(), d_turn.real.copy())]
        parts += [(-m, turn.imag.copy(), d_turn.imag.copy())] if m else []
        now, d_now = np.ones_like(z), np.zeros_like(z)
        last = d_last = np.zeros_like(z)
        for degree in range(m, order + 1):
            if degree > m:
                a, b = (2 * degree - 1) / (degree - m), (degree + m - 1) / (degree - m)
                d_next = a * (dz * now + z * d_now) - b * (dr2 * last + r2 * d_last)
                last, d_last, now, d_now = now, d_now, a * z * now - b * r2 * last, d_next
            if degree:
                norm = (2 * degree + 1) / (4 * pi) * factorial(degree - m) / factorial(degree + m)
                scale = sqrt(norm * len(parts))
                value, slope = scale * now, scale * d_now
                for signed, wave, d_wave in parts:
                    yield degree, signed, value * wave, slope * wave + value * d_wave


def _probes(coils: Coils, origin: Array) -> tuple[Array, Array]:
    """The points (3, p) as seen from `origin`, and the weighted directions in which they read."""
    along = -_MU_0 * coils.weights * coils.normals.T
    return np.ascontiguousarray((coils.points - origin).T), np.ascontiguousarray(along)


def compiled_inner_fields(coils: Coils, origin: Array, order: int) -> Array:
    """Return the inner terms of `multipole_fields`, for callers that need them many times."""
    from workbench.core.multipoles.basis_kernels import inner_terms

    out = np.empty((component_count(order), len(coils)))
    inner_terms(*_probes(coils, origin), coils.counts, order, out)
    return out.T


def multipole_fields(coils: Coils, origin: Array, inner_order: int, outer_order: int) -> Array:
    """Return what each channel reads of each term, (channels, inner terms + outer terms), in SI.

    The fields are -μ0·∇(Y_lm / r^(l+1)) and -μ0·∇(r^l·Y_lm) about `origin` (3,), which is in
    the coils' frame, as the axes of the expansion are. Every channel must have a coil.
    """
    xyz, along = _probes(coils, origin)
    inverse_r2 = 1 / (xyz * xyz).sum(axis=0)
    radial = (xyz * along).sum(axis=0) * inverse_r2
    decay = [np.sqrt(inverse_r2)]
    for _ in range(inner_order):
        decay.append(decay[-1] * inverse_r2)
    n_inner = component_count(inner_order)
    terms = np.empty((n_inner + component_count(outer_order), len(radial)))
    for degree, m, value, slope in _solid_harmonics(xyz, along, max(inner_order, outer_order)):
        place = degree * (degree + 1) + m - 1
        if degree <= inner_order:
            terms[place] = decay[degree] * (slope - (2 * degree + 1) * radial * value)
        if degree <= outer_order:
            terms[n_inner + place] = slope
    return np.add.reduceat(terms, coils.starts, axis=1).T
