"""The single equivalent current dipole."""

from functools import cached_property

import numpy as np

from workbench.core.data import Array, Covariance, Dipoles, Sensors
from workbench.core.data.geometry import unit
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import placed
from workbench.core.errors import InputError
from workbench.core.feedback import tracked
from workbench.core.forward.conductor import CoilField, Conductor, LeadField, head_coils
from workbench.core.inverse.dipole_search import DipoleSearch, Patterns
from workbench.core.inverse.dipole_statistics import fit_statistics
from workbench.core.inverse.rough_scan import rough_scan
from workbench.core.signal.noise import whitener
from workbench.core.signal.subspaces import as_measured

_SAMPLES_AT_ONCE = 256
_PARAMETERS = 6


class _Oriented:
    """The `CoilField` of the part of each moment that lies along the unit vector `direction`."""

    def __init__(self, field: CoilField, direction: Array) -> None:
        self._field, self._along = field, np.outer(direction, direction)

    def lead(self, sources: Array) -> Array:
        return self._along @ self._field.lead(sources)

    def slope(self, sources: Array, moments: Array) -> Array:
        return self._field.slope(sources, moments @ self._along)


class DipoleFitter:
    """Fits dipoles to the good MEG channels among `rows`. Set up once, it fits in milliseconds.

    `trials` is the number averaged in the data, to which `noise` is scaled. `position` (3,) and
    `orientation` (3,), in the head frame, fix what they name.
    """

    def __init__(
        self,
        sensors: Sensors,
        rows: Array,
        conductor: Conductor,
        noise: Covariance,
        trials: float,
        position: Array | None = None,
        orientation: Array | None = None,
    ) -> None:
        sensors.head_position()
        rows = np.intersect1d(rows, sensors.of_kind(*MEG))
        if not len(rows):
            raise InputError("No good MEG channel is selected. Dipoles are fitted to MEG alone.")
        self.sensors, self.conductor = sensors, conductor
        self.whitener = whitener(sensors, rows, noise, trials)
        self.rows = self.whitener.rows
        if self.whitener.rank <= _PARAMETERS:
            raise InputError(
                f"The {len(self.rows)} channels hold {self.whitener.rank} independent signals, "
                "too few to fit a dipole. Select at least 20 channels."
            )
        self.field = LeadField(conductor, sensors, self.rows, self.whitener)
        self.region = conductor.region(head_coils(sensors, placed(sensors)))
        self.position, self._allowed = position, self._along(orientation)
        self.search = self._search = DipoleSearch(
            self.field, self.region, conductor.origin, rough_scan(conductor, sensors, self.whitener)
        )
        if position is not None:
            self._check_position(position)
        elif orientation is not None:
            self._search = DipoleSearch(self._allowed, self.region, conductor.origin)

    def _along(self, orientation: Array | None) -> CoilField:
        if orientation is None:
            return self.field
        if not orientation.any():
            raise InputError("The orientation 0 0 0 has no direction. Give one such as 0 1 0.")
        return _Oriented(self.field, unit(orientation / np.abs(orientation).max()))

    def _check_position(self, position: Array) -> None:
        place = "The position ({:g}, {:g}, {:g}) mm".format(*position * 1e3)
        if np.abs(position).max() > 1 or self.region.clearance(position[None])[0][0] < -1e-4:
            raise InputError(
                f"{place} is outside the head model's room for sources. Give it in millimetres "
                "in the head frame."
            )
        free, allowed = (
            np.linalg.norm(f.lead(position[None])) for f in (self.field, self._allowed)
        )
        if np.linalg.norm(position - self.conductor.origin) < 1e-4 or not free > 0:
            raise InputError(f"{place} is the head model's centre, which gives no field. Move it.")
        if allowed < 1e-3 * free:
            raise InputError(
                "That orientation is radial at that position, and gives no field. Turn it."
            )

    @cached_property
    def _everywhere(self) -> tuple[Array, LeadField]:
        rows = placed(self.sensors)
        if np.array_equal(rows, self.rows):
            return rows, self.field.without_operator()
        return rows, LeadField(self.conductor, self.sensors, rows)

    def patterns(self, position: Array, moment: Array) -> Array:
        """Each dipole's field (n, all channels) at 1 A·m, cleaned as the data; 0 beside MEG."""
        rows, field = self._everywhere
        patterns = np.zeros((len(self.sensors), len(position)))
        patterns[rows] = (unit(moment)[:, None] @ field.lead(position))[:, 0].T
        return as_measured(self.sensors, patterns).T

    def locate(self, white: Array) -> tuple[Array, Array]:
        """Positions (n, 3) and moments (n, 3) for whitened samples (n, m)."""
        if self.position is None:
            return self._search.best(white)
        patterns = Patterns.of(self._allowed.lead(self.position[None]))
        moments = white @ patterns.basis[0].T @ patterns.moments[0]
        return np.tile(self.position, (len(white), 1)), moments

    def whiten(self, data: Array, times: Array) -> Array:
        """Whiten `data` (all channels, n) into (n, m), refusing samples that cannot be fitted."""
        chosen = data[self.rows]
        if not np.isfinite(chosen).all():
            row, sample = np.argwhere(~np.isfinite(chosen))[0]
            raise InputError(
                f"{self.sensors.names[self.rows[row]]} has no valid value at "
                f"{times[sample] * 1e3:.1f} ms. Mark it bad, or choose another time."
            )
        return self.whitener(np.ascontiguousarray(chosen.T))

    def fit(self, data: Array, times: Array) -> Dipoles:
        """One dipole for each column of `data` (all channels, n), measured at `times` (n,).

        Samples whose field is exactly zero have no dipole, and are left out.
        """
        white = self.whiten(data, times)
        silent = ~white.any(axis=1)
        if silent.all():
            raise InputError("The field is zero on the selected channels at that time.")
        white, times = white[~silent], times[~silent]
        parts = []
        for at in tracked(range(0, len(white), _SAMPLES_AT_ONCE)):
            block = white[at : at + _SAMPLES_AT_ONCE]
            position, moment = self.locate(block)
            statistics = fit_statistics(
                self._allowed,
                self.whitener.rank,
                self.conductor.origin,
                block,
                position,
                moment,
                self.position is None,
            )
            statistics["patterns"] = self.patterns(position, moment)
            parts.append({"position": position, "moment": moment, **statistics})
        return Dipoles.of(
            times,
            origin=np.tile(self.conductor.origin, (len(times), 1)),
            noise=np.full(len(times), self._gradiometer_noise()),
            channels=self.sensors.names_of(self.rows),
            **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        )

    def _gradiometer_noise(self) -> float:
        planar = np.isin(self.rows, self.sensors.of_kind("grad"))
        return float(self.whitener.deviations[planar].mean()) if planar.any() else np.nan
