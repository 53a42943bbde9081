"""What every head model offers, and the one place where a lead field meets the data's operators."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Array, Coils, Sensors, Surface
from workbench.core.data.layout import placed
from workbench.core.data.modalities import is_eeg
from workbench.core.errors import InputError, listing
from workbench.core.forward.electrodes import head_electrodes

CONDUCTIVITIES = (0.3, 0.006, 0.3)
"""Of brain, skull and scalp, in S/m."""


class CoilField(Protocol):
    """What a set of coils, or of electrodes, reads of dipoles in a conductor. Head frame, SI."""

    def lead(self, sources: Array) -> Array:
        """Return the field (n, 3, coils) of unit moments along x, y and z at `sources` (n, 3)."""

    def slope(self, sources: Array, moments: Array) -> Array:
        """Return the derivative (n, 3, coils) by x, y and z of the field of `moments` (n, 3)."""


def lead_and_gradient(field: CoilField, sources: Array) -> Array:
    """Return (n, 4, 3, coils) the `lead` at `sources` (n, 3) and its derivatives by x, y and z.

    A field that finds them at less cost together has a method of this name.
    """
    if together := getattr(field, "lead_and_gradient", None):
        return together(sources)
    lead = field.lead(sources)
    slopes = field.slope(np.repeat(sources, 3, axis=0), np.tile(np.eye(3), (len(sources), 1)))
    gradient = slopes.reshape(len(sources), 3, 3, lead.shape[2]).swapaxes(1, 2)
    return np.concatenate([lead[:, None], gradient], axis=1)


def slope_of(leads: Array, moments: Array) -> Array:
    """Return a `CoilField`'s `slope` for `moments` (n, 3) from its `lead_and_gradient`."""
    return (np.asarray(moments)[:, None, None] @ leads[:, 1:])[:, :, 0]


class SearchRegion(Protocol):
    """The space in which sources may lie."""

    @property
    def bounds(self) -> Array:
        """The lowest and the highest corner (2, 3) of a box around the region."""

    def clearance(self, points: Array) -> tuple[Array, Array]:
        """Return how deep inside `points` (n, 3) lie (n,), and the outward normals (n, 3)."""


class Conductor(Protocol):
    """A model of the head's conductivity, in the head frame.

    One that serves EEG also has `potentials(electrodes)`. That takes positions (n, 3) near the
    scalp, and returns the `CoilField` of their potentials in V, against any one reference.
    """

    @property
    def origin(self) -> Array:
        """The centre (3,) from which depth is measured."""

    def field(self, coils: Coils) -> CoilField:
        """Return the field that `coils` (head frame) read of sources in this conductor."""

    def region(self, coils: Coils) -> SearchRegion:
        """Return the region in which to search for sources, given all the helmet's `coils`."""


@dataclass(frozen=True)
class Interior:
    """The `SearchRegion` that lies at least `margin` inside another."""

    outer: SearchRegion
    margin: float

    @property
    def bounds(self) -> Array:
        return self.outer.bounds

    def clearance(self, points: Array) -> tuple[Array, Array]:
        depths, normals = self.outer.clearance(points)
        return depths - self.margin, normals


@dataclass(frozen=True)
class Overlap:
    """The `SearchRegion` that lies inside two others."""

    first: SearchRegion
    second: SearchRegion

    @property
    def bounds(self) -> Array:
        return self.first.bounds

    def clearance(self, points: Array) -> tuple[Array, Array]:
        (a, outward), (b, other) = self.first.clearance(points), self.second.clearance(points)
        return np.minimum(a, b), np.where((a <= b)[:, None], outward, other)


def check_outside(coils: Coils, surface: Surface, title: str) -> None:
    """Refuse `coils` that reach into a closed surface of the head."""
    depths = MeshIndex(surface).clearance(coils.points)[0]
    if (depths >= 0).any():
        count = len(np.unique(np.repeat(np.arange(len(coils)), coils.counts)[depths >= 0]))
        raise InputError(
            f"{count} of {len(coils)} sensors lie inside the {title}, by up to "
            f"{depths.max() * 1e3:.1f} mm. Check the coregistration, and that the surfaces are "
            "this person's."
        )


def all_coils(sensors: Sensors) -> Coils:
    """Return every coil that a `LeadField` of these sensors can ask for, in the head frame."""
    position = sensors.head_position()
    if not len(rows := placed(sensors)):
        raise InputError("The measurement has no MEG channel with a known coil.")
    coils = head_coils(sensors, rows)
    if compensation := sensors.compensation:
        return coils.joined(compensation.references.transformed(position))
    return coils


def head_coils(sensors: Sensors, rows: Array) -> Coils:
    """Return the coils of channels `rows` in the head frame."""
    coils = sensors.coils.pick(rows)
    if (missing := coils.counts == 0).any():
        raise InputError(
            f"The position or coil type of {listing(sensors.names_of(rows[missing]))} is unknown, "
            "so the field there cannot be computed. Mark these channels bad."
        )
    return coils.transformed(sensors.head_position())


def search_region(conductor: Conductor, sensors: Sensors) -> SearchRegion:
    """Return where sources may lie, for a measurement with or without MEG."""
    return conductor.region(helmet_coils(sensors))


def helmet_coils(sensors: Sensors) -> Coils:
    """Return the known MEG coils in the head frame: none without MEG or a head position."""
    rows = placed(sensors)
    if len(rows) and sensors.device_to_head:
        return sensors.coils.pick(rows).transformed(sensors.device_to_head)
    return replace(sensors.coils.pick(rows[:0]), frame="head")


def potentials(conductor: Conductor, electrodes: Array) -> CoilField:
    """Return the conductor's potentials at `electrodes` (n, 3), or refuse one that has none."""
    if not (member := getattr(conductor, "potentials", None)):
        raise InputError(
            "This head model gives magnetic fields only, and no EEG. Use the MEG channels alone, "
            "or leave the choice of the head model open."
        )
    return member(electrodes)


class LeadField:
    """The `CoilField` of channels `rows`, compensated as the data are, then put through `operator`.

    That is a whitener or another linear map from (n, len(rows)) to (n, m). `rows` are any mix of
    MEG and EEG channels. Potentials have no particular reference: `operator` must remove it.
    """

    def __init__(
        self,
        conductor: Conductor,
        sensors: Sensors,
        rows: Array,
        operator: Callable[[Array], Array] | None = None,
    ) -> None:
        rows = np.asarray(rows)
        electric = is_eeg(sensors, rows)
        parts: list[CoilField] = []
        if not electric.all():
            parts.append(_Compensated(conductor, sensors, rows[~electric]))
        if electric.any():
            parts.append(potentials(conductor, head_electrodes(sensors, rows[electric])))
        self._parts, self._operator = parts, operator
        order = np.argsort(np.argsort(electric, kind="stable"))
        self._order = order if (np.diff(order) < 0).any() else None

    def without_operator(self) -> "LeadField":
        """Return a copy whose fields are not put through `operator`."""
        plain = copy(self)
        plain._operator = None
        return plain

    def lead(self, sources: Array) -> Array:
        """Return the field (n, 3, outputs) of unit moments along x, y and z at `sources` (n, 3)."""
        return self._mixed([part.lead(sources) for part in self._parts])

    def slope(self, sources: Array, moments: Array) -> Array:
        """Return the derivative (n, 3, outputs) by x, y and z of the field of `moments` (n, 3)."""
        return self._mixed([part.slope(sources, moments) for part in self._parts])

    def lead_and_gradient(self, sources: Array) -> Array:
        """Return (n, 4, 3, outputs) the `lead` and its derivatives by x, y and z."""
        return self._mixed([lead_and_gradient(part, sources) for part in self._parts])

    def _mixed(self, parts: list[Array]) -> Array:
        fields = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        mixed = fields.reshape(-1, fields.shape[-1])
        if self._order is not None:
            mixed = mixed.take(self._order, axis=1)
        if self._operator:
            mixed = self._operator(mixed)
        return mixed.reshape(*fields.shape[:-1], mixed.shape[1])


class _Compensated:
    """The `CoilField` of the MEG channels `rows`, less their share of the reference sensors'."""

    def __init__(self, conductor: Conductor, sensors: Sensors, rows: Array) -> None:
        coils, self._weights = head_coils(sensors, rows), None
        if compensation := sensors.compensation:
            coils = coils.joined(compensation.references.transformed(sensors.head_position()))
            self._weights = compensation.weights[rows]
        self._field = conductor.field(coils)

    def lead(self, sources: Array) -> Array:
        return self._mixed(self._field.lead(sources))

    def slope(self, sources: Array, moments: Array) -> Array:
        return self._mixed(self._field.slope(sources, moments))

    def lead_and_gradient(self, sources: Array) -> Array:
        return self._mixed(lead_and_gradient(self._field, sources))

    def _mixed(self, fields: Array) -> Array:
        if self._weights is None:
            return fields
        channels, references = np.hsplit(fields.reshape(-1, fields.shape[-1]), [len(self._weights)])
        mixed = channels - references @ self._weights.T
        return mixed.reshape(*fields.shape[:-1], len(self._weights))


def lattice(region: SearchRegion, centre: Array, spacing: float, margin: float = 0.0) -> Array:
    """Return the nodes (n, 3) of a cubic lattice through `centre` and `margin` inside `region`."""
    return lattice_and_depths(region, centre, spacing, margin)[0]


def lattice_and_depths(
    region: SearchRegion, centre: Array, spacing: float, margin: float
) -> tuple[Array, Array]:
    """Return the `lattice`, and how deep (n,) inside the `region` its nodes lie."""
    low, high = (region.bounds - centre) / spacing
    axes = [np.arange(np.ceil(a), np.floor(b) + 1) for a, b in zip(low, high, strict=True)]
    nodes = centre + spacing * np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    depths = region.clearance(nodes)[0]
    return nodes[depths >= margin], depths[depths >= margin]
