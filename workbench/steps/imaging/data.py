"""The samples that are imaged: an average, one of its trials, or a span of a recording."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from workbench.core.data import (
    Array,
    Averages,
    Covariance,
    Evoked,
    Forward,
    Recording,
    Sensors,
    record,
)
from workbench.core.data.kinds import MEG
from workbench.core.data.selection import select
from workbench.core.dipoles.checks import has_offsets
from workbench.core.dipoles.noise import ChosenNoise
from workbench.core.errors import InputError, listing
from workbench.core.feedback import aside, collecting_warnings, warn
from workbench.core.imaging.problem import ImagingProblem, imaging_problem, sample_count, white_data
from workbench.core.noise.broken_channels import broken_channels, without_broken
from workbench.core.signal.covariance import from_baselines
from workbench.core.signal.excerpts import Excerpts
from workbench.steps.parameters.common import Span, prepared, seconds, split_names
from workbench.steps.parameters.noise import NoiseOptions
from workbench.study.steps.groups import flattened, parameter_group

_QUIET_SECONDS, _QUIET_SAMPLES = 5.0, 20_000
_BASELINES = "Baselines of the trials"
_JUDGED_SECONDS, _FEWEST_BASELINE_SAMPLES = 6, 100


@record("span-source")
class SpanSource:
    """The processed samples of `recording` from `first` on, less `offsets` (channels, 1)."""

    recording: Recording
    first: int
    offsets: Array

    def read(self, start: int, stop: int, channels: Array) -> Array:
        samples = self.recording.read(self.first + start, self.first + stop, channels)
        return samples - self.offsets[channels]


@parameter_group()
class CentredNoiseOptions(NoiseOptions):
    """`NoiseOptions` without `remove_offsets`, for a method that always removes them itself."""

    remove_offsets: ClassVar[bool] = False  # type: ignore[misc]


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
        """The samples (rank, stop - start) in units of the noise."""
        return white_data(self.problem, self.data, start, self.n_samples if stop is None else stop)


@flattened
def imaging_input(
    data: Averages | Recording,
    forward: Forward,
    condition: str | None = None,
    *,
    options: NoiseOptions,
    baseline: Span | None = None,
    channels: Sequence[str] = (),
    bad: Sequence[str] = (),
    span: Span | None = None,
    trial: int | None = None,
) -> ImagingInput:
    """Choose, mend and whiten the data as `image` does, from the same arguments (ms)."""
    imaged = imaged_data(data, condition, trial, span, baseline, bad, options)
    judged = imaged.judged
    rows = meg_rows(judged.sensors, channels)
    if trial is None:
        noise, title = options.noise_of(judged, data if isinstance(data, Recording) else None)
    else:
        noise, title = single_trial_noise(judged, options)
    problem = imaging_problem(judged.sensors, rows, forward, noise, judged.trials)
    check_imaged(imaged, problem.rows)
    if caveat := forward.sources.anatomy.caveat:
        warn(caveat)
    notes = imaging_notes(problem, judged.sensors, title)
    return ImagingInput(problem, imaged.data, imaged.start, imaged.name, judged, noise, notes)


def single_trial_noise(evoked: Evoked, options: NoiseOptions) -> ChosenNoise:
    """Return the noise for a method that looks at the single trials of an average.

    How they differ is its signal, so `auto` is the covariance of their baselines and not their
    scatter. Without enough baseline it is fixed.
    """
    if options.noise != "auto":
        return options.noise_of(evoked)
    if evoked.epochs and evoked.baseline:
        epochs = replace(evoked.epochs, baseline=evoked.baseline)
        quiet = epochs.baseline_samples
        if len(epochs.accepted) * (quiet.stop - quiet.start - 1) >= _FEWEST_BASELINE_SAMPLES:
            # The warnings are about the confidence limits of dipoles.
            with suppress(InputError), aside(), collecting_warnings():
                noise = from_baselines([epochs], None)
                rows = [evoked.sensors.index(name) for name in noise.channels]
                # Otherwise the data have no noise, and their baselines hold rounding errors.
                if np.trace(noise.matrix) > 1e-6 * np.nanmax((evoked.data[rows] ** 2).sum(axis=0)):
                    return ChosenNoise(noise, _BASELINES)
    return options.given(evoked.sensors)


def trials_with_noise(
    evoked: Evoked, options: NoiseOptions, all_times: bool = False
) -> tuple[Evoked, ChosenNoise]:
    """Return the trials' mean with its broken channels marked, and `single_trial_noise`.

    Both are judged with a baseline, which is the time before 0 if the mean has none. With
    `all_times`, `auto` is measured over the whole trials. A method that compares a time with the
    baseline needs that: a whitener quietens the very samples that it was learnt from.
    """
    lacks_one = not evoked.baseline and evoked.start < 0 < evoked.times[-1]
    centred = evoked.with_baseline((evoked.start, 0.0)) if lacks_one else evoked
    if options.find_bad:
        centred = without_broken(centred)
        evoked = replace(evoked, sensors=centred.sensors)
    if options.noise != "auto":
        return evoked, options.noise_of(evoked)
    if all_times:
        whole = replace(evoked, baseline=(evoked.start, float(evoked.times[-1])))
        noise, title = single_trial_noise(whole, options)
        return evoked, ChosenNoise(noise, "The whole trials" if title == _BASELINES else title)
    return evoked, single_trial_noise(centred, options)


def meg_rows(sensors: Sensors, channels: Sequence[str]) -> Array:
    """The rows of the selected MEG channels that are not bad."""
    rows = np.intersect1d(select(sensors, split_names(channels)), sensors.of_kind(*MEG))
    if not len(rows):
        raise InputError("No good MEG channel is selected. Select others, or mark fewer bad.")
    return rows


def imaging_notes(problem: ImagingProblem, sensors: Sensors, noise: str) -> tuple[str, ...]:
    """Return a result's notes on its channels, its head model and the `noise`, given by title."""
    bads = np.setdiff1d(sensors.of_kind(*MEG, with_bads=True), sensors.of_kind(*MEG))
    return (
        f"{len(problem.rows)} channels, rank {problem.rank}",
        *([f"Left out as bad: {listing(sensors.names_of(bads))}"] if len(bads) else []),
        problem.forward.model_note,
        f"Noise: {noise}",
    )


def without_broken_channels(recording: Recording, span: Span | None = None) -> Recording:
    """Return the recording with the MEG channels that look broken marked bad, and say which.

    They are judged on a few seconds that are spread over `span` (ms), or over all of it.
    """
    sensors, sfreq, count = recording.sensors, recording.sfreq, recording.n_samples
    first, stop = np.clip(np.rint(np.multiply(span, sfreq / 1e3)), 0, count) if span else (0, count)
    length, meg = min(round(sfreq), int(stop - first)), sensors.of_kind(*MEG)
    if length < 1 or not len(meg):
        return recording
    pieces, spoilt = [], recording.bad_spans()
    number = min(_JUDGED_SECONDS, int(stop - first) // length)
    for start in np.linspace(first, stop - length, number).astype(int).tolist():
        if any(begin < start + length and start < end for begin, end in spoilt):
            continue
        with aside():
            piece = recording.read(start, start + length)
        if (piece := piece[:, np.isfinite(piece[meg]).any(axis=0)]).size:
            pieces.append(piece - np.median(piece, axis=1, keepdims=True))
    if not pieces:
        return recording
    judged = without_broken(Evoked("", sensors, np.hstack(pieces), sfreq, 0.0, 1))
    return recording if judged.sensors is sensors else replace(recording, sensors=judged.sensors)


def imaged_data(
    data: Averages | Recording,
    condition: str | None,
    trial: int | None,
    span: Span | None,
    baseline: Span | None,
    bad: Sequence[str],
    options: NoiseOptions,
) -> Imaged:
    """Takes the arguments of `image`, in its units."""
    if span and span[1] < span[0]:
        raise InputError(f"The span ends ({span[1]:g} ms) before it begins ({span[0]:g} ms).")
    if isinstance(data, Recording):
        if condition or trial is not None:
            raise InputError(
                "A recording has no conditions or trials. Leave them out, or average it."
            )
        marked = replace(data, sensors=data.sensors.with_bads(split_names(bad)))
        return _recording_span(marked, span, baseline, options.find_bad)
    if trial is not None:
        data, condition = Averages((_one_trial(data.condition(condition), trial),)), None
    whole = cut = options.mended(prepared(data, condition, baseline, bad))
    if span:
        first, last = map(whole.sample_at, seconds(span))
        part = whole.data[:, first : last + 1]
        cut = replace(whole, data=part, start=float(whole.times[first]))
    # The estimate keeps only what it reads.
    cut = replace(cut, standard_error=None, plus_minus=None, epochs=None, noise=None)
    return Imaged(cut, cut.start, cut.name, whole)


def check_imaged(imaged: Imaged, rows: Array) -> None:
    """Refuse or warn about what would mislead an estimate from the channels `rows`."""
    judged = imaged.judged
    if len(lost := rows[~np.isfinite(judged.data[rows]).all(axis=1)]):
        names = listing(judged.sensors.names_of(lost))
        raise InputError(f"The data of {names} are not all numbers. Mark those channels bad.")
    for row, reason in broken_channels(judged).items():
        if row in rows:
            warn(
                f"{judged.sensors.names[row]} looks broken ({reason}) but is not marked bad, "
                "and may rule the estimate. Mark it bad."
            )
    if has_offsets(judged, rows):
        warn("Most channels have an offset before the stimulus. Give a baseline to remove it.")


def _has_offsets(quiet: Array) -> bool:
    if quiet.shape[1] < 10 or not len(quiet):
        return False
    return bool((np.abs(quiet.mean(axis=1)) > quiet.std(axis=1)).mean() > 0.5)


def _one_trial(evoked: Evoked, number: int) -> Evoked:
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


def _recording_span(
    recording: Recording, span: Span | None, baseline: Span | None, find_bad: bool
) -> Imaged:
    sfreq, final = recording.sfreq, recording.n_samples - 1
    first, last = map(Excerpts(recording).sample_at, seconds(span)) if span else (0, final)
    length = min(round(_QUIET_SECONDS * sfreq), _QUIET_SAMPLES, final)
    begin = max(first - length, 0)
    quiet = seconds(baseline) if baseline else (begin / sfreq, (begin + length) / sfreq)
    if find_bad:
        reach = min(quiet[0], first / sfreq) * 1e3, max(quiet[1], last / sfreq) * 1e3
        recording = without_broken_channels(recording, reach)
    excerpts = Excerpts(recording)
    judged, offsets = excerpts.quiet(quiet)
    if baseline is None:
        if _has_offsets(judged.data[judged.sensors.of_kind(*MEG)]):
            warn(
                f"Most channels have an offset, so their means from {quiet[0] * 1e3:.0f} to "
                f"{quiet[1] * 1e3:.0f} ms were removed. Give a baseline or a high-pass filter."
            )
        else:
            offsets = np.zeros_like(offsets)
    source = SpanSource(recording, first, offsets)
    cut = Recording(excerpts.sensors, sfreq, last - first + 1, source)
    return Imaged(cut, first / sfreq, "", judged)
