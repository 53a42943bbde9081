"""Trials that were cut before they were saved."""

from dataclasses import field

import numpy as np

from workbench.core.data.events import Events
from workbench.core.errors import InputError
from workbench.core.record import Array, record


@record("stored-trials")
class StoredTrials:
    """The trials of a file that holds them end to end.

    Each has `length` samples and begins `first` samples from its event.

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
        """Return the times (s) of a trial's first and last sample."""
        return self.first / sfreq, (self.first + self.length - 1) / sfreq

    def events(self, sfreq: float, n_samples: int) -> Events:
        """Return an event at each trial's time 0, among the `n_samples` of their recording."""
        lengths = np.zeros(len(self), int)
        return Events(self.onsets, self.codes, lengths, sfreq, n_samples, 0, self.names)

    def within(
        self, window: tuple[float, float], onsets: Array, sfreq: float
    ) -> tuple[float, float]:
        """Return the saved part of `window` (s), if the `onsets` (samples) are the trials' own."""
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
