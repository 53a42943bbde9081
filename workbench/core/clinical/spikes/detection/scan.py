"""Spatial filters for a lattice of dipoles, at one time scale."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Sensors
from workbench.core.data.geometry import tangents
from workbench.core.data.layout import placed
from workbench.core.dipoles.search.lattice import explained_by
from workbench.core.forward.body_fields import with_head
from workbench.core.forward.conductor import LeadField
from workbench.core.forward.spheres.sphere import Sphere

# Shells as shares of the outermost, and their nodes. Deep fields change slowly with place.
_SHELLS = ((1.0, 420), (0.87, 340), (0.72, 220), (0.54, 110), (0.3, 30))
_RADIUS, _CLEARANCE = 0.08, 0.02
_LOWEST = -0.65  # The sine of the latitude of the temporal lobes' base.
_SCANNED_DIMENSIONS = 110
_POINTS_IN_CACHE = 200


class Scale(NamedTuple):
    """The `width` (s) of a `hat` filter, whose output needs only every `step`th point."""

    width: float
    step: int


SCALES = (Scale(0.009, 1), Scale(0.018, 2), Scale(0.034, 3))


class Lattice(NamedTuple):
    """`nodes` (n, 3) from the centre of the head's sphere, in units of the outermost shell, and
    the `fields` (n, 2, channels) of their tangential unit dipoles."""

    nodes: Array
    fields: Array


def lattice_of(sensors: Sensors, rows: Array) -> Lattice:
    sensors, origin = with_head(sensors)
    centres = sensors.head_position().move(sensors.coils.centres[placed(sensors)], "device")
    radius = np.clip(np.linalg.norm(centres - origin, axis=1).min() - _CLEARANCE, 0.03, _RADIUS)
    shells = []
    for share, count in _SHELLS:
        height = np.linspace(_LOWEST, 1, count, endpoint=False)
        around = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))
        shells.append(share * np.column_stack([around.real, around.imag, height]))
    nodes = np.vstack(shells)
    lead = LeadField(Sphere(origin), sensors, rows).lead(origin + radius * nodes)
    return Lattice(nodes, tangents(nodes) @ lead)


def _inverse_root(grams: Array) -> Array:
    values, vectors = np.linalg.eigh(grams)
    values = np.maximum(values, 1e-6 * values[:, -1:] + 1e-30)
    return (vectors / np.sqrt(values)[:, None]) @ vectors.mT


@dataclass(frozen=True)
class Scanner:
    """`white` (m, channels) whitens the data at a `scale`.

    In that space `planes` (nodes, 2, m) are each node's orthonormal fields. `filters`
    (2, nodes, k) act on the k components of `reduce` (k, m), and give the background unit variance.
    """

    scale: Scale
    white: Array
    planes: Array
    reduce: Array
    filters: Array

    @classmethod
    def of(cls, scale: Scale, white: Array, fields: Array, covariance: Array) -> "Scanner":
        """`fields` (nodes, 2, m) and the background's `covariance` (m, m) are already whitened."""
        planes = (_inverse_root(fields @ fields.mT) @ fields).astype(np.float32)
        flat = planes.reshape(-1, len(white))
        reduce = np.linalg.eigh(flat.T @ flat)[1][:, -_SCANNED_DIMENSIONS:].T.copy()
        reduced = flat @ reduce.T
        shape = (len(planes), 2, -1)
        heard = (reduced @ (reduce @ covariance @ reduce.T)).reshape(shape)
        filters = _inverse_root(heard @ reduced.reshape(shape).mT) @ reduced.reshape(shape)
        filters = np.ascontiguousarray(filters.swapaxes(0, 1), np.float32)
        return cls(scale, white.astype(np.float32), planes, reduce, filters)

    def scan(self, white: Array) -> tuple[Array, Array]:
        """For whitened data (m, n): the strongest dipole's size (n,) in deviations of the
        background, and its node (n,)."""
        reduced, count = white.T @ self.reduce.T, self.filters.shape[1]
        flat = self.filters.reshape(2 * count, -1).T
        sizes, nodes = np.empty(len(reduced), np.float32), np.empty(len(reduced), int)
        for at in range(0, len(reduced), _POINTS_IN_CACHE):
            some = slice(at, at + _POINTS_IN_CACHE)
            squares = reduced[some] @ flat
            squares *= squares
            power = squares[:, :count] + squares[:, count:]
            nodes[some] = power.argmax(axis=1)
            sizes[some] = np.sqrt(power[np.arange(len(power)), nodes[some]])
        return sizes, nodes

    def variance(self, white: Array) -> float:
        """The filters' typical variance on whitened data (m, n)."""
        reduced = self.reduce @ white
        heard = self.filters @ (reduced @ reduced.T / white.shape[1])
        return float(np.median((heard * self.filters).sum(axis=2)))

    def weights(self, node: int, pattern: Array) -> Array:
        """The filter (m,) of the dipole at `node`, turned to suit a whitened `pattern` (m,)."""
        pair = self.filters[:, node] @ self.reduce
        moment = pair @ pattern
        return moment @ pair / np.linalg.norm(moment)

    def dipolar_power(self, node: int, pattern: Array) -> tuple[float, float]:
        """The power of `pattern` (m,) that the dipole at `node` explains: alone, and with a
        second one, which takes up the lattice's coarseness or a mirror focus."""
        first = self.planes[node]
        rest = pattern - (first @ pattern) @ first
        gains = explained_by(self.planes, rest[None])
        both = np.linalg.qr(np.vstack([first, self.planes[gains.argmax()]]).T)[0]
        return float(((first @ pattern) ** 2).sum()), float(((pattern @ both) ** 2).sum())

    def channel_power(self, pattern: Array, most: int) -> Array:
        """The power of `pattern` (m,) that faults in 1 to `most` channels explain, (most,)."""
        sizes = np.linalg.norm(self.white, axis=0) + 1e-30
        rest, chosen, powers = pattern, [], []
        for _ in range(most):
            chosen.append(int(np.abs(rest @ self.white / sizes).argmax()))
            basis = np.linalg.qr(self.white[:, chosen] / sizes[chosen])[0]
            rest = pattern - basis @ (pattern @ basis)
            powers.append(pattern @ pattern - rest @ rest)
        return np.array(powers)
