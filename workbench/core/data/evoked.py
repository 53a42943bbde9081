"""Averaged responses."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from workbench.core.data.condition_colours import ConditionColours, note_colours
from workbench.core.data.covariance import Covariance
from workbench.core.data.epochs import Epochs, baseline_samples
from workbench.core.data.kinds import ANALOG
from workbench.core.data.sensors import Sensors
from workbench.core.data.shapes import check_rate, check_shapes, refuse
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

    def __post_init__(self) -> None:
        check_shapes(self, {"channels": len(self.sensors)}, data="channels, samples")
        check_rate(self)
        for name in "standard_error", "plus_minus":
            shape = np.shape(getattr(self, name))
            if shape[::-1] == self.data.shape:
                sizes = dict(zip(("channels", "samples"), self.data.shape, strict=True))
                check_shapes(self, sizes, **{name: "channels, samples"})
            elif shape != self.data.shape:
                # `replace(evoked, data=part)` carries them along, and they describe other samples.
                object.__setattr__(self, name, None)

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
                f"{self.start * 1e3:z.1f} to {self.times[-1] * 1e3:z.1f} ms."
            )
        return sample

    def samples_in(self, span: tuple[float, float], name: str = "span") -> slice:
        """Return the slice of the samples within `span` (s), which a message calls by `name`."""
        return baseline_samples(span, self.start, self.sfreq, self.data.shape[1], name)

    def with_baseline(self, span: tuple[float, float]) -> "Evoked":
        """Return a copy with each channel's mean over `span` (s) removed."""
        rows = self.sensors.of_kind(*ANALOG, with_bads=True)
        samples = self.samples_in(span, "baseline")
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
    """The averages of one measurement, one for each condition. `averages["Tone"]` gives one."""

    conditions: tuple[Evoked, ...]

    def __post_init__(self) -> None:
        if isinstance(self.conditions, Evoked):
            refuse(self, "conditions", "must be a tuple of averages, as in `(evoked,)`.")
        colours = ConditionColours()  # So one that is picked from these keeps its colour.
        averages = [each for each in self.conditions if isinstance(each, Evoked)]
        for each in averages:
            colours.meet(each.name)
        note_colours(averages, colours, replace=False)

    def __len__(self) -> int:
        return len(self.conditions)

    def __iter__(self) -> Iterator[Evoked]:
        return iter(self.conditions)

    def __contains__(self, member: object) -> bool:
        return member in self.names or member in self.conditions

    def __getitem__(self, which: str | int) -> Evoked:
        """Return the average of that name, or the one at that place, from 0."""
        if isinstance(which, str):
            return self.condition(which)
        # An event code names its condition, so a number can stand for either.
        if str(which) in self.names and self.names.index(str(which)) != which:
            raise InputError(
                f"{which} may mean a place or an event code. For the condition of that code write "
                f'averages["{which}"], and for the place averages.conditions[{which}].'
            )
        return self.conditions[which]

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


def condition_title(name: str) -> str:
    """Return a condition's name for a legend, in which a bare event code would say nothing."""
    return f"Code {name}" if name.isdecimal() else name
