"""The potential of a current dipole on the surface of concentric spheres, as a Legendre series."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.running.parallel import spread

RELATIVE_RADII = (0.87, 0.92, 1.0)
"""Of brain, skull and scalp (Rush and Driscoll 1968)."""
_TERMS = 600


@lru_cache(8)
def _coefficients(radii: tuple[float, ...], conductivities: tuple[float, ...]) -> Array:
    """Each degree's factor (terms,) from 1 on, for a scalp of radius 1.

    A unit potential with no current through the scalp is followed inwards. Its falling part in the
    brain is then the source's own.
    """
    n = np.arange(1.0, _TERMS + 1)
    potential, current = np.ones(_TERMS), np.zeros(_TERMS)
    inner = (radii[0], *radii[:-1])
    for low, high, sigma in zip(inner[::-1], radii[::-1], conductivities[::-1], strict=True):
        rising = ((n + 1) * potential + current / sigma) / (2 * n + 1) * (low / high) ** n
        falling = (n * potential - current / sigma) / (2 * n + 1) * (high / low) ** (n + 1)
        potential, current = rising + falling, sigma * (n * rising - (n + 1) * falling)
    return 1 / (4 * np.pi * conductivities[0] * falling * radii[0] ** (n + 1))


class LayeredPotentials:
    """The `CoilField` (V) of `electrodes` (n, 3), moved along the radius onto the outer sphere.

    `radii` (m) and `conductivities` (S/m) run from the brain outwards.
    """

    def __init__(
        self,
        electrodes: Array,
        origin: Array,
        radii: Sequence[float],
        conductivities: Sequence[float],
    ) -> None:
        self._origin, self._radius = origin, radii[-1]
        self._directions = np.ascontiguousarray(unit(electrodes - origin).T)
        relative = tuple(radius / radii[-1] for radius in radii)
        self._factors = np.append(_coefficients(relative, tuple(conductivities)), [0, 0])
        self._factors /= self._radius**2

    def lead(self, sources: Array) -> Array:
        places = (sources - self._origin) / self._radius
        first, second, _ = self._sums(1, places)
        return first * self._directions - second * places[:, :, None]

    def slope(self, sources: Array, moments: Array) -> Array:
        places = (sources - self._origin) / self._radius
        first, second, third = self._sums(2, places)
        towards = (moments @ self._directions)[:, None]
        outwards = np.vecdot(moments, places)[:, None, None]
        return (
            (towards * first - outwards * second) * self._directions
            - (towards * second - outwards * third) * places[:, :, None]
            - self._sums(1, places)[1] * moments[:, :, None]
        ) / self._radius

    def _sums(self, order: int, places: Array) -> Array:
        from workbench.core.forward.spheres.kernels import legendre_sums

        places = np.array(places, float, order="C")
        out = np.zeros((len(places), 3, self._directions.shape[1]))
        spread(
            lambda part: legendre_sums(
                order, self._factors, self._directions, places[part], out[part]
            ),
            len(out),
            64,
        )
        return out.swapaxes(0, 1)[:, :, None]
