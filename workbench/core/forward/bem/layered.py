"""The boundary-element conductor for EEG: brain, skull and scalp."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Array, Coils, Surface, record
from workbench.core.forward.bem.conductor import SKULL_MARGIN, Bem, BemField
from workbench.core.forward.bem.electrode_solver import electrode_weights
from workbench.core.forward.conductor import CoilField, Conductor, Interior
from workbench.core.forward.spheres.fit import surface_centre

_SAME_PLACE = 1e-6


@record("layered-bem")
class LayeredBem:
    """A `Conductor` with potentials, of the scalp, outer skull and inner skull `surfaces`.

    `conductivities` (S/m) are those of brain, skull and scalp. It keeps the solution, `weights`
    (vertices, n), for `electrodes` (n, 3); others are solved for when they are asked for.

    Coils read the `magnetic` conductor, so that MEG is modelled the same with EEG as without. That
    is by default one compartment in the inner skull. Sources keep `margin` (m) from the skull.
    """

    surfaces: tuple[Surface, ...]
    conductivities: tuple[float, ...]
    origin: Array
    electrodes: Array
    weights: Array
    magnetic: Conductor | None = None
    margin: float = SKULL_MARGIN

    @classmethod
    def solved(
        cls, surfaces: Sequence[Surface], conductivities: Sequence[float], electrodes: Array
    ) -> Self:
        """Solve and return the model, for sound `surfaces` and `electrodes` in the head frame."""
        weights = electrode_weights(surfaces, conductivities, electrodes)
        origin = surface_centre(surfaces[-1])
        return cls(tuple(surfaces), tuple(conductivities), origin, electrodes, weights)

    @property
    def skull_conductivity(self) -> float:
        return self.conductivities[1]

    def with_skull_conductivity(self, conductivity: float) -> Self:
        """Return the same head with another `conductivity` (S/m) of the skull, for EEG."""
        brain, skull, scalp = self.conductivities
        if conductivity == skull:
            return self
        changed = brain, conductivity, scalp
        weights = electrode_weights(self.surfaces, changed, self.electrodes)
        return replace(self, conductivities=changed, weights=weights)

    def potentials(self, electrodes: Array) -> BemField:
        """Return the potentials at `electrodes` (n, 3), moved onto the scalp."""
        distances, columns = scipy.spatial.KDTree(self.electrodes).query(electrodes)
        weights = self.weights.take(columns, axis=1)
        if len(new := np.flatnonzero(distances > _SAME_PLACE)):
            weights[:, new] = electrode_weights(self.surfaces, self.conductivities, electrodes[new])
        return BemField(None, np.vstack([surface.xyz for surface in self.surfaces]), weights)

    def field(self, coils: Coils) -> CoilField:
        magnetic = self.magnetic or Bem.solved(self.surfaces[-1:], self.conductivities[:1], coils)
        return magnetic.field(coils)

    def region(self, coils: Coils) -> Interior:
        return Interior(MeshIndex(self.surfaces[-1]), self.margin)
