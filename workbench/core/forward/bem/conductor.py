"""The boundary-element conductor: one or three nested compartments of any shape."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Array, Coils, Surface, record
from workbench.core.forward.bem.solver import coil_table, coil_weights
from workbench.core.forward.conductor import Interior, check_outside
from workbench.core.forward.spheres.fit import surface_centre
from workbench.core.running.parallel import spread

SKULL_MARGIN = 0.005
"""Nearer to the inner skull than this, a source's potential varies too fast for the triangles."""
_SOURCES_AT_ONCE = 512
_FEW_SOURCES = 4
_SAME_COIL = 1e-6


@record("bem")
class Bem:
    """A `Conductor` of nested `surfaces`, outermost first, with `conductivities` (S/m) inside each.

    It keeps the solution, `weights` (vertices, coils), for the coils that `coil_keys` describe.
    Other coils, such as those of another head position, are solved for when they are asked for.
    """

    surfaces: tuple[Surface, ...]
    conductivities: tuple[float, ...]
    origin: Array
    coil_keys: Array
    weights: Array

    @classmethod
    def solved(
        cls, surfaces: Sequence[Surface], conductivities: Sequence[float], coils: Coils
    ) -> Self:
        """Solve and return the model, for sound `surfaces` and `coils` in the head frame."""
        check_outside(coils, surfaces[0], "scalp" if len(surfaces) > 1 else "inner skull")
        weights = coil_weights(surfaces, conductivities, coils)
        origin = surface_centre(surfaces[-1])
        return cls(tuple(surfaces), tuple(conductivities), origin, _keys(coils), weights)

    def field(self, coils: Coils) -> "BemField":
        distances, columns = scipy.spatial.KDTree(self.coil_keys).query(_keys(coils))
        weights = self.weights.take(columns, axis=1)
        if len(new := np.flatnonzero(distances > _SAME_COIL)):
            weights[:, new] = self.solved(
                self.surfaces, self.conductivities, coils.pick(new)
            ).weights
        return BemField(coils, np.vstack([surface.xyz for surface in self.surfaces]), weights)

    def region(self, coils: Coils) -> Interior:
        return Interior(MeshIndex(self.surfaces[-1]), SKULL_MARGIN)


def _keys(coils: Coils) -> Array:
    return np.column_stack([coils.centres, coils.axes.reshape(-1, 9), coils.types, coils.counts])


class BemField:
    """The `CoilField` of a dipole in empty space, plus that of the volume currents.

    The latter is the potentials in an infinite medium at `vertices` (n, 3) times `weights`
    (n, coils). That product is nearly all the work, and single precision suffices for it.
    Electrodes, for which `coils` is None, read it alone.
    """

    def __init__(self, coils: Coils | None, vertices: Array, weights: Array) -> None:
        self._table, self._weights = None if coils is None else coil_table(coils), weights
        self._vertices = np.array(vertices.T, float, order="C")

    def lead(self, sources: Array) -> Array:
        from workbench.core.forward.bem.kernels import free_lead, potentials

        return self._summed(free_lead, potentials, sources)

    def slope(self, sources: Array, moments: Array) -> Array:
        from workbench.core.forward.bem.kernels import free_slope, potential_slopes

        return self._summed(free_slope, potential_slopes, sources, moments)

    def _summed(
        self, primary: Callable[..., None], potential: Callable[..., None], *dipoles: Array
    ) -> Array:
        from workbench.core.forward.bem.kernels import add_weighted

        count, (vertices, coils) = len(dipoles[0]), self._weights.shape
        out = np.zeros((count, 3, coils))
        scratch = np.empty((min(count, _SOURCES_AT_ONCE), 3, vertices), np.float32)

        def fill(block: Array, arguments: list[Array]) -> None:
            def work(part: slice) -> None:
                if self._table is not None:
                    primary(self._table, *(each[part] for each in arguments), block[part])
                potential(self._vertices, *(each[part] for each in arguments), scratch[part])

            spread(work, len(block), 64)
            values = scratch[: len(block)]
            if len(block) <= _FEW_SOURCES:
                add_weighted(values, self._weights, block)
            else:
                block += (values.reshape(-1, vertices) @ self._weights).reshape(block.shape)

        for at in range(0, count, _SOURCES_AT_ONCE):
            rows = slice(at, at + _SOURCES_AT_ONCE)
            fill(out[rows], [np.array(each[rows], float, order="C") for each in dipoles])
        return out
