"""The input of a step that takes waveforms as it takes a recording."""

from dataclasses import replace
from typing import Annotated, TypeVar

import numpy as np

from workbench.core.data import Averages, DipoleModel, Evoked, Recording, Waveforms
from workbench.core.data.kinds import KINDS
from workbench.core.data.stored_trials import StoredTrials
from workbench.core.errors import InputError
from workbench.core.imaging.regions.making import unique_names
from workbench.core.signal.averaging.rejection import Rejection
from workbench.core.signal.averaging.trials import Condition, average
from workbench.core.spectral.currents import recording_of
from workbench.steps.parameters.common import Span, seconds
from workbench.steps.parameters.trials import TrialChoice
from workbench.study.steps.parameter import Param

Courses = Waveforms | DipoleModel
SignalSource = Annotated[
    Recording | Averages | Waveforms | DipoleModel,
    Param(
        "A recording; averages made here, for their accepted trials; or the signed waveforms of "
        "regions or of a dipole model."
    ),
]
Choice = TypeVar("Choice", bound=TrialChoice)


def _as_waveforms(data: Courses) -> Waveforms:
    if isinstance(data, Waveforms):
        return data
    rows, kind = np.flatnonzero(data.enabled).tolist(), KINDS["source"]
    if not len(rows) or len(data.times) < 2:
        raise InputError("The model has no waveforms. Switch a dipole on, and fit it over a span.")
    names = unique_names([data.dipoles.review(k).name or f"Dipole {k + 1}" for k in rows])
    sfreq, start = (len(data.times) - 1) / float(np.ptp(data.times)), float(data.times[0])
    values = data.waveforms[rows] * kind.per_si
    return Waveforms("Dipole model", names, values, sfreq, start, kind.unit, signed=True)


def _recording(waveforms: Waveforms, trials: TrialChoice) -> Recording:
    recording, events = recording_of(waveforms), trials.events
    is_whole = events and (events.n_samples, waveforms.start) == (recording.n_samples, 0)
    if trials.condition or ((events or trials.event) and not is_whole):
        raise InputError(
            "Waveforms have no trials or triggers. Give events of the whole recording that they "
            "are of, or use region-currents of that recording, which keeps its events."
        )
    return recording


def as_recording(
    data: Recording | Averages | Courses, trials: Choice, span: Span | None
) -> tuple[Recording | Averages, Choice, Span | None]:
    """Return waveforms as a recording, and the `trials` and the `span` (ms) as it counts them.

    Without events, a window is a span of the waveforms. Other data come back as they are.
    """
    if isinstance(data, Recording | Averages):
        return data, trials, span
    waveforms = _as_waveforms(data)
    recording = _recording(waveforms, trials)
    if trials.events is None:
        span, trials = span or trials.window, replace(trials, window=None)
    if span:
        first, last, slack = *waveforms.times[[0, -1]] * 1e3, 1e3 / waveforms.sfreq
        if not first - slack <= span[0] < span[1] <= last + slack:
            raise InputError(
                f"The span {span[0]:g} to {span[1]:g} ms is not within the waveforms, "
                f"{first:z.0f} to {last:z.0f} ms."
            )
        span = max(span[0] - first, 0), min(span[1], last) - first
    return recording, trials, span


def as_one_trial(data: Courses, trials: TrialChoice) -> Evoked:
    """Return waveforms, within any window of `trials`, as the mean of a single trial."""
    waveforms = _as_waveforms(data)
    recording, sfreq = _recording(waveforms, trials), waveforms.sfreq
    whole = StoredTrials(round(waveforms.start * sfreq), recording.n_samples, np.ones(1, int))
    window = seconds(trials.window) if trials.window else whole.window(sfreq)
    condition = Condition(waveforms.title, whole.onsets, whole.within(window, whole.onsets, sfreq))
    return average(recording, [condition], Rejection()).conditions[0]
