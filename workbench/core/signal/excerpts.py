"""Short spans of a recording as averages of one trial, so that they can be fitted."""

import math
from functools import lru_cache

import numpy as np

from workbench.core.data import Array, Evoked, Recording
from workbench.core.data.epochs import baseline_samples
from workbench.core.data.kinds import BRAIN
from workbench.core.data.modalities import usual_kinds
from workbench.core.errors import InputError
from workbench.core.feedback import warn

_BLOCK = 1024
_KEPT_BLOCKS = 8
_MOST_SAMPLES = 30_000
_QUIET_LENGTH = 0.5
# The default baseline moves in such steps, so that most cursor moves keep their noise model.
_QUIET_GAP = 0.1


def span_samples(recording: Recording, span: tuple[float, float] | None) -> tuple[int, int]:
    """Return the start and the stop (samples) of `span` (s), ends included; by default of all."""
    if span is None:
        return 0, recording.n_samples
    start, last = (round(time * recording.sfreq) for time in span)
    if not 0 <= start < last <= recording.n_samples:
        raise InputError(
            f"The span {span[0] * 1e3:g} to {span[1] * 1e3:g} ms is not within the recording, "
            f"0 to {recording.duration * 1e3:.0f} ms."
        )
    return start, min(last + 1, recording.n_samples)


def refuse_latency(data: object, time: float) -> None:
    """Refuse a `time` (s) of stored trials that may be meant as a latency.

    A recording's times count from its first sample, so it would be another moment, of one trial.
    A stored average may be fitted where it is browsed, so its latency is only told.
    """
    if not isinstance(data, Recording) or not (trials := data.trials):
        return
    # A vendor's trials that begin at 0 are mostly the pieces of a continuous run.
    is_cut_at_events = trials.first != 0 or trials.samples is not None
    first, last = trials.window(data.sfreq)
    if not is_cut_at_events or time > last:
        return
    if data.averaged == 1:
        raise InputError(
            f"These are stored trials, which lie end to end, so {time * 1e3:g} ms would not be a "
            "latency of their response. Run average first, and give its result."
        )
    warn(
        f"{time * 1e3:g} ms from this file's start is the latency {(time + first) * 1e3:.1f} ms. "
        "To give latencies, run average first."
    )


class Excerpts:
    """Reads `recording` in blocks and keeps the last few. Seconds count from its first sample."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self.sensors = recording, recording.sensors.after_projection()
        self.trials = recording.averaged
        self._brain = self.sensors.of_kind(*BRAIN, with_bads=True)
        self._judged = self.sensors.of_kind(*usual_kinds(self.sensors), with_bads=True)
        self._block = lru_cache(_KEPT_BLOCKS)(self._read_block)
        self.quiet = lru_cache(2)(self._quiet)

    def _read_block(self, number: int) -> Array:
        stop = min((number + 1) * _BLOCK, self._recording.n_samples)
        return self._recording.read(number * _BLOCK, stop)

    def _read(self, start: int, stop: int) -> Array:
        if stop - start > _MOST_SAMPLES:
            raise InputError(
                f"The span holds {stop - start} samples, and a fit takes {_MOST_SAMPLES} at most. "
                "Give a shorter range or baseline."
            )
        parts = [
            self._block(number)[:, max(start - number * _BLOCK, 0) : stop - number * _BLOCK]
            for number in range(start // _BLOCK, (stop - 1) // _BLOCK + 1)
        ]
        return np.hstack(parts)

    def sample_at(self, time: float) -> int:
        sample = round(time * self._recording.sfreq)
        if not 0 <= sample < self._recording.n_samples:
            raise InputError(
                f"The time {time * 1e3:g} ms is outside the recording, which runs from 0 to "
                f"{(self._recording.n_samples - 1) / self._recording.sfreq * 1e3:.1f} ms."
            )
        return sample

    def quiet_near(self, first: int, last: int) -> tuple[float, float]:
        """Half a second that ends 100 to 200 ms before sample `first`; at the recording's start,
        one that begins as long after `last`; failing both, the whole recording. In a stored trial,
        what precedes its event."""
        sfreq, trials = self._recording.sfreq, self._recording.trials
        if trials and trials.first < 0:
            start = first - first % trials.length
            return start / sfreq, (start + min(-trials.first, trials.length - 1)) / sfreq
        end = (math.floor(first / sfreq / _QUIET_GAP + 1e-9) - 1) * _QUIET_GAP
        begin = (math.ceil(last / sfreq / _QUIET_GAP - 1e-9) + 1) * _QUIET_GAP
        final = (self._recording.n_samples - 1) / sfreq
        if end >= _QUIET_LENGTH:
            return end - _QUIET_LENGTH, end
        return (begin, begin + _QUIET_LENGTH) if begin + _QUIET_LENGTH <= final else (0.0, final)

    def _quiet(self, span: tuple[float, float]) -> tuple[Evoked, Array]:
        """The samples of `span`, and each brain channel's mean there (channels, 1)."""
        sfreq = self._recording.sfreq
        samples = baseline_samples(span, 0.0, sfreq, self._recording.n_samples)
        data = self._read(samples.start, samples.stop)
        if not (saved := np.isfinite(data[self._judged]).any(axis=0)).any():
            raise InputError(
                f"Nothing was saved in the baseline, {span[0] * 1e3:.0f} to {span[1] * 1e3:.0f} "
                "ms. Give another baseline."
            )
        data = data if saved.all() else data[:, saved]
        offsets = np.zeros((len(data), 1))
        offsets[self._brain] = data[self._brain].mean(axis=1, keepdims=True)
        start = samples.start / sfreq
        kept = (start, start + (data.shape[1] - 1) / sfreq)
        return Evoked("", self.sensors, data, sfreq, start, self.trials, kept), offsets

    def cut(self, first: int, last: int, span: tuple[float, float]) -> Evoked:
        """Samples `first` to `last`, less each brain channel's mean over `span`."""
        data, sfreq = self._read(first, last + 1) - self.quiet(span)[1], self._recording.sfreq
        return Evoked("", self.sensors, data, sfreq, first / sfreq, self.trials, span)
