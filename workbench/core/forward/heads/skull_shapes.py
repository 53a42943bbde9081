"""How a dipole's field changes if the true skull has another shape than the model's.

Moving the skull outwards by δn adds a thin layer of conductor, in which the dipole's own electric
field E drives a sheet of current σ E δn along the skull. Its field is the change, to first order.
The shapes are smooth and random, and less certain at the base than under the scalp.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.anatomy.source_spaces.placing import vertex_areas
from workbench.core.data import Array, Coils, Surface
from workbench.core.forward.conductor import CoilField, Conductor, SearchRegion, potentials
from workbench.core.forward.spheres.sphere import Ball

_LEVEL, _SHAPES = 2, 30
# Bulges are about this wide, in radians.
_WIDTH = 0.5
# An insulating wall makes the electric field along it this many times that in free space.
_WALL = 2.5
# The sheet is sampled coarsely, so the peak of a shallow dipole's electric field is blunted.
_BLUNTING = 0.012
_INSET, _STEP = 0.004, 0.0005
_SKULL_IN_BALL = 0.75


class ShapeError(NamedTuple):
    """The uncertainty of a head model's shape.

    It has the standard deviations (m) of the skull's place at the `vault` and at the `base`, and of
    the whole model's `centre`. `rest` is that of a dipole's position from all finer errors.
    """

    vault: float
    base: float
    centre: float
    rest: float


@lru_cache(16)
def _shapes(error: ShapeError) -> Array:
    """Independent outward displacements (shapes, vertices) in m, which add up to `error`."""
    outward = icosphere(_LEVEL).xyz
    sizes = error.vault + (error.base - error.vault) / (1 + np.exp((outward[:, 2] + 0.35) / 0.12))
    alike = outward @ outward.T
    covariance = np.exp((alike - 1) / _WIDTH**2) * np.outer(sizes, sizes) + error.centre**2 * alike
    values, vectors = np.linalg.eigh(covariance)
    return (vectors[:, -_SHAPES:] * np.sqrt(values[-_SHAPES:])).T.astype(np.float32)


def _wall(region: SearchRegion, origin: Array) -> Surface:
    """An even mesh on the boundary of the room for sources."""
    sphere = icosphere(_LEVEL)
    if isinstance(region, Ball):  # It reaches nearly to the sensors.
        radii = np.full(len(sphere.xyz), _SKULL_IN_BALL * region.radius)
    else:
        radii = np.full(len(sphere.xyz), 0.07)
        for _ in range(5):
            radii = (radii + region.clearance(origin + radii[:, None] * sphere.xyz)[0]).clip(0.02)
    return Surface(origin + radii[:, None] * sphere.xyz, "head", sphere.triangles)


class SkullShapes:
    """The `error` of the conductor whose room for sources is `region`, around `origin` (3,)."""

    def __init__(self, region: SearchRegion, origin: Array, error: ShapeError) -> None:
        wall = _wall(region, origin)
        self._xyz, self._normals, self._areas = wall.xyz, wall.normals(), vertex_areas(wall)
        self._shapes = _shapes(error)

    def __len__(self) -> int:
        return len(self._shapes)

    def leads(self, field: CoilField) -> Array:
        """Return the fields (vertices, 3, m) of unit currents in the sheet."""
        return field.lead(self._xyz - _INSET * self._normals).astype(np.float32)

    def changes(self, leads: Array, positions: Array, moments: Array) -> Array:
        """Return what each shape adds (n, shapes, m) to the fields of dipoles (n, 3)."""
        sheets = self._currents(positions, moments).swapaxes(0, 1) @ leads
        added = self._shapes @ sheets.reshape(len(sheets), -1)
        return added.reshape(len(added), *sheets.shape[1:]).swapaxes(0, 1).astype(float)

    def change(self, leads: Array, positions: Array, moments: Array, amounts: Array) -> Array:
        """Return what `amounts` (n, shapes) of the shapes add (n, m) to the fields of dipoles."""
        currents = (
            self._currents(positions, moments)
            * (amounts.astype(np.float32) @ self._shapes)[:, :, None]
        )
        return currents.reshape(len(currents), -1) @ leads.reshape(-1, leads.shape[2])

    def _currents(self, positions: Array, moments: Array) -> Array:
        offsets, moments = self._xyz - positions[:, None], moments[:, None]
        squares = np.vecdot(offsets, offsets)[..., None] + _BLUNTING**2
        electric = 3 * offsets * np.vecdot(offsets, moments)[..., None] / squares - moments
        electric -= self._normals * np.vecdot(electric, self._normals)[..., None]
        weights = _WALL / (4 * np.pi) * self._areas[:, None] / (squares * np.sqrt(squares))
        return (electric * weights).astype(np.float32)


@dataclass(frozen=True)
class Reshaped:
    """The `Conductor` that `base` becomes with these `amounts` (shapes,) of its `shapes`."""

    base: Conductor
    shapes: SkullShapes
    amounts: Array

    @property
    def origin(self) -> Array:
        return self.base.origin

    def field(self, coils: Coils) -> CoilField:
        return _ReshapedField(self.base.field(coils), self)

    def potentials(self, electrodes: Array) -> CoilField:
        return _ReshapedField(potentials(self.base, electrodes), self)

    def region(self, coils: Coils) -> SearchRegion:
        return self.base.region(coils)


class _ReshapedField:
    def __init__(self, base: CoilField, skull: Reshaped) -> None:
        self._base, self._skull, self._leads = base, skull, skull.shapes.leads(base)

    def _change(self, positions: Array, moments: Array) -> Array:
        """For three dipoles (n, 3, 3) at each source, (n, 3, coils)."""
        at, along = (each.reshape(-1, 3) for each in np.broadcast_arrays(positions, moments))
        change = self._skull.shapes.change(self._leads, at, along, self._skull.amounts[None])
        return change.reshape(len(positions), 3, self._leads.shape[2])

    def lead(self, sources: Array) -> Array:
        return self._base.lead(sources) + self._change(sources[:, None], np.eye(3))

    def slope(self, sources: Array, moments: Array) -> Array:
        ahead, behind = (
            self._change(sources[:, None] + step * np.eye(3), moments[:, None])
            for step in (_STEP, -_STEP)
        )
        return self._base.slope(sources, moments) + (ahead - behind) / (2 * _STEP)
