"""Trials that were cut before they were saved."""

from dataclasses import field

import numpy as np

from workbench.core.record import Array, record


@record("stored-trials")
class StoredTrials:
    """Trials of `length` samples, laid end to end, that begin `first` samples from their events.

    `codes` (trials,) are those events', and `names` maps codes, as text, to their conditions.
    """

    first: int
    length: int
    codes: Array
    names: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def onsets(self) -> Array:
        """The sample (trials,) of each trial's time 0."""
        return np.arange(len(self)) * self.length - self.first

    def window(self, sfreq: float) -> tuple[float, float]:
        """The times (s) of a trial's first and last sample."""
        return self.first / sfreq, (self.first + self.length - 1) / sfreq

    def name_of(self, code: int) -> str:
        return self.names.get(str(code), str(code))
