"""Things that happened during a recording."""

from collections import Counter
from dataclasses import field, replace

import numpy as np

from workbench.core.data.shapes import check_rate, check_shapes, refuse
from workbench.core.record import Array, record

HEARTBEAT, BLINK = 999, 998  # The codes that mne's tools give them.
ARTEFACT_CODES = frozenset({HEARTBEAT, BLINK})
NO_VALUE = -1
AT_REST = (
    "Resting data need none for spectrum, region-spectra, connectivity and covariance. For other "
    "steps, make events with fixed-segments."
)
"""What to add when a step finds no events."""


@record("events")
class Events:
    """The events of a recording.

    They have onsets `samples` (n,) in rising order, `codes` (n,), and `durations` (n,) in samples.

    Sample 0 is the first stored sample; `n_samples` and `file_offset` are the recording's.
    `names` maps codes, as text, to what they are called. `origin` is the recording's mark, by
    which steps refuse the events for another. `given_values` maps the codes that were made up on
    import to the value in the table: 0, one that several names share, or `NO_VALUE`.
    """

    samples: Array
    codes: Array
    durations: Array
    sfreq: float
    n_samples: int
    file_offset: int = 0
    names: dict[str, str] = field(default_factory=dict)
    origin: str = ""
    given_values: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_shapes(self, samples="events", codes="events", durations="events")
        check_rate(self)
        if (np.asarray(self.samples) % 1).any():
            refuse(self, "samples", "must be whole numbers of samples, not seconds.")

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def onsets(self) -> Array:
        """The onsets in seconds from the first stored sample."""
        return self.samples / self.sfreq

    def histogram(self) -> dict[int, int]:
        """Return how often each code occurs."""
        return dict(sorted(Counter(self.codes.tolist()).items()))

    def name_of(self, code: int) -> str:
        """Return the code's name, or the code as text if it has none."""
        return self.names.get(str(code), str(code))

    def title_of(self, code: int) -> str:
        """Return the code's name, with the code if another code has that name too."""
        name = self.name_of(code)
        is_shared = list(self.names.values()).count(name) > 1
        value = self.given_values.get(str(code), code)
        return f"{name} ({code if value == NO_VALUE else value})" if is_shared else name

    def pick(self, rows: Array) -> "Events":
        """Return the events in `rows`, which are numbers or a mask."""
        return replace(
            self, samples=self.samples[rows], codes=self.codes[rows], durations=self.durations[rows]
        )
