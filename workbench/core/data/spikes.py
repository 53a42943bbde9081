"""The epileptic spikes of a visit's runs, and candidates for them."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any, NamedTuple

import numpy as np

from workbench.core.record import Array, record

CANDIDATE, ACCEPTED, REJECTED = 0, 1, -1
VERDICTS = {CANDIDATE: "candidate", ACCEPTED: "accepted", REJECTED: "rejected"}
TYPES = ("spike", "sharp wave", "spike-and-wave", "polyspike")
SEEN_IN = ("meg", "eeg", "both")


@record("spike-run")
class SpikeRun:
    """A recording of `n_samples` at `sfreq`. `origin` is the mark that tells it from others.

    A table says nothing of a run in which it lists no spike, which so has 0 samples.
    """

    sfreq: float
    n_samples: int
    origin: str = ""

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.n_samples / self.sfreq


@record("spike-note")
class SpikeNote:
    """How one spike looks, and how it is to be fitted.

    `type` is one of `TYPES`. `seen` is one of `SEEN_IN`, or empty if nobody has looked. A spike
    that `is_pinned` is fitted at its very sample. `channels` replace the fit's selection.
    """

    type: str = TYPES[0]
    seen: str = ""
    is_pinned: bool = False
    channels: tuple[str, ...] = ()


class Moment(NamedTuple):
    """The `time` in s from the first stored sample of a list's `run`, which counts from 0."""

    run: int
    time: float

    def __str__(self) -> str:
        """RUN:MS, as edits name a spike. People count runs from 1."""
        return f"{self.run + 1}:{round(float(self.time) * 1e3, 3):.10g}"


@record("spikes")
class Spikes:
    """A list of n spikes, by run and then by time. Each peaks at one of its run's `samples` (n,).

    `scores` (n,) rank the detector's candidates, and are NaN for those marked by hand. Only a
    person makes one of the `verdicts` (n,) `ACCEPTED`. `features` are further arrays (n,) from the
    detector, by titles that name their unit. `notes` has n.

    `run` (n,) says in which of the `runs` each spike is. The first run has `n_samples` at `sfreq`
    and the mark `origin`, by which steps refuse the spikes for another; `later_runs` follow it.
    """

    samples: Array
    scores: Array
    verdicts: Array
    sfreq: float
    n_samples: int
    features: dict[str, Array] = field(default_factory=dict)
    origin: str = ""
    later_runs: tuple[SpikeRun, ...] = ()
    run: Array = field(default_factory=lambda: np.zeros(0, int))
    notes: tuple[SpikeNote, ...] = ()

    def __post_init__(self) -> None:
        if not len(self.run):
            object.__setattr__(self, "run", np.zeros(len(self), int))
        if not self.notes:
            object.__setattr__(self, "notes", (SpikeNote(),) * len(self))

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def runs(self) -> tuple[SpikeRun, ...]:
        """All runs that the list covers, with or without spikes."""
        return SpikeRun(self.sfreq, self.n_samples, self.origin), *self.later_runs

    @property
    def onsets(self) -> Array:
        """The peaks' times in seconds from the first stored sample of their runs."""
        return self.samples / np.array([each.sfreq for each in self.runs])[self.run]

    def moment(self, row: int) -> Moment:
        """Return the run and the time of the spike in `row`."""
        run = int(self.run[row])
        return Moment(run, float(self.samples[row] / self.runs[run].sfreq))

    def pick(self, rows: Array | list[int]) -> "Spikes":
        """Return the spikes in `rows`, or where that is True, as a list of the same runs."""
        rows = np.arange(len(self))[rows]
        return replace(
            self,
            samples=self.samples[rows],
            scores=self.scores[rows],
            verdicts=self.verdicts[rows],
            features={title: values[rows] for title, values in self.features.items()},
            run=self.run[rows],
            notes=tuple(self.notes[row] for row in rows),
        )

    def with_runs(self, runs: Sequence[SpikeRun], **changes: Any) -> "Spikes":
        """Return a copy that covers these `runs`, with other `changes` of its fields."""
        first, *later = runs
        changes |= {"sfreq": first.sfreq, "n_samples": first.n_samples, "origin": first.origin}
        return replace(self, later_runs=tuple(later), **changes)

    def of_run(self, run: int) -> "Spikes":
        """Return the list of one run alone. Runs count from 0."""
        own = self.pick(self.run == run)
        return own.with_runs([self.runs[run]], run=np.zeros(len(own), int))

    def in_order(self) -> "Spikes":
        """Return the list sorted by run and time."""
        return self.pick(np.lexsort((self.samples, self.run)))

    @classmethod
    def pooled(cls, parts: Sequence["Spikes"]) -> "Spikes":
        """Return the spikes of several lists of the same runs, one list after the other."""
        titles = dict.fromkeys(title for each in parts for title in each.features)
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in parts])
            for name in ("samples", "scores", "verdicts", "run")
        }
        features = {
            title: np.concatenate([e.features.get(title, np.full(len(e), np.nan)) for e in parts])
            for title in titles
        }
        notes = tuple(note for each in parts for note in each.notes)
        return replace(parts[0], features=features, notes=notes, **columns)

    @classmethod
    def joined(cls, parts: Sequence["Spikes"]) -> "Spikes":
        """Return one list of the runs of all `parts`, in their order."""
        runs = [run for each in parts for run in each.runs]
        firsts = np.cumsum([0, *(len(each.runs) for each in parts)])
        pairs = zip(parts, firsts, strict=False)
        return cls.pooled([each.with_runs(runs, run=each.run + first) for each, first in pairs])
