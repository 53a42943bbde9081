"""The field anywhere near the helmet, from all sensor types at once.

The measured field is explained by the smallest currents in a sphere, and their field is computed
at the wanted places (the minimum-norm mapping of Hämäläinen and Hari).
"""

from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Coils, Sensors, Surface, Transform
from workbench.core.data.layout import Flattening, is_on_scalp, placed
from workbench.core.errors import InputError
from workbench.core.forward.conductor import LeadField, head_coils
from workbench.core.forward.spheres.sphere import DEFAULT_ORIGIN, Sphere
from workbench.core.noise.whitening import fixed_noise, whitener

_SOURCE_RADIUS = 0.06
_SOURCES = 300
# The mapping ignores the weakest field patterns, which together hold this share of the power.
_IGNORED_POWER = 1e-4
# On-scalp sensors are noisier, and their tangential axes see more of what a sphere gets wrong.
_IGNORED_ON_SCALP = 1e-3
_FEWEST_CHANNELS = 6


def _shell(count: int) -> Array:
    """Directions (count, 3) spread evenly, along a golden-angle spiral."""
    height = 1 - (2 * np.arange(count) + 1) / count
    turn, width = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - height**2)
    return np.column_stack([width * np.cos(turn), width * np.sin(turn), height])


def mapping_sensors(sensors: Sensors) -> tuple[Sensors, Array]:
    """Return the sensors with a head position to map in, and the sphere's origin (3,) there.

    A map needs no real head: without one, the origin is put in the middle of the helmet.
    """
    sensors = replace(sensors, needs_sss=False)
    flatten = Flattening(sensors)
    middle = flatten.centre
    if sensors.device_to_head is None:
        shift = np.eye(4)
        shift[:3] = np.column_stack([flatten.axes, DEFAULT_ORIGIN - flatten.axes @ middle])
        sensors = replace(sensors, device_to_head=Transform("device", "head", shift))
    origin = np.array(DEFAULT_ORIGIN)
    middle = sensors.head_position().move(middle, "device")
    is_usual = np.linalg.norm(origin - middle) < 0.045 and not is_on_scalp(sensors)
    return sensors, origin if is_usual else middle


class FieldMapper:
    """A mapping from the good MEG channels among `rows` (all by default) to other coils.

    The currents lie at `radius` from `origin` (3,), so the mapping holds only beyond that.
    """

    def __init__(
        self, sensors: Sensors, rows: Array | None = None, ignored_power: float | None = None
    ) -> None:
        usable = placed(sensors)[sensors.good[placed(sensors)]]
        rows = usable if rows is None else np.intersect1d(rows, usable)
        if len(rows) < _FEWEST_CHANNELS:
            raise InputError(f"A field map needs {_FEWEST_CHANNELS} good MEG channels at least.")
        self.sensors, origin = mapping_sensors(sensors)
        self.rows, self._sphere = rows, Sphere(origin)
        nearest = np.linalg.norm(head_coils(self.sensors, rows).centres - origin, axis=1).min()
        # A shell has the same fields as the ball inside it, with far fewer sources.
        self.origin, self.radius = origin, float(min(_SOURCE_RADIUS, 0.7 * nearest))
        self._sources = origin + self.radius * _shell(_SOURCES)
        white = whitener(self.sensors, rows, fixed_noise(sensors))
        lead = LeadField(self._sphere, self.sensors, rows, white).lead(self._sources)
        lead = lead.reshape(-1, lead.shape[2])
        powers, patterns = np.linalg.eigh(lead.T @ lead)
        if ignored_power is None:
            ignored_power = _IGNORED_ON_SCALP if is_on_scalp(sensors) else _IGNORED_POWER
        kept = np.cumsum(powers) > ignored_power * powers.sum()
        self._currents = lead @ (patterns[:, kept] / powers[kept])
        self._amounts = patterns[:, kept].T @ white.matrix

    def to_coils(self, coils: Coils) -> Array:
        """Return the matrix (coils, len(rows)) to what ideal, uncompensated `coils` read."""
        if coils.frame == "device":
            coils = coils.transformed(self.sensors.head_position())
        return self._mapped(self._sphere.field(coils).lead(self._sources))

    def to_surface(self, surface: Surface) -> Array:
        """Return the matrix (vertices, len(rows)) that gives the outward normal field, in tesla."""
        return self.to_coils(Coils.probes(surface, surface.normals()))

    def to_channels(self, sensors: Sensors, rows: Array) -> Array:
        """Return the matrix (len(rows), len(self.rows)) to the channels `rows` of `sensors`.

        It gives what they would read at their head position: compensated, but not projected.
        """
        return self._mapped(LeadField(self._sphere, sensors, rows).lead(self._sources))

    def _mapped(self, lead: Array) -> Array:
        return (lead.reshape(-1, lead.shape[2]).T @ self._currents) @ self._amounts
