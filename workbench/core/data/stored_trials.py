"""Trials that were cut before they were saved."""

from dataclasses import field, replace

import numpy as np

from workbench.core.data.events import Events
from workbench.core.data.shapes import check_shapes, refuse
from workbench.core.data.table import Table
from workbench.core.errors import InputError
from workbench.core.record import Array, record

IGNORED = "IGNORED"
"""In a `drop_log`, an event that was not asked for. The word is mne's."""
CAUSES = (IGNORED, "USER", "NO_DATA", "TOO_SHORT", "EQUALIZED_COUNT")
"""The causes that mne itself puts into a `drop_log`."""


@record("stored-trials")
class StoredTrials:
    """The trials of a file that holds them end to end.

    Each has `length` samples and begins `first` samples from its event.

    `codes` (trials,) are those events', and `names` maps codes, as text, to their conditions.

    Each may be the mean of `averaged` trials. If other things are stored among them, `places`
    (trials,) say which are the trials, and `noise_places` where each one's plus-minus mean is,
    or -1.

    `metadata` has a row for each trial, with None for what is missing. Each trial's mean over
    `baseline` (s) was removed. `samples` (trials,) are the numbers that the continuous file gave
    the events, at `event_rate` (Hz), and `codes_before` (trials,) what the trigger held until then.
    `drop_log` has, for each event of that file, why it gave no trial. `selection` (trials,) are
    the trials' places in it.
    """

    first: int
    length: int
    codes: Array
    names: dict[str, str] = field(default_factory=dict)
    averaged: int = 1
    places: Array | None = None
    noise_places: Array | None = None
    metadata: Table | None = None
    baseline: tuple[float, float] | None = None
    samples: Array | None = None
    event_rate: float | None = None
    codes_before: Array | None = None
    drop_log: tuple[tuple[str, ...], ...] = ()
    selection: Array | None = None

    def __post_init__(self) -> None:
        each = "trials"
        check_shapes(self, codes=each, samples=each, codes_before=each, selection=each)
        if self.metadata is not None and len(self.metadata) != len(self):
            refuse(self, "metadata", f"has {len(self.metadata)} rows for {len(self)} trials.")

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
        if window[0] >= window[1] or not self.are_at(onsets):
            return window
        if window[0] >= last or window[1] <= first:
            raise InputError(
                f"The trials were saved from {first * 1e3:g} to {last * 1e3:g} ms. Give a window "
                "within that."
            )
        return max(window[0], first), min(window[1], last)

    def are_at(self, onsets: Array) -> bool:
        """Return whether all `onsets` (samples) are the trials' own."""
        return bool(np.isin(onsets, self.onsets).all())

    def pick(self, kept: Array, cause: str = IGNORED) -> "StoredTrials":
        """Return the trials with the numbers `kept`, end to end. The others go for this `cause`."""
        table, log = self.metadata, list(self.drop_log)
        for place in np.delete(self.selection, kept) if log and self.selection is not None else ():
            log[place] = (cause,)
        if table is not None:
            table = Table(table.titles, tuple(table.rows[row] for row in kept))
        arrays = {name: getattr(self, name) for name in ("samples", "codes_before", "selection")}
        return replace(
            self,
            codes=self.codes[kept],
            places=None,
            noise_places=None,
            metadata=table,
            drop_log=tuple(log),
            **{name: each[kept] for name, each in arrays.items() if each is not None},
        )

    def name_of(self, code: int) -> str:
        """Return the code's condition, or the code as text if it has none."""
        return self.names.get(str(code), str(code))
