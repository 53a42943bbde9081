"""The spherically symmetric conductor."""

from dataclasses import dataclass

import numpy as np

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Array, Coils, Surface, record
from workbench.core.data.geometry import unit
from workbench.core.data.layout import focus
from workbench.core.errors import InputError
from workbench.core.running.parallel import spread

MU0_OVER_4PI = 1e-7
DEFAULT_ORIGIN = (0.0, 0.0, 0.04)
_COIL_CLEARANCE = 0.005
_SMALLEST_RADIUS = 0.03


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
    """A `Conductor` centred at `origin` (3,). The field depends on no radius or conductivity.

    Sources lie inside the inner `skull`, if that is known.
    """

    origin: Array
    skull: Surface | None = None

    def field(self, coils: Coils) -> "SphereField":
        """Return the field that `coils` (head frame) read of sources in this sphere."""
        return SphereField(coils, np.broadcast_to(self.origin, (len(coils), 3)))

    def region(self, coils: Coils) -> Ball | MeshIndex:
        """Return where sources may lie: in the skull, or else nearer the origin than every coil."""
        if self.skull:
            return MeshIndex(self.skull)
        offsets = coils.centres - self.origin
        nearest = float(np.linalg.norm(offsets, axis=1).min())
        facing = np.abs((unit(offsets) * coils.axes[:, 2]).sum(axis=1))
        inward = (offsets * (coils.centres - focus(coils))).sum(axis=1)
        if nearest < _SMALLEST_RADIUS or (inward < 0).any() or np.median(facing) < 0.5:
            x, y, z = self.origin * 1e3
            raise InputError(
                f"The sphere's origin ({x:g}, {y:g}, {z:g}) mm is not well inside the helmet. "
                "Give it in millimetres in the head frame, such as 0 0 40."
            )
        return Ball(self.origin, nearest - _COIL_CLEARANCE)


class SphereField:
    """The `CoilField` of spheres at `origins` (coils, 3): each coil may have its own."""

    def __init__(self, coils: Coils, origins: Array) -> None:
        order = np.argsort(-coils.counts, kind="stable")
        counts, starts = coils.counts[order], coils.starts[order]
        widths = (counts > np.arange(counts.max())[:, None]).sum(axis=1)
        points = coils.points - np.repeat(origins, coils.counts, axis=0)
        columns = np.column_stack(
            [
                points,
                coils.normals,
                MU0_OVER_4PI * coils.weights,
                np.linalg.norm(points, axis=1),
                (points * coils.normals).sum(axis=1),
            ]
        )
        table = np.zeros((len(widths), 9, len(coils)))
        for slot, width in enumerate(widths):
            table[slot, :, :width] = columns[starts[:width] + slot].T
        self._geometry = table, widths, np.ascontiguousarray(origins[order].T), order
        self._count = len(coils)

    def lead(self, sources: Array) -> Array:
        from workbench.core.forward.spheres.kernels import lead

        sources = np.array(sources, float, order="C")
        out = np.empty((len(sources), 3, self._count))
        spread(lambda part: lead(*self._geometry, sources[part], out[part]), len(out), 64)
        return out

    def slope(self, sources: Array, moments: Array) -> Array:
        from workbench.core.forward.spheres.kernels import slope

        sources, moments = np.array(sources, float, order="C"), np.array(moments, float, order="C")
        out = np.empty((len(sources), 3, self._count))
        spread(
            lambda part: slope(*self._geometry, sources[part], moments[part], out[part]),
            len(out),
            32,
        )
        return out
