"""Epileptic spikes in a recording, and candidates for them."""

from dataclasses import field

from workbench.core.record import Array, record

CANDIDATE, ACCEPTED, REJECTED = 0, 1, -1


@record("spikes")
class Spikes:
    """The spikes of a recording of `n_samples` at `sfreq`, with peaks at the rising `samples` (n,).

    `scores` (n,) rank the detector's candidates, and are NaN for those marked by hand. Only a
    person makes one of the `verdicts` (n,) `ACCEPTED`, and only those count. `features` are
    further arrays (n,) from the detector, by titles that name their unit. `origin` is the
    recording's mark, by which steps refuse the spikes for another.
    """

    samples: Array
    scores: Array
    verdicts: Array
    sfreq: float
    n_samples: int
    features: dict[str, Array] = field(default_factory=dict)
    origin: str = ""

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def onsets(self) -> Array:
        """The peaks' times in seconds from the first stored sample."""
        return self.samples / self.sfreq
