"""Steps that give a recording another time axis. Samples are read only when they are needed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np

from workbench.core.cleaning.head_tracking.following import coils_ran, during_trials
from workbench.core.cleaning.origin import suited
from workbench.core.data import Averages, Events, Recording
from workbench.core.errors import InputError
from workbench.core.feedback import aside, stage
from workbench.core.signal.averaging import arithmetic
from workbench.core.signal.excerpts import span_samples
from workbench.core.signal.retiming import resampling, splicing
from workbench.core.signal.retiming.joining import joined
from workbench.steps.parameters.common import FROM_TO, Span, seconds
from workbench.steps.parameters.trials import GivenEvents
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with
from workbench.study.steps.step import step

_POSES = 200


def _where_the_head_was(result: Recording, old: Recording, start: int, stop: int) -> Recording:
    """An average follows the head by its coils, so this must be done now if their signals go."""
    coils, top = old.sensors.head_coils, (result.sensors.band or (0, result.sfreq / 2))[1]
    with aside():
        if (
            not coils
            or old.trials
            or (max(coils.frequencies, default=0) <= top and coils_ran(result))
        ):
            return result
        samples = np.linspace(start, stop - 1, _POSES)
        sensors = during_trials(old, samples, result.sensors, "these samples", "the result")
    return replace(result, sensors=sensors)


def _length_label(what: str, recording: Recording) -> str:
    trials = recording.trials
    return f"{what}: {len(trials)} trials" if trials else f"{what}: {recording.duration:.4g} s"


def _cropped_label(new: Recording | Averages) -> str:
    if isinstance(new, Recording):
        return _length_label("Cropped", new)
    begin, end = new.conditions[0].times[[0, -1]] * 1e3
    return f"Cropped: {begin:z.0f} to {end:z.0f} ms"


@step("Crop", menu="Recording", label=_cropped_label)
def crop(
    recording: Annotated[
        Recording | Averages, Param("A recording, stored trials or averages.", label="Data")
    ],
    span: Annotated[
        Span,
        Param(
            "The part to keep, with both ends. In trials and averages it counts from the event.",
            "ms",
            parts=FROM_TO,
            label="Keep",
        ),
    ],
    events: Annotated[GivenEvents, not_with("Averages have no events.", recording=Averages)] = None,
) -> Recording | Averages:
    """Keep a span of a recording, with its events and annotations; or of each trial or average.

    Returns a new recording, whose times count from its own first sample; or the shorter averages.
    """
    if isinstance(recording, Averages):
        return Averages(tuple(arithmetic.cropped(each, seconds(span)) for each in recording))
    splicing.check_single(recording)
    if recording.trials:
        return splicing.cropped_trials(recording, seconds(span))
    ends = span_samples(recording, seconds(span))
    result = splicing.cropped(recording, *ends, splicing.triggered_events(recording, events))
    return _where_the_head_was(result, recording, *ends)


@step("Join recordings", menu="Recording", label=lambda new: _length_label("Joined", new))
def join(
    runs: Annotated[
        Sequence[Recording], Param("The runs of one visit, or their trials, in order.")
    ],
    align: Annotated[
        bool,
        Param(
            "Map runs whose head lay elsewhere to the first one's position. Clean them first.",
            label="Align the head positions",
        ),
    ] = False,
    movement: Annotated[
        float,
        Param(
            "Heads this near each other count as one position.",
            "mm",
            minimum=0,
            advanced=True,
            label="Same position within",
        ),
    ] = 2,
    events: Annotated[
        Sequence[Events] | None,
        Param("The events of each run.", blank="the runs' own", advanced=True, anyones=True),
    ] = None,
) -> Recording:
    """Put recordings end to end. Nothing is filtered or averaged across a joint.

    They need the same channels, rate, pass band and head position. Returns one recording with all
    their events, annotations, bad channels and projections.
    """
    if len(runs) < 2:
        raise InputError("Choose two recordings at least.")
    if events and len(events) != len(runs):
        raise InputError(f"Give the events of all {len(runs)} runs, in their order, or of none.")
    found, settled = [], []
    for number, run in enumerate(runs):
        splicing.check_single(run)
        with stage(number / len(runs), (number + 1) / len(runs)):
            given = suited(events[number], run) if events else None
            found.append(None if run.trials else splicing.triggered_events(run, given))
        whole = splicing.cropped(run, 0, run.n_samples, None)
        settled.append(
            replace(run, sensors=_where_the_head_was(whole, run, 0, run.n_samples).sensors)
        )
    return joined(settled, found, movement / 1e3, align)


def _rate_label(new: Averages | Recording) -> str:
    return f"Resampled to {(new if isinstance(new, Recording) else new.conditions[0]).sfreq:g} Hz"


@step("Resample", menu="Recording", adjusts=True, label=_rate_label)
def resample(
    averages: Annotated[
        Averages | Recording, Param("Averages, a recording or stored trials.", label="Data")
    ],
    sfreq: Annotated[float, Param("The new sampling rate.", "Hz", "Sampling rate", 1)],
    events: Annotated[GivenEvents, not_with("Averages have no events.", averages=Averages)] = None,
) -> Averages | Recording:
    """Resample averages, trials or a recording, with an anti-alias filter.

    Time 0 stays on a sample, and a recording's events go to the nearest ones. Returns the same
    data at the new rate.
    """
    if isinstance(averages, Averages):
        return Averages(tuple(arithmetic.resampled(each, sfreq) for each in averages.conditions))
    recording = averages
    splicing.check_single(recording)
    result = resampling.resampled(recording, sfreq)
    if recording.trials:
        return result
    found = splicing.triggered_events(recording, events)
    result = resampling.with_resampled_events(result, found, events is not None)
    return _where_the_head_was(result, recording, 0, recording.n_samples)
