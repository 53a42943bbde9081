"""What every head model offers, and the one place where a lead field meets the data's operators."""

from typing import Protocol

import numpy as np

from workbench.core.data import Array, Coils, Sensors
from workbench.core.errors import InputError, listing


class CoilField(Protocol):
    """The fields that dipoles in a conductor give in a set of coils. Head frame, SI units."""

    def lead(self, sources: Array) -> Array:
        """The field (n, 3, coils) of unit moments along x, y and z at `sources` (n, 3)."""

    def slope(self, sources: Array, moments: Array) -> Array:
        """The derivative (n, 3, coils) by x, y and z of the field of `moments` (n, 3)."""


class Region(Protocol):
    """Where sources may lie."""

    @property
    def bounds(self) -> Array:
        """The lowest and the highest corner (2, 3) of a box around the region."""

    def clearance(self, points: Array) -> tuple[Array, Array]:
        """How far inside the boundary `points` (n, 3) lie (n,), and its outward normals (n, 3)."""


class Conductor(Protocol):
    """A model of the head's conductivity, in the head frame."""

    @property
    def origin(self) -> Array:
        """The centre (3,) from which depth is measured."""

    def field(self, coils: Coils) -> CoilField: ...

    def region(self, coils: Coils) -> Region:
        """Where to search for sources, given all the helmet's `coils`."""


def head_coils(sensors: Sensors, rows: Array) -> Coils:
    """The coils of channels `rows` in the head frame."""
    coils = sensors.coils.pick(rows)
    if (missing := coils.counts == 0).any():
        raise InputError(
            f"The position or coil type of {listing(sensors.names_of(rows[missing]))} is unknown, "
            "so the field there cannot be computed. Mark these channels bad."
        )
    return coils.transformed(sensors.head_position())


class LeadField:
    """The `CoilField` of channels `rows`, compensated as the data are, then times `matrix`.

    `matrix` (m, len(rows)) is a whitener or a projector; without it the outputs are the channels.
    """

    def __init__(
        self, conductor: Conductor, sensors: Sensors, rows: Array, matrix: Array | None = None
    ) -> None:
        coils = head_coils(sensors, rows)
        if compensation := sensors.compensation:
            coils = coils.joined(compensation.references.transformed(sensors.head_position()))
            compensator = np.hstack([np.eye(len(rows)), -compensation.weights[rows]])
            matrix = compensator if matrix is None else matrix @ compensator
        self._field = conductor.field(coils)
        self._matrix = matrix

    def lead(self, sources: Array) -> Array:
        return self._mixed(self._field.lead(sources))

    def slope(self, sources: Array, moments: Array) -> Array:
        return self._mixed(self._field.slope(sources, moments))

    def _mixed(self, fields: Array) -> Array:
        if self._matrix is None:
            return fields
        mixed = fields.reshape(-1, fields.shape[-1]) @ self._matrix.T
        return mixed.reshape(len(fields), 3, len(self._matrix))


def lattice(region: Region, centre: Array, spacing: float, margin: float = 0.0) -> Array:
    """The nodes (n, 3) of a cubic lattice through `centre` that lie `margin` inside `region`."""
    low, high = (region.bounds - centre) / spacing
    axes = [np.arange(np.ceil(a), np.floor(b) + 1) for a, b in zip(low, high, strict=True)]
    nodes = centre + spacing * np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    return nodes[region.clearance(nodes)[0] >= margin]
