"""The samples that are imaged: an average, one of its trials, or a span of a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Covariance, Evoked, Forward, Recording, record
from workbench.core.data.modalities import (
    KINDS_OF,
    SINGLE_MODALITIES,
    modelled,
    without_common_mode,
)
from workbench.core.dipoles.checks import has_offsets
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, warn
from workbench.core.imaging.problem import ImagingProblem, sample_count, set_up_inverse, white_data
from workbench.core.noise.broken_channels import broken_channels, without_broken_in
from workbench.core.signal.excerpts import Excerpts

Span = tuple[float, float]
_QUIET_SECONDS, _QUIET_SAMPLES = 5.0, 20_000


@record("span-source")
class SpanSource:
    """The processed samples of `recording` from `first` on, less `offsets` (channels, 1)."""

    recording: Recording
    first: int
    offsets: Array

    def read(self, start: int, stop: int, channels: Array) -> Array:
        samples = self.recording.read(self.first + start, self.first + stop, channels)
        return samples - self.offsets[channels]


class Imaged(NamedTuple):
    """`data` begin at `start` (s). The noise and the channels' health are judged by `judged`."""

    data: Evoked | Recording
    start: float
    name: str
    judged: Evoked


@dataclass(frozen=True)
class ImagingInput:
    """What an inverse method starts from: the `data` called `name`, which begin at `start` (s).

    `problem` joins them to the forward model and the `noise`. `whole` is the average or trial
    before a span was cut from it, or a quiet part of the recording. `notes` are for the estimate.
    """

    problem: ImagingProblem
    data: Evoked | Recording
    start: float
    name: str
    whole: Evoked
    noise: Covariance
    notes: tuple[str, ...]

    @property
    def n_samples(self) -> int:
        return sample_count(self.data)

    def white(self, start: int = 0, stop: int | None = None) -> Array:
        """Return the samples (rank, stop - start) in units of the noise."""
        return white_data(self.problem, self.data, start, self.n_samples if stop is None else stop)


def whitened_input(
    imaged: Imaged, rows: Array, forward: Forward, noise: Covariance, title: str
) -> ImagingInput:
    """Join the channels `rows` of the samples to `forward` and to the `noise` called `title`."""
    judged = imaged.judged
    problem, notes = set_up_inverse(judged.sensors, rows, forward, noise, title, judged.trials)
    _check(judged, problem.rows)
    return ImagingInput(problem, imaged.data, imaged.start, imaged.name, judged, noise, notes)


def average_span(whole: Evoked, span: Span | None) -> Imaged:
    """Return the samples of an average within `span` (s), or all."""
    cut = whole
    if span:
        first, last = map(whole.sample_at, span)
        cut = replace(whole, data=whole.data[:, first : last + 1], start=float(whole.times[first]))
    # The estimate keeps only what it reads.
    cut = replace(cut, standard_error=None, plus_minus=None, epochs=None, noise=None)
    return Imaged(cut, cut.start, cut.name, whole)


def one_trial(evoked: Evoked, number: int) -> Evoked:
    """Return the trial `number`, from 1, with the average's baseline, projections and marks."""
    epochs = evoked.epochs
    if epochs is None:
        raise InputError("This average does not know its trials. Average the recording here first.")
    if not 1 <= number <= len(epochs):
        raise InputError(f"There is no trial {number}: the average has trials 1 to {len(epochs)}.")
    if not epochs.inside[number - 1]:
        raise InputError(f"Trial {number} reaches beyond the recording. Choose another.")
    if causes := epochs.rejected.get(str(number - 1)):
        warn(f"Trial {number} was rejected from the average ({listing(causes)}).")
    recording, samples = epochs.recording, epochs.read(np.array([number - 1]))[0]
    name = f"{evoked.name}, trial {number}"
    one = Evoked(
        name, recording.sensors, samples, recording.sfreq, epochs.start, recording.averaged
    )
    sensors = replace(recording.sensors, projections=evoked.sensors.projections)
    one = one.with_sensors(sensors.with_bads(evoked.sensors.bads))
    one = one.with_baseline(evoked.baseline) if evoked.baseline else one
    return replace(one, epochs=epochs)  # The other trials tell its noise.


def recording_span(
    recording: Recording,
    span: Span | None,
    baseline: Span | None,
    find_bad: bool,
    channels: Sequence[str] = (),
) -> Imaged:
    """Return a recording's `span` (s) or all of it, to be read lazily.

    Offsets are removed if the MEG or the EEG among the selection `channels` has them.
    """
    sfreq, final = recording.sfreq, recording.n_samples - 1
    first, last = map(Excerpts(recording).sample_at, span) if span else (0, final)
    length = min(round(_QUIET_SECONDS * sfreq), _QUIET_SAMPLES, final)
    begin = max(first - length, 0)
    quiet = baseline or (begin / sfreq, (begin + length) / sfreq)
    if find_bad:
        reach = min(quiet[0], first / sfreq), max(quiet[1], last / sfreq)
        recording = without_broken_in(recording, reach, modelled(recording.sensors, channels))
    excerpts = Excerpts(recording)
    judged, offsets = excerpts.quiet(quiet)
    if baseline is None:
        if _has_offsets(judged, channels):
            note(
                f"Most channels have an offset, so their means from {quiet[0] * 1e3:.0f} to "
                f"{quiet[1] * 1e3:z.0f} ms were removed. Give a baseline or a high-pass filter."
            )
        else:
            offsets = np.zeros_like(offsets)
    source = SpanSource(recording, first, offsets)
    cut = Recording(excerpts.sensors, sfreq, last - first + 1, source)
    return Imaged(cut, first / sfreq, "", judged)


def _check(judged: Evoked, rows: Array) -> None:
    """Refuse or warn about what would mislead an estimate from the channels `rows`."""
    if len(lost := rows[~np.isfinite(judged.data[rows]).all(axis=1)]):
        names = listing(judged.sensors.names_of(lost))
        raise InputError(f"The data of {names} are not all numbers. Mark those channels bad.")
    for row, reason in broken_channels(judged, rows).items():
        if row in rows:
            warn(
                f"{judged.sensors.names[row]} looks broken ({reason}) but is not marked bad, "
                "and may rule the estimate. Mark it bad."
            )
    if has_offsets(judged, rows):
        warn("Most channels have an offset before the stimulus. Give a baseline to remove it.")


def _has_offsets(judged: Evoked, channels: Sequence[str]) -> bool:
    sensors = judged.sensors
    used = modelled(sensors, channels)
    for each in SINGLE_MODALITIES if len(judged.times) >= 10 else ():
        if np.isin(rows := sensors.of_kind(*KINDS_OF[each]), used).any():
            quiet = without_common_mode(sensors, rows, judged.data[rows])
            if (np.abs(quiet.mean(axis=1)) > quiet.std(axis=1)).mean() > 0.5:
                return True
    return False
