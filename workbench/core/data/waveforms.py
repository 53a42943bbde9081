"""A few named signals on one time base."""

import numpy as np

from workbench.core.record import Array, record


@record("waveforms")
class Waveforms:
    """A set of named time courses.

    `values` (len(names), samples) are in `unit`, as it is shown; the first is at `start` (s).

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
    signed: bool | None = None
    band: tuple[float, float] | None = None

    @property
    def times(self) -> Array:
        """The times (s) of the samples."""
        return self.start + np.arange(self.values.shape[1]) / self.sfreq
