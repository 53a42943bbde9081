"""The spherically symmetric conductor."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Array, Coils, Surface, record
from workbench.core.data.geometry import unit
from workbench.core.data.layout import focus
from workbench.core.errors import InputError
from workbench.core.forward.conductor import CONDUCTIVITIES, Overlap, SearchRegion, slope_of
from workbench.core.forward.spheres.blocks import in_blocks
from workbench.core.forward.spheres.layered import RELATIVE_RADII, LayeredPotentials
from workbench.core.running.parallel import spread

DEFAULT_ORIGIN = (0.0, 0.0, 0.04)
_COIL_CLEARANCE = 0.005
_SMALLEST_RADIUS = 0.03
_UNDER_THE_SKULL, _USUAL_BRAIN = 0.002, 0.08


@dataclass(frozen=True)
class Ball:
    """A `Region`."""

    centre: Array
    radius: float

    @property
    def bounds(self) -> Array:
        return self.centre + self.radius * np.array([[-1.0], [1.0]])

    def clearance(self, points: Array) -> tuple[Array, Array]:
        offsets = points - self.centre
        return self.radius - np.linalg.norm(offsets, axis=1), unit(offsets)


@record("sphere")
class Sphere:
    """A `Conductor` centred at `origin` (3,). Its magnetic field depends on nothing else.

    Sources lie inside the inner `skull`, if that is known. For EEG it has layers with `radii` (m)
    and `conductivities` (S/m), from the brain outwards, and sources lie in the first. Without
    `radii`, the usual three are scaled to the electrodes.
    """

    origin: Array
    skull: Surface | None = None
    radii: tuple[float, ...] = ()
    conductivities: tuple[float, ...] = CONDUCTIVITIES

    @property
    def skull_conductivity(self) -> float | None:
        """That of the layer under the scalp (S/m), or None if the sphere has no layers."""
        return self.conductivities[-2] if len(self.radii) > 1 else None

    def with_skull_conductivity(self, conductivity: float) -> Self:
        """Return the same sphere with another `conductivity` (S/m) of the skull."""
        *inner, _, scalp = self.conductivities
        return replace(self, conductivities=(*inner, conductivity, scalp))

    def layered(self, electrodes: Array) -> Self:
        """Return the sphere with `radii`: its own, or those that suit `electrodes` (n, 3)."""
        scalp = float(np.median(np.linalg.norm(electrodes - self.origin, axis=1)))
        return replace(self, radii=self.radii or tuple(scalp * each for each in RELATIVE_RADII))

    def potentials(self, electrodes: Array) -> LayeredPotentials:
        """Return the potentials at `electrodes` (n, 3), moved onto the outermost layer."""
        radii = self.layered(electrodes).radii
        return LayeredPotentials(electrodes, self.origin, radii, self.conductivities)

    def field(self, coils: Coils) -> "SphereField":
        """Return the field that `coils` (head frame) read of sources in this sphere."""
        return SphereField(coils, np.broadcast_to(self.origin, (len(coils), 3)))

    def region(self, coils: Coils) -> SearchRegion:
        """Return where sources may lie: in the skull, or else nearer the origin than every coil."""
        if self.radii:
            brain = Ball(self.origin, self.radii[0] - _UNDER_THE_SKULL)
            return Overlap(brain, MeshIndex(self.skull)) if self.skull else brain
        if self.skull:
            return MeshIndex(self.skull)
        if not len(coils):
            return Ball(self.origin, _USUAL_BRAIN)
        offsets = coils.centres - self.origin
        nearest = float(np.linalg.norm(offsets, axis=1).min())
        facing = np.abs((unit(offsets) * coils.axes[:, 2]).sum(axis=1))
        inward = (offsets * (coils.centres - focus(coils))).sum(axis=1)
        is_askew = np.median(facing) < 0.5 and not coils.on_scalp
        if nearest < _SMALLEST_RADIUS or (inward < 0).any() or is_askew:
            x, y, z = self.origin * 1e3
            raise InputError(
                f"The sphere's origin ({x:g}, {y:g}, {z:g}) mm is not well inside the helmet. "
                "Give it in millimetres in the head frame, such as 0 0 40."
            )
        return Ball(self.origin, nearest - _COIL_CLEARANCE)


class SphereField:
    """The `CoilField` of spheres at `origins` (coils, 3): each coil may have its own."""

    def __init__(self, coils: Coils, origins: Array) -> None:
        self._geometry, self._count = in_blocks(coils, origins), len(coils)

    def lead(self, sources: Array) -> Array:
        from workbench.core.forward.spheres.kernels import lead

        sources = np.array(sources, float, order="C")
        out = np.empty((len(sources), 3, self._count))
        spread(lambda part: lead(*self._geometry, sources[part], out[part]), len(out), 64)
        return out

    def slope(self, sources: Array, moments: Array) -> Array:
        return slope_of(self.lead_and_gradient(sources), moments)

    def lead_and_gradient(self, sources: Array) -> Array:
        from workbench.core.forward.spheres.kernels import lead_and_gradient as fill

        sources = np.array(sources, float, order="C")
        out = np.empty((len(sources), 4, 3, self._count))
        spread(lambda part: fill(*self._geometry, sources[part], out[part]), len(out), 64)
        return out
