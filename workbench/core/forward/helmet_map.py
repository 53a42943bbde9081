"""The outward field on a helmet: on its 3D surface, and on a grid over its flattened image."""

from collections.abc import Sequence

import numpy as np

from workbench.core.data import Array, Coils, Dipoles, Points, Sensors, Surface
from workbench.core.data.geometry import unit
from workbench.core.data.layout import Flattening
from workbench.core.errors import InputError
from workbench.core.forward.field_map import FieldMapper
from workbench.core.forward.sphere import DEFAULT_ORIGIN

_GRID = 56
_DEGREE = 8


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
    """`surface` and `normals` are the helmet in the head frame. The flat map is on the grid `x`
    by `y`, of which `inside` (y, x) marks the part within the `outline` (n, 2)."""

    def __init__(self, sensors: Sensors, rows: Array | None = None) -> None:
        self.mapper = FieldMapper(sensors, rows)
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
        self._to_grid = self.mapper.to_coils(Coils.probes(Points(points, "device"), normals))
        self.inside = _encloses(self.outline, grid).reshape(len(self.y), len(self.x))

    def _terms(self, places: Array) -> Array:
        x, y = (
            np.polynomial.chebyshev.chebvander(part, _DEGREE) for part in (places / self._extent).T
        )
        i, j = np.nonzero(np.add.outer(*[np.arange(_DEGREE + 1)] * 2) <= _DEGREE)
        return x[:, i] * y[:, j]

    def _point(self, places: Array) -> Array:
        turn = np.linalg.norm(places, axis=1, keepdims=True) * np.pi / 2
        directions = np.hstack([unit(places) * np.sin(turn), np.cos(turn)])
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
        """The field in tesla (vertices, ...) for `data` (all channels, ...)."""
        return self._to_surface @ data[self.mapper.rows]

    def flat(self, sample: Array) -> Array:
        """The field in tesla (y, x) for one `sample` of all channels."""
        return (self._to_grid @ sample[self.mapper.rows]).reshape(self.inside.shape)

    def site_positions(self, rows: Sequence[int]) -> Array:
        """The points (n, 3) just above the surface, head frame, that lie under channels `rows`."""
        points, normals = self._place(self.flatten(self.sensors.coils.centres[list(rows)]))
        return self._to_head.move(points + 0.001 * normals, "device")

    def lifted(self, dipole: Dipoles, height: float = 0.0) -> tuple[Array, Array]:
        """Where the radius through a dipole passes `height` above the helmet, and its direction."""
        origin = (
            dipole.origin[0] if np.isfinite(dipole.origin[0]).all() else np.array(DEFAULT_ORIGIN)
        )
        radial, offsets = unit(dipole.position[0] - origin), self.surface.xyz - origin
        distance = np.linalg.norm(offsets[np.argmax(unit(offsets) @ radial)])
        return origin + (distance + height) * radial, unit(dipole.moment[0])

    def flat_arrow(self, dipole: Dipoles) -> Array:
        """A dipole's place on the flat map, and a point a little way along it, (2, 2)."""
        place, direction = self.lifted(dipole)
        ends = np.array([place, place + 0.002 * direction])
        return self.flatten(self._to_head.inverse().move(ends, "head"))


def _encloses(outline: Array, points: Array) -> Array:
    """Whether the closed `outline` (n, 2) winds around each of the `points` (m, 2)."""
    rays = (outline @ [1, 1j])[None] - (points @ [1, 1j])[:, None]
    return np.abs(np.angle(rays[:, 1:] * rays[:, :-1].conj()).sum(axis=1)) > np.pi
