"""Things that happened during a recording."""

from collections import Counter

from workbench.core.record import Array, record


@record("events")
class Events:
    """Onsets `samples` (n,) in rising order, their `codes` (n,) and `durations` (n,) in samples.

    Sample 0 is the first stored sample; `file_offset` is as in `Recording`.
    """

    samples: Array
    codes: Array
    durations: Array
    sfreq: float
    file_offset: int = 0

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def onsets(self) -> Array:
        """In seconds."""
        return self.samples / self.sfreq

    def histogram(self) -> dict[int, int]:
        """How often each code occurs."""
        return dict(sorted(Counter(self.codes.tolist()).items()))
