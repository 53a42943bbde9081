"""The EEG's potential on the head: in 3D, and on a grid over its flattened image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from workbench.core.data import Array, Dipoles, Reference, Sensors, Surface
from workbench.core.data.cap import Cap
from workbench.core.data.geometry import unit
from workbench.core.data.modalities import refuse_derivations
from workbench.core.errors import InputError
from workbench.core.forward.field_maps.helmet import encloses
from workbench.core.forward.field_maps.splines import spline_weights

FEWEST_ELECTRODES = 6
_GRID, _RINGS, _SPOKES = 72, 28, 72
# Suppler than the splines that rebuild an electrode, so that a map shows what each one measured.
_ORDER, _SMOOTHING = 3, 1e-7
_WIDEST_SPACING, _RIM = np.radians(40), 0.09


def _directions(places: Array) -> Array:
    turn = np.linalg.norm(places, axis=1, keepdims=True) * np.pi / 2
    return np.hstack([unit(places) * np.sin(turn), np.cos(turn)])


class VoltageMap:
    """A map of the potential by spherical splines, with the members of a `HelmetMap`.

    It is against the sensors' reference if one was chosen, and else against the average:
    `reference` names it. What is mapped may have any reference, or none, as a lead field has.
    `surface` is a smooth cap through the electrodes, in the head frame.
    """

    def __init__(self, sensors: Sensors) -> None:
        refuse_derivations(sensors)
        self.sensors, self.cap = sensors, Cap(sensors)
        cap, good = self.cap, sensors.good[self.cap.rows]
        if good.sum() < FEWEST_ELECTRODES:
            raise InputError(
                f"A voltage map needs {FEWEST_ELECTRODES} good electrodes with positions, and "
                f"there are {good.sum()}. Give them positions with place-electrodes."
            )
        referenced = sensors if sensors.reference else replace(sensors, reference=Reference())
        self.reference = referenced.reference_name
        self._reference = referenced.reference_rows if sensors.reference else cap.rows[good]
        self.rows, self._known = cap.rows[good], unit(cap.xyz[good] - cap.centre)
        self.flatten = cap.flatten
        angles = np.arccos((self._known @ self._known.T).clip(-1, 1))
        self._spacing = min(np.median(np.sort(angles, axis=1)[:, 3]), _WIDEST_SPACING)
        self.outline = _rounded_hull(cap.places)
        corners = scipy.spatial.ConvexHull(cap.places[good], qhull_options="QJ").vertices
        self._hull = cap.places[good][np.r_[corners, corners[0]]]

        low, high = self.outline.min(axis=0), self.outline.max(axis=0)
        step = (high - low).max() / _GRID
        self.x, self.y = (
            np.arange(a - step, b + 1.5 * step, step) for a, b in zip(low, high, strict=True)
        )
        grid = np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)
        self.inside = encloses(self.outline, grid).reshape(len(self.y), len(self.x))
        self._to_grid = self.weights(_directions(grid))
        self.flat_coverage = self._near(_directions(grid)).reshape(self.inside.shape)
        self.covered = self.inside & (self.flat_coverage == 1)

        self.surface = self._cap_surface()
        self.normals = self.surface.normals()
        self._to_surface = self.weights(self.surface.xyz - cap.centre)
        self.surface_coverage = self._near(self.surface.xyz - cap.centre)

    def weights(self, directions: Array) -> Array:
        """Return the weights (n, rows) for `directions` (n, 3) from the cap's centre.

        Beyond the outermost electrodes the potential stays as it is on the line through them. The
        spline would go on rising there, to values that nothing measured.
        """
        places, directions = self.flatten(self.cap.centre + directions), unit(directions)
        beyond = ~encloses(self._hull, places)
        directions[beyond] = _directions(_nearest_on(self._hull, places[beyond]))
        return spline_weights(self._known, directions, _ORDER, _SMOOTHING)

    def referenced(self, data: Array) -> Array:
        """Return the mapped electrodes (rows, ...) of `data` (all channels, ...), re-referenced."""
        return data[self.rows] - data[self._reference].mean(axis=0)

    def _near(self, directions: Array) -> Array:
        gaps = np.arccos((unit(directions) @ self._known.T).max(axis=1).clip(-1, 1))
        return ((1.6 - gaps / max(self._spacing, 0.25)) / 0.4).clip(0, 1)

    def coverage(self, points: Array) -> Array:
        """Return for head-frame `points` (n, 3): 1 under the cap, falling to 0 beyond its rim."""
        sides = scipy.spatial.ConvexHull(self.outline).equations
        beyond = (self.flatten(points) @ sides[:, :2].T + sides[:, 2]).max(axis=1)
        return np.minimum(self._near(points - self.cap.centre), (1 - beyond / _RIM).clip(0, 1))

    def _cap_surface(self) -> Surface:
        rim, middle = self.outline[:-1], self.outline[:-1].mean(axis=0)
        shares = np.linspace(0, 1, _RINGS + 1)[1:, None, None]
        directions = _directions(np.vstack([middle, *(middle + shares * (rim - middle))]))
        offsets = self.cap.xyz - self.cap.centre
        radii = spline_weights(offsets, directions, 3, 1e-4) @ np.linalg.norm(offsets, axis=1)
        here = 1 + np.arange(_RINGS * _SPOKES).reshape(_RINGS, _SPOKES)
        beside = np.roll(here, -1, axis=1)
        triangles = [
            (0 * here[:1], here[:1], beside[:1]),
            (here[:-1], here[1:], beside[1:]),
            (here[:-1], beside[1:], beside[:-1]),
        ]
        corners = np.vstack([np.stack(each, axis=-1).reshape(-1, 3) for each in triangles])
        return Surface(self.cap.centre + directions * radii[:, None], "head", corners)

    def on_surface(self, data: Array) -> Array:
        """Return the potential in volts (vertices, ...) for `data` (all channels, ...)."""
        return self._to_surface @ self.referenced(data)

    def flat(self, sample: Array) -> Array:
        """Return the potential in volts (y, x) for one `sample` of all channels."""
        return (self._to_grid @ self.referenced(sample)).reshape(self.inside.shape)

    def peaks(self, data: Array) -> Array:
        """Return the largest potential in volts (...) of `data` (all channels, ...)."""
        return np.abs(np.nan_to_num(self.referenced(data))).max(axis=0)

    def site_positions(self, rows: Sequence[int], onto: Surface | None = None) -> Array:
        """Return the electrodes `rows` (n, 3), just above the cap or another surface."""
        xyz = self.cap.xyz[np.searchsorted(self.cap.rows, rows)]
        return self._above(xyz, 0.002, onto)

    def _above(self, points: Array, height: float, onto: Surface | None) -> Array:
        radial, offsets = (
            unit(points - self.cap.centre),
            (onto or self.surface).xyz - self.cap.centre,
        )
        radii = np.linalg.norm(offsets[(radial @ unit(offsets).T).argmax(axis=1)], axis=1)
        return self.cap.centre + (radii[:, None] + height) * radial

    def lifted(
        self, dipole: Dipoles, height: float = 0.0, onto: Surface | None = None
    ) -> tuple[Array, Array]:
        """Return where a dipole's radius passes `height` above the cap, and its direction."""
        return self._above(dipole.position[:1], height, onto)[0], unit(dipole.moment[0])

    def flat_arrow(self, dipole: Dipoles) -> Array:
        """Return a dipole's place on the flat map, and a point a little way along it, (2, 2)."""
        place, direction = self.lifted(dipole)
        return self.flatten(np.array([place, place + 0.002 * direction]))


class ScalpVoltages:
    """The potential on a scalp `surface` (head frame). It holds where `coverage` is 1."""

    def __init__(self, voltages: VoltageMap, surface: Surface) -> None:
        self.surface, self.normals, self._map = surface, surface.normals(), voltages
        self.coverage = voltages.coverage(surface.xyz)
        self._mapped = np.flatnonzero(self.coverage)
        if not len(self._mapped):
            raise InputError("No part of the scalp lies under the cap. Check the coregistration.")
        self._matrix = voltages.weights(surface.xyz[self._mapped] - voltages.cap.centre)

    def on_scalp(self, data: Array) -> Array:
        """Return the potential in volts (vertices, ...) for `data` (all channels, ...).

        It is 0 where the scalp is not covered.
        """
        potential = np.zeros((len(self.coverage), *data.shape[1:]))
        potential[self._mapped] = self._matrix @ self._map.referenced(data)
        return potential


def _nearest_on(outline: Array, places: Array) -> Array:
    """The points (n, 2) of a closed `outline` that are nearest to `places` (n, 2)."""
    starts, sides = outline[:-1], np.diff(outline, axis=0)
    along = np.einsum("nsk,sk->ns", places[:, None] - starts, sides)
    feet = starts + (along / (sides**2).sum(axis=1).clip(1e-12)).clip(0, 1)[..., None] * sides
    nearest = np.linalg.norm(feet - places[:, None], axis=2).argmin(axis=1)
    return feet[np.arange(len(places)), nearest]


def _rounded_hull(places: Array) -> Array:
    """A smooth closed outline (_SPOKES + 1, 2), anticlockwise, a little outside all `places`."""
    turns = np.arange(_SPOKES) * 2 * np.pi / _SPOKES
    spokes, middle = np.c_[np.cos(turns), np.sin(turns)], places.mean(axis=0)
    around = (places[:, None] - middle + _RIM * spokes).reshape(-1, 2)
    sides = scipy.spatial.ConvexHull(around).equations
    radii = 1 / (spokes @ sides[:, :2].T / -sides[:, 2]).max(axis=1)
    smooth = radii
    for _ in range(12):
        smooth = scipy.ndimage.gaussian_filter1d(np.maximum(smooth, radii), 2.5, mode="wrap")
    smooth = np.maximum(smooth, radii - _RIM / 2)
    return (middle + smooth[:, None] * spokes)[np.r_[:_SPOKES, 0]]
