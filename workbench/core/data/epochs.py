"""Trials: equal spans of a recording around events, read lazily."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from workbench.core.data.kinds import ANALOG
from workbench.core.data.losses import tell_loss
from workbench.core.data.recording import Recording
from workbench.core.errors import InputError
from workbench.core.feedback import progress
from workbench.core.messages import USUAL_LOSS
from workbench.core.record import Array, record
from workbench.core.running.parallel import in_order

# Files keep times in single precision; this much of a sample is rounding.
_SLACK = 1e-3
# With more values than this in a filter's margin, a block for each core would fill the memory.
_LARGE_OVERLAP = 2_000_000


def baseline_samples(
    span: tuple[float, float], start: float, sfreq: float, count: int, name: str = "baseline"
) -> slice:
    """Return the slice within `span` (s), of `count` samples that begin at `start` (s)."""
    begin, end = ((time - start) * sfreq for time in span)
    first, last = max(math.ceil(begin - _SLACK), 0), min(math.floor(end + _SLACK), count - 1)
    asked = f"The {name} {span[0] * 1e3:g} to {span[1] * 1e3:g} ms"
    extent = f"{start * 1e3:z.1f} to {(start + (count - 1) / sfreq) * 1e3:z.1f} ms"
    if first > last:
        raise InputError(f"{asked} holds no sample of the data, which run from {extent}.")
    if begin < -1.5 or end > count + 0.5:
        tell_loss(
            f"{asked} reaches beyond the data ({extent}); the part inside was used.",
            end - begin - (last - first),
            end - begin,
            USUAL_LOSS,
        )
    return slice(first, last + 1)


@record("epochs")
class Epochs:
    """The trials of a recording, read on demand.

    Each has `length` samples and begins `first` samples from one of the rising `onsets`.

    `rejected` maps a trial's number (as text) to what rejected it: channel names or other causes.
    """

    recording: Recording
    onsets: Array
    first: int
    length: int
    baseline: tuple[float, float] | None = None
    rejected: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.onsets)

    @property
    def start(self) -> float:
        """The time (s) of a trial's first sample, from its event."""
        return self.first / self.recording.sfreq

    @property
    def times(self) -> Array:
        """The times (s) of a trial's samples, from its event."""
        return (self.first + np.arange(self.length)) / self.recording.sfreq

    @property
    def baseline_samples(self) -> slice:
        """The slice of a trial that is its baseline; empty without one."""
        if self.baseline is None:
            return slice(0, 0)
        return baseline_samples(self.baseline, self.start, self.recording.sfreq, self.length)

    @property
    def inside(self) -> Array:
        """Whether each trial lies wholly within the recording."""
        begins = self.onsets + self.first
        return (begins >= 0) & (begins + self.length <= self.recording.n_samples)

    @property
    def accepted(self) -> Array:
        """The numbers of the trials that count."""
        return np.setdiff1d(np.flatnonzero(self.inside), np.array(list(self.rejected), int))

    def causes(self) -> list[tuple[str, int]]:
        """Return each cause of rejection with how many trials it cost, the worst first."""
        return Counter(cause for causes in self.rejected.values() for cause in causes).most_common()

    def rejecting(self, more: dict[int, tuple[str, ...]]) -> "Epochs":
        """Return a copy with `more` trials rejected, given as their causes by trial number."""
        return replace(self, rejected={str(k): v for k, v in more.items()} | self.rejected)

    def blocks(self, trials: Array, channels: Array | None = None) -> Iterator["TrialBlock"]:
        """Yield the `trials` (rising numbers) in groups, so that overlapping ones are read once."""
        recording, begins = self.recording, self.onsets[trials] + self.first
        longest = recording.block_length()
        # Reading across a short gap costs less than the filter's margins around it.
        gap = self.length + 2 * recording.overlap + 1000
        cuts = [0]
        for at in range(1, len(trials)):
            if begins[at] - begins[cuts[-1]] > longest or begins[at] - begins[at - 1] > gap:
                cuts.append(at)

        def read(ends: tuple[int, int]) -> TrialBlock:
            part = begins[slice(*ends)]
            data = recording.read(int(part[0]), int(part[-1]) + self.length, channels)
            return TrialBlock(trials[slice(*ends)], part - part[0], np.ascontiguousarray(data))

        groups = list(pairwise([*cuts, len(trials)])) if len(trials) else []
        ahead = 1 if recording.overlap * len(recording.sensors) > _LARGE_OVERLAP else 4
        for (done, _), block in zip(groups, in_order(read, groups, ahead), strict=True):
            progress(done / len(trials))
            yield block

    def each(self, trials: Array, channels: Array | None = None) -> Iterator[Array]:
        """Yield the `trials` one by one, (channels, length), with the baseline removed."""
        sensors, quiet = self.recording.sensors, self.baseline_samples
        rows = np.arange(len(sensors)) if channels is None else channels
        analog = np.isin(rows, sensors.of_kind(*ANALOG, with_bads=True))[:, None]
        for block in self.blocks(trials, channels):
            for offset in block.offsets:
                trial = block.data[:, offset : offset + self.length]
                if self.baseline is not None:
                    trial = trial - analog * trial[:, quiet].mean(axis=1, keepdims=True)
                yield trial

    def read(self, trials: Array, channels: Array | None = None) -> Array:
        """Return the `trials` as one array (trials, channels, length), less their baseline."""
        width = len(self.recording.sensors if channels is None else channels)
        out = np.empty((len(trials), width, self.length))
        for row, trial in enumerate(self.each(trials, channels)):
            out[row] = trial
        return out


def stored_epochs(recording: Recording) -> Epochs:
    """Return all the trials that a recording consists of, or refuse a continuous one."""
    if not (trials := recording.trials):
        raise InputError(
            "This is a continuous recording. Cut trials from it first, with cut-trials."
        )
    return Epochs(recording, trials.onsets, trials.first, trials.length)


class TrialBlock(NamedTuple):
    """A span of `data` (channels, samples) in which the `trials` begin at `offsets`."""

    trials: Array
    offsets: Array
    data: Array
