"""The single equivalent current dipole."""

import numpy as np

from workbench.core.data import Array, Covariance, Dipoles, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import placed
from workbench.core.errors import InputError
from workbench.core.feedback import tracked
from workbench.core.forward.conductor import Conductor, LeadField, head_coils
from workbench.core.inverse.dipole_search import DipoleSearch
from workbench.core.inverse.dipole_statistics import fit_statistics
from workbench.core.signal.noise import whitener

_SAMPLES_AT_ONCE = 256
_PARAMETERS = 6


class DipoleFitter:
    """Fits dipoles to the good MEG channels among `rows`. Set up once, it fits in milliseconds.

    `trials` is the number averaged in the data, to which `noise` is scaled.
    """

    def __init__(
        self, sensors: Sensors, rows: Array, conductor: Conductor, noise: Covariance, trials: float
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
        self._search = DipoleSearch(self.field, self.region, conductor.origin)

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
            position, moment = self._search.best(block)
            statistics = fit_statistics(
                self.field, self.whitener.rank, self.conductor.origin, block, position, moment
            )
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
