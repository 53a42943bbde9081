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
from workbench.core.forward.conductor import (
    CoilField,
    Conductor,
    SearchRegion,
    lead_and_gradient,
    potentials,
    slope_of,
)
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
_IN_CACHE = 16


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
        self._places, self._across = wall.xyz.T.copy(), wall.normals().T.copy()
        self._weights, self._shapes = _WALL / (4 * np.pi) * vertex_areas(wall), _shapes(error)

    def __len__(self) -> int:
        return len(self._shapes)

    def leads(self, field: CoilField) -> Array:
        """Return the fields (vertices, 3, m) of unit currents in the sheet."""
        return field.lead((self._places - _INSET * self._across).T.copy()).astype(np.float32)

    def changes(self, leads: Array, positions: Array, moments: Array) -> Array:
        """Return what each shape adds (n, shapes, m) to the fields of dipoles (n, 3)."""
        currents = self._currents(positions, moments)
        added = np.empty((len(currents), len(self), leads.shape[2]), np.float32)
        for at in range(0, len(added), _IN_CACHE):
            sheets = currents[at : at + _IN_CACHE].swapaxes(0, 1) @ leads
            np.matmul(self._shapes, sheets.swapaxes(0, 1), out=added[at : at + _IN_CACHE])
        return added

    def change(self, leads: Array, positions: Array, moments: Array, amounts: Array) -> Array:
        """Return what `amounts` (n, shapes) of the shapes add (n, m) to the fields of dipoles."""
        currents = (
            self._currents(positions, moments)
            * (amounts.astype(np.float32) @ self._shapes)[:, :, None]
        )
        return currents.reshape(len(currents), -1) @ leads.reshape(-1, leads.shape[2])

    def _currents(self, positions: Array, moments: Array) -> Array:
        """The sheet's currents (n, vertices, 3). Vertices come last while numpy works on them."""
        offsets, moments = self._places - positions[:, :, None], moments[:, :, None]
        inverse = 1 / (np.einsum("niv,niv->nv", offsets, offsets)[:, None] + _BLUNTING**2)
        electric = offsets * (3 * inverse * (moments.mT @ offsets)) - moments
        electric -= self._across * np.einsum("niv,iv->nv", electric, self._across)[:, None]
        electric *= self._weights * inverse * np.sqrt(inverse)
        return electric.mT.astype(np.float32, order="C")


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
        return slope_of(self.lead_and_gradient(sources), moments)

    def lead_and_gradient(self, sources: Array) -> Array:
        around = sources[:, None] + _STEP * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        changes = self._change(around.reshape(-1, 1, 3), np.eye(3))
        changes = changes.reshape(len(sources), 7, *changes.shape[1:])
        leads = lead_and_gradient(self._base, sources)
        leads[:, 0] += changes[:, 0]
        leads[:, 1:] += (changes[:, 1:4] - changes[:, 4:]) / (2 * _STEP)
        return leads
