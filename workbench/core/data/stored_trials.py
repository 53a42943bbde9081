"""Trials that were cut before they were saved."""

from dataclasses import field

import numpy as np

from workbench.core.data.events import Events
from workbench.core.errors import InputError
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

    def events(self, sfreq: float) -> Events:
        """One for each trial, at its time 0."""
        lengths = np.zeros(len(self), int)
        return Events(
            self.onsets, self.codes, lengths, sfreq, len(self) * self.length, 0, self.names
        )

    def within(
        self, window: tuple[float, float], onsets: Array, sfreq: float
    ) -> tuple[float, float]:
        """As much of `window` (s) as was saved, if the `onsets` (samples) are the trials' own."""
        first, last = self.window(sfreq)
        if window[0] >= window[1] or not np.isin(onsets, self.onsets).all():
            return window
        if window[0] >= last or window[1] <= first:
            raise InputError(
                f"The trials were saved from {first * 1e3:g} to {last * 1e3:g} ms. Give a window "
                "within that."
            )
        return max(window[0], first), min(window[1], last)

    def name_of(self, code: int) -> str:
        return self.names.get(str(code), str(code))
