"""Trials that were cut before they were saved."""

from dataclasses import field

import numpy as np

from workbench.core.record import Array, record


@record("stored-trials")
class StoredTrials:
    """Trials of `length` samples, laid end to end, that begin `first` samples from their events.

    `codes` (trials,) are those events', and `names` maps codes, as text, to their conditions.

    Each may be the mean of `averaged` trials. If other things are stored among them, `places`
    (trials,) say which are the trials, and `noise_places` where each one's plus-minus mean is,
    or -1.
    """

    first: int
    length: int
    codes: Array
    names: dict[str, str] = field(default_factory=dict)
    averaged: int = 1
    places: Array | None = None
    noise_places: Array | None = None

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def onsets(self) -> Array:
        """The sample (trials,) of each trial's time 0."""
        places = np.arange(len(self)) if self.places is None else self.places
        return places * self.length - self.first

    def window(self, sfreq: float) -> tuple[float, float]:
        """The times (s) of a trial's first and last sample."""
        return self.first / sfreq, (self.first + self.length - 1) / sfreq

    def name_of(self, code: int) -> str:
        return self.names.get(str(code), str(code))
