"""Overlapping spheres (Huang, Mosher and Leahy 1999): each coil sees the skull as its own
sphere."""

import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.anatomy.source_spaces.placing import vertex_areas
from workbench.core.data import Array, Coils, Surface, record
from workbench.core.forward.spheres.fit import sphere_centres
from workbench.core.forward.spheres.sphere import SphereField


@record("overlapping-spheres")
class OverlappingSpheres:
    """A `Conductor` for the inner `skull`. `origin` (3,) is the centre of a single sphere.

    A coil's sphere depends on that coil's place alone, so it is the same in any choice of channels.
    A reference coil has its own too: being far away, it weighs the skull more evenly.
    """

    skull: Surface
    origin: Array

    def origins(self, coils: Coils) -> Array:
        """Return each coil's centre (coils, 3).

        A patch of skull has a field that falls with distance², so its squared misfit counts with
        distance⁻⁴.
        """
        squares = scipy.spatial.distance.cdist(coils.centres, self.skull.xyz, "sqeuclidean")
        return sphere_centres(self.skull.xyz, vertex_areas(self.skull) / squares**2)

    def field(self, coils: Coils) -> SphereField:
        return SphereField(coils, self.origins(coils))

    def region(self, coils: Coils) -> MeshIndex:
        return MeshIndex(self.skull)
