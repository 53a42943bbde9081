"""A few named signals on one time base."""

import numpy as np

from workbench.core.data.shapes import check_rate, check_shapes
from workbench.core.errors import unknown
from workbench.core.record import Array, record


@record("waveforms")
class Waveforms:
    """A set of named time courses.

    `values` (len(names), samples) are in `unit`, as it is shown; the first is at `start` (s).
    Those of regions are of an average of `trials`, if that is not 0.

    `notes` say how they were made. They are `signed` if they swing as currents do, and not if they
    are magnitudes or made of such; `band` (Hz) is their pass band. Each is None if unknown.
    """

    title: str
    names: tuple[str, ...]
    values: Array
    sfreq: float
    start: float
    unit: str = ""
    notes: tuple[str, ...] = ()
    trials: float = 0.0
    signed: bool | None = None
    band: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_shapes(self, names="signals", values="signals, samples")
        check_rate(self)

    def __getitem__(self, name: str) -> Array:
        """Return the values (samples,) of the signal of that name."""
        if name not in self.names:
            raise unknown("signal", name, self.names)
        return self.values[self.names.index(name)]

    def __contains__(self, name: object) -> bool:
        return name in self.names

    @property
    def times(self) -> Array:
        """The times (s) of the samples."""
        return self.start + np.arange(self.values.shape[1]) / self.sfreq
