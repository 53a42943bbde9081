"""The outward field on a helmet: on its 3D surface, and on a grid over its flattened image."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from workbench.core.data import Array, Coils, Dipoles, Evoked, Points, Sensors, Surface
from workbench.core.data.geometry import tangents, unit
from workbench.core.data.layout import Flattening, sites
from workbench.core.data.modalities import KINDS_OF, Modality
from workbench.core.errors import InputError
from workbench.core.forward.field_maps.mapper import FieldMapper
from workbench.core.forward.spheres.sphere import DEFAULT_ORIGIN
from workbench.core.multipoles.basis import multipole_fields
from workbench.core.noise.broken_channels import broken_channels

_GRID = 56
_DEGREE = 8
_BASELINE = 0.0168  # That of a Vectorview planar gradiometer.
# Nearer than this to the mapping's currents, their graininess shows.
_CLEARANCE = 0.006


def unmarked_faults(evoked: Evoked, modality: Modality | None = None) -> tuple[str, ...]:
    """Return the names of the channels that look broken and are not marked.

    One would rule a map. They are of `modality`: by default MEG, or EEG where there is no MEG.
    """
    used = modality and evoked.sensors.of_kind(*KINDS_OF[modality])
    return evoked.sensors.names_of(sorted(broken_channels(evoked, used)))


def _outline(surface: Surface) -> Array:
    """The vertex numbers around the longest rim of an open surface, closed."""
    sides = {(a, b) for x, y, z in surface.triangles.tolist() for a, b in [(x, y), (y, z), (z, x)]}
    following = {a: b for a, b in sides if (b, a) not in sides}
    rims = [[0]]
    while following:
        rims.append(rim := [next(iter(following))])
        while rim[-1] in following:
            rim.append(following.pop(rim[-1]))
    return np.array(max(rims, key=len))


class HelmetMap:
    """A map of the field on the helmet, in 3D and flat.

    `surface` and `normals` are the helmet in the head frame. The flat map is on the grid `x` by
    `y`, of which `inside` (y, x) marks the part within the `outline` (n, 2).

    With `rows`, the map is made from those channels alone and `is_partial`. Where no sensor covers
    it, a map is a guess that can exceed all that was measured: see `surface_coverage`.
    """

    def __init__(self, sensors: Sensors, rows: Array | None = None) -> None:
        self.mapper = FieldMapper(sensors, rows)
        self.rows, self.is_partial = self.mapper.rows, rows is not None
        if sensors.helmet is None:
            raise InputError("The shape of this system's helmet is unknown, so there is no map.")
        self.sensors, self.flatten = sensors, Flattening(sensors)
        self._to_head = self.mapper.sensors.head_position()
        corners = self.flatten(sensors.helmet.xyz)
        self.outline = corners[_outline(sensors.helmet)]
        # The stored helmets are coarse. A polynomial radius gives smooth normals, and contours.
        self._extent = np.abs(corners).max()
        terms = self._terms(corners)
        radii = np.linalg.norm(sensors.helmet.xyz - self.flatten.centre, axis=1)
        self._mean = radii.mean()
        ridge = 1e-2 * np.eye(terms.shape[1])
        self._shape = np.linalg.solve(terms.T @ terms + ridge, terms.T @ (radii - self._mean))

        fine = sensors.helmet.subdivided()
        points, normals = self._place(self.flatten(fine.xyz))
        self.surface = Surface(points, "device", fine.triangles).transformed(self._to_head)
        self.normals = self._to_head.rotate(normals, "device")
        self._to_surface = self.mapper.to_coils(Coils.probes(self.surface, self.normals))

        low, high = corners.min(axis=0), corners.max(axis=0)
        step = (high - low).max() / _GRID
        self.x, self.y = (
            np.arange(a - step, b + 1.5 * step, step) for a, b in zip(low, high, strict=True)
        )
        grid = np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)
        points, normals = self._place(grid)
        self._grid = Coils.probes(Points(points, "device"), normals).transformed(self._to_head)
        self._to_grid = self.mapper.to_coils(self._grid)
        self.inside = encloses(self.outline, grid).reshape(len(self.y), len(self.x))

    def _terms(self, places: Array) -> Array:
        x, y = (
            np.polynomial.chebyshev.chebvander(part, _DEGREE) for part in (places / self._extent).T
        )
        i, j = np.nonzero(np.add.outer(*[np.arange(_DEGREE + 1)] * 2) <= _DEGREE)
        return x[:, i] * y[:, j]

    def _point(self, places: Array) -> Array:
        directions = self.flatten.directions(places)
        radii = np.clip(
            self._mean + self._terms(places) @ self._shape, 0.75 * self._mean, 1.4 * self._mean
        )
        return self.flatten.centre + directions * radii[:, None]

    def _place(self, places: Array) -> tuple[Array, Array]:
        """The helmet's points and outward normals (n, 3), device frame, at flat `places` (n, 2)."""
        points, (right, forward) = self._point(places), 1e-4 * np.eye(2)
        return points, unit(
            np.cross(self._point(places + right) - points, self._point(places + forward) - points)
        )

    def on_helmet(self, data: Array) -> Array:
        """Return the field in tesla (vertices, ...) for `data` (all channels, ...)."""
        return self._to_surface @ data[self.mapper.rows]

    def flat(self, sample: Array) -> Array:
        """Return the field in tesla (y, x) for one `sample` of all channels."""
        return (self._to_grid @ sample[self.mapper.rows]).reshape(self.inside.shape)

    def flat_outer(self, sample: Array, order: int) -> Array:
        """As `flat`, for a field from far outside, which has only terms up to this `order`."""
        rows, centre = self.mapper.rows, self.mapper.origin
        coils = self.sensors.coils.pick(rows).transformed(self._to_head)
        read, on_grid = (multipole_fields(each, centre, 0, order) for each in (coils, self._grid))
        return (on_grid @ np.linalg.lstsq(read, sample[rows])[0]).reshape(self.inside.shape)

    def gradient_on_helmet(self, data: Array) -> Array:
        """Return the planar gradient's size in T/m (vertices, ...) of `data` (channels, ...)."""
        return np.hypot(*(self._to_surface_gradients @ data[self.mapper.rows]))

    def flat_gradient(self, sample: Array) -> Array:
        """Return the planar gradient's amplitude in T/m (y, x) for one `sample` of all channels."""
        parts = self._to_grid_gradients @ sample[self.mapper.rows]
        return np.hypot(*parts).reshape(self.inside.shape)

    @cached_property
    def _to_surface_gradients(self) -> Array:
        return self._to_gradients(self.surface.xyz, self.normals)

    @cached_property
    def _to_grid_gradients(self) -> Array:
        return self._to_gradients(self._grid.points, self._grid.normals)

    def _to_gradients(self, points: Array, normals: Array) -> Array:
        """The matrices (2, n, rows) of two crossed planar gradiometers at each of the `points`."""

        def probed(shift: Array) -> Array:
            return self.mapper.to_coils(Coils.probes(Points(points + shift, "head"), normals))

        halves = tangents(normals).transpose(1, 0, 2) * _BASELINE / 2
        return np.array([probed(half) - probed(-half) for half in halves]) / _BASELINE

    def coverage(self, points: Array) -> Array:
        """Return for head-frame `points` (n, 3): 1 under the mapped sensors, falling to 0 beyond.

        Distances are angles seen from the helmet's middle, in units of the sites' spacing.
        """
        centres, middle = self.sensors.coils.centres, self.flatten.centre
        every = unit(centres[[rows[0] for rows in sites(self.sensors)]] - middle)
        spacing = np.median(np.arccos(np.sort(every @ every.T, axis=1)[:, -2].clip(-1, 1)))
        directions = unit(self._to_head.inverse().move(points, "head") - middle)
        nearest = (directions @ unit(centres[self.mapper.rows] - middle).T).max(axis=1)
        return ((1.3 - np.arccos(nearest.clip(-1, 1)) / spacing) / 0.5).clip(0, 1)

    def _helmet_coverage(self, points: Array) -> Array:
        """As `coverage`, for points on the helmet. A whole map bridges the array's own gaps, and
        a bad site among good ones."""
        if self.is_partial:
            return self.coverage(points)
        groups, middle = sites(self.sensors), self.flatten.centre
        every = unit(self.sensors.coils.centres[[rows[0] for rows in groups]] - middle)
        apart = np.arccos((every @ every.T).clip(-1, 1))
        spacings = np.sort(apart, axis=1)[:, min(3, len(every) - 1)]
        spacings = spacings.clip(*np.median(spacings) * np.array([1, 1.5]))
        lost = np.array([not self.sensors.good[rows].any() for rows in groups])
        lost &= ((apart < 1.3 * spacings[:, None]) & lost).sum(axis=1) > 1
        directions = unit(self._to_head.inverse().move(points, "head") - middle)
        gaps = np.arccos((directions @ every.T).clip(-1, 1)) / spacings
        to_good, to_lost = (gaps[:, each].min(axis=1, initial=9) for each in (~lost, lost))
        return np.minimum((1.3 - to_good) / 0.4, 1 - (to_good - to_lost) / 0.4).clip(0, 1)

    @cached_property
    def surface_coverage(self) -> Array:
        """The cover of each vertex of `surface`: 1 under the sensors, falling to 0 beyond them."""
        return self._helmet_coverage(self.surface.xyz)

    @cached_property
    def flat_coverage(self) -> Array:
        """The same for the grid, (y, x)."""
        return self._helmet_coverage(self._grid.points).reshape(self.inside.shape)

    @cached_property
    def covered(self) -> Array:
        """The part (y, x) of the flat map that sets its scale and is exported."""
        return self.inside & (self.flat_coverage == 1)

    def peaks(self, data: Array) -> Array:
        """Return the largest field in tesla (...) on the covered helmet.

        `data` is (all channels, ...).
        """
        field = self.on_helmet(data)[self.surface_coverage == 1]
        return np.abs(np.nan_to_num(field)).max(axis=0, initial=0)

    def site_positions(self, rows: Sequence[int]) -> Array:
        """Return the points (n, 3) that lie under channels `rows`.

        They are in the head frame, just above the surface.
        """
        points, normals = self._place(self.flatten(self.sensors.coils.centres[list(rows)]))
        return self._to_head.move(points + 0.001 * normals, "device")

    def lifted(
        self, dipole: Dipoles, height: float = 0.0, onto: Surface | None = None
    ) -> tuple[Array, Array]:
        """Return where a dipole's radius passes `height` above the helmet, and its direction.

        Another surface `onto` which to lift it takes the helmet's place.
        """
        origin = (
            dipole.origin[0] if np.isfinite(dipole.origin[0]).all() else np.array(DEFAULT_ORIGIN)
        )
        radial, offsets = unit(dipole.position[0] - origin), (onto or self.surface).xyz - origin
        distance = np.linalg.norm(offsets[np.argmax(unit(offsets) @ radial)])
        return origin + (distance + height) * radial, unit(dipole.moment[0])

    def flat_arrow(self, dipole: Dipoles) -> Array:
        """Return a dipole's place on the flat map, and a point a little way along it, (2, 2)."""
        place, direction = self.lifted(dipole)
        ends = np.array([place, place + 0.002 * direction])
        return self.flatten(self._to_head.inverse().move(ends, "head"))


class ScalpMap:
    """The outward field on a scalp `surface` (head frame). It holds where `coverage` is 1."""

    def __init__(self, helmet_map: HelmetMap, surface: Surface) -> None:
        mapper = helmet_map.mapper
        self.surface, self.normals, self._rows = surface, surface.normals(), mapper.rows
        clear = np.linalg.norm(surface.xyz - mapper.origin, axis=1) > mapper.radius + _CLEARANCE
        self.coverage = helmet_map.coverage(surface.xyz) * clear
        self._mapped = np.flatnonzero(self.coverage)
        if not len(self._mapped):
            raise InputError(
                "No part of the scalp lies under the sensors. Check the coregistration."
            )
        probes = Coils.probes(surface, self.normals).pick(self._mapped)
        # A scalp may have 100,000 vertices: in parts, the lead field stays small.
        parts = np.array_split(np.arange(len(probes)), len(probes) // 4000 + 1)
        self._matrix = np.vstack([mapper.to_coils(probes.pick(part)) for part in parts])

    def on_scalp(self, data: Array) -> Array:
        """Return the field in tesla (vertices, ...) for `data` (all channels, ...).

        It is 0 where the scalp is not covered.
        """
        field = np.zeros((len(self.coverage), *data.shape[1:]))
        field[self._mapped] = self._matrix @ data[self._rows]
        return field


def encloses(outline: Array, points: Array) -> Array:
    """Return whether the closed `outline` (n, 2) winds around each of the `points` (m, 2)."""
    rays = (outline @ [1, 1j])[None] - (points @ [1, 1j])[:, None]
    return np.abs(np.angle(rays[:, 1:] * rays[:, :-1].conj()).sum(axis=1)) > np.pi
