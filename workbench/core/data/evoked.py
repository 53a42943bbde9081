"""Averaged responses."""

from dataclasses import replace

import numpy as np

from workbench.core.data.covariance import Covariance
from workbench.core.data.epochs import Epochs, baseline_samples
from workbench.core.data.kinds import ANALOG
from workbench.core.data.sensors import Sensors
from workbench.core.errors import InputError, unknown
from workbench.core.record import Array, record


@record("evoked")
class Evoked:
    """One condition's average: `data` (channels, samples), the first sample at `start` (s).

    `trials` is the effective number averaged. `baseline` (s) is the span whose mean was removed.
    `plus_minus` is half the odd trials' mean minus half the even ones': noise without response.
    `epochs` are the trials that it was made from, where it was made here. `noise` is the
    covariance of one trial, measured by their scatter.
    """

    name: str
    sensors: Sensors
    data: Array
    sfreq: float
    start: float
    trials: float
    baseline: tuple[float, float] | None = None
    standard_error: Array | None = None
    plus_minus: Array | None = None
    epochs: Epochs | None = None
    noise: Covariance | None = None

    @property
    def times(self) -> Array:
        """The times (s) of the samples, from the event."""
        return self.start + np.arange(self.data.shape[1]) / self.sfreq

    def sample_at(self, time: float) -> int:
        """Return the sample nearest to `time` (s)."""
        sample = round((time - self.start) * self.sfreq)
        if not 0 <= sample < self.data.shape[1]:
            raise InputError(
                f"The time {time * 1e3:g} ms is outside the data, which run from "
                f"{self.start * 1e3:.1f} to {self.times[-1] * 1e3:.1f} ms."
            )
        return sample

    def samples_in(self, span: tuple[float, float]) -> slice:
        """Return the slice of the samples that lie within `span` (s)."""
        return baseline_samples(span, self.start, self.sfreq, self.data.shape[1])

    def with_baseline(self, span: tuple[float, float]) -> "Evoked":
        """Return a copy with each channel's mean over `span` (s) removed."""
        rows, samples = self.sensors.of_kind(*ANALOG, with_bads=True), self.samples_in(span)
        data = self.data.copy()
        data[rows] -= data[rows, samples].mean(axis=1, keepdims=True)
        first, last = self.times[samples][[0, -1]]
        # Without a baseline the trials scatter by their offsets too, which are gone now.
        noise = self.noise if self.baseline else None
        return replace(self, data=data, baseline=(float(first), float(last)), noise=noise)

    def with_sensors(self, sensors: Sensors) -> "Evoked":
        """Return a copy with other bad channels or projections, and the projections applied."""
        data = self.data.copy()
        sensors.projector.apply(data)
        return replace(self, sensors=sensors.after_projection(), data=data)


@record("averages")
class Averages:
    """The averages of one measurement, one for each condition."""

    conditions: tuple[Evoked, ...]

    @property
    def sensors(self) -> Sensors:
        """The sensors of the first condition."""
        return self.conditions[0].sensors

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the conditions."""
        return tuple(evoked.name for evoked in self.conditions)

    def condition(self, name: str | None = None) -> Evoked:
        """Return the average of that name, in any letter case. One alone needs no name."""
        if name is None:
            if len(self.conditions) > 1:
                choices = ", ".join(map(repr, self.names))
                raise InputError(f"There are several conditions; name one of {choices}.")
            return self.conditions[0]
        if name in self.names:
            return self.conditions[self.names.index(name)]
        alike = [each for each in self.conditions if each.name.casefold() == name.casefold()]
        if len(alike) != 1:
            raise unknown("condition", name, self.names)
        return alike[0]
