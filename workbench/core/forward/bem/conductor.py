"""The boundary-element conductor: one or three nested compartments of any shape."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Array, Coils, Surface, record
from workbench.core.forward.bem.solver import coil_table, coil_weights
from workbench.core.forward.conductor import Interior, check_outside, slope_of
from workbench.core.forward.spheres.fit import surface_centre
from workbench.core.running.parallel import spread

SKULL_MARGIN = 0.005
"""Nearer to the inner skull than this, a source's potential varies too fast for the triangles."""
_SOURCES_AT_ONCE = 512
_FEW_SOURCES = 2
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
        weights = self.weights.T[columns].T  # Each coil's together, as the field keeps them.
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
        self._table = None if coils is None else coil_table(coils)
        self._vertices = np.array(vertices.T, float, order="C")
        self._weights = np.ascontiguousarray(weights.T, np.float32)
        self._last = b"", np.zeros((0, 4, 3, len(self._weights)))

    def lead(self, sources: Array) -> Array:
        from workbench.core.forward.bem.kernels import free_lead, potentials

        if len(sources) <= _FEW_SOURCES:  # BLAS would first copy the weights and wake its threads.
            return self.lead_and_gradient(sources)[:, 0]
        sources, (coils, vertices) = np.array(sources, float, order="C"), self._weights.shape
        out = np.zeros((len(sources), 3, coils))
        scratch = np.empty((min(len(out), _SOURCES_AT_ONCE), 3, vertices), np.float32)

        def fill(block: Array, places: Array) -> None:
            def work(part: slice) -> None:
                if self._table is not None:
                    free_lead(self._table, places[part], block[part])
                potentials(self._vertices, places[part], scratch[part])

            spread(work, len(block), 64)
            values = scratch[: len(block)].reshape(-1, vertices)
            block += (values @ self._weights.T).reshape(block.shape)

        for at in range(0, len(out), _SOURCES_AT_ONCE):
            fill(out[at : at + _SOURCES_AT_ONCE], sources[at : at + _SOURCES_AT_ONCE])
        return out

    def slope(self, sources: Array, moments: Array) -> Array:
        return slope_of(self.lead_and_gradient(sources), moments)

    def lead_and_gradient(self, sources: Array) -> Array:
        from workbench.core.forward.bem.kernels import add_free_gradient, add_volume_gradient

        sources = np.array(sources, float, order="C")
        if (last := self._last)[0] == sources.tobytes():  # As for a fit's pattern.
            return last[1].copy()
        out = np.zeros((len(sources), 4, 3, len(self._weights)))

        def work(part: slice) -> None:
            if self._table is not None:
                add_free_gradient(self._table, sources[part], out[part])
            add_volume_gradient(self._vertices, self._weights, sources[part], out[part])

        spread(work, len(out), 4)
        if len(out) <= _FEW_SOURCES:
            self._last = sources.tobytes(), out.copy()
        return out
