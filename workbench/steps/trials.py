"""The parameters with which a step takes trials, from a recording or from averages made here."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np

from workbench.core.data import Array, Averages, Events, Evoked, Recording
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, stage, warn
from workbench.core.signal import averaging
from workbench.steps.averaging import average
from workbench.steps.common import FROM_TO, Span, seconds
from workbench.study.parameter import Param

TrialSource = Annotated[
    Recording | Averages, Param("A recording, or averages made here, for their accepted trials.")
]
Event = Annotated[
    Sequence[str],
    Param(
        "With a recording: [NAME=]CODE as in average. Several are pooled.",
        label="Events",
        suggest="event",
        blank="the only code",
    ),
]
TrialWindow = Annotated[Span, Param("The span around each event.", "ms", parts=FROM_TO)]
GivenEvents = Annotated[
    Events | None,
    Param("By default those of the trigger channel.", blank="from triggers", advanced=True),
]
Reject = Annotated[
    bool, Param("With a recording: leave out trials by their amplitude, as average does.")
]
WINDOW = (-500, 1000)


def trials_of(
    data: Recording | Averages,
    event: Sequence[str],
    condition: str | None,
    window: Span,
    events: Events | None = None,
    reject: bool = False,
) -> Evoked:
    """One condition's mean over `window` (ms), whose `epochs` are its trials; no baseline."""
    if isinstance(data, Averages):
        if event:
            raise InputError("Averages have conditions, not events. Name a condition instead.")
        return _recut(data.condition(condition), window)
    if condition:
        raise InputError("A recording has no conditions. Give event instead.")
    run = partial(average.function, data, event, window, events=events, remove_baseline=False)
    found = run(reject=True) if reject else _unscreened(run)
    if len(found.conditions) == 1:
        return found.conditions[0]
    if not event:
        raise InputError(f"There are several event codes; name one of {', '.join(found.names)}.")
    epochs = [each.epochs for each in found.conditions if each.epochs]
    onsets = np.concatenate([each.onsets[each.accepted] for each in epochs])
    return _mean(epochs[0].recording, " + ".join(found.names), onsets, window)


def _unscreened(run: Callable[..., Averages]) -> Averages:
    """All the trials, with a warning if the usual limits would have left some out."""
    screened = None
    with collecting_warnings() as said, suppress(InputError), stage(0, 0.5):
        screened = run(reject=True)
    if screened and not said and _count(screened) == _count(screened, spoilt=True):
        return screened
    with stage(0.5, 1):
        found = run(reject=False)
    if beyond := _count(found) - (_count(screened) if screened else 0):
        warn(
            f"{beyond} of {_count(found)} trials exceed the usual amplitude limits, and were kept. "
            "Choose reject to leave them out, or mark a noisy channel bad."
        )
    return found


def _count(averages: Averages, spoilt: bool = False) -> int:
    epochs = [each.epochs for each in averages.conditions if each.epochs]
    return sum(int(each.inside.sum()) if spoilt else len(each.accepted) for each in epochs)


def _recut(evoked: Evoked, window: Span) -> Evoked:
    if not (epochs := evoked.epochs):
        raise InputError(f"{evoked.name} is an average without its trials. Give its recording.")
    # Channels and projections may have been changed on the average since.
    bads, projections = evoked.sensors.bads, evoked.sensors.projections
    sensors = replace(epochs.recording.sensors, bads=bads, projections=projections)
    recording = replace(epochs.recording, sensors=sensors)
    recut = _mean(recording, evoked.name, epochs.onsets[epochs.accepted], window)
    if lost := len(epochs.accepted) - round(recut.trials):
        warn(f"{lost} of the average's trials do not fit this window, and were left out.")
    return recut


def _mean(recording: Recording, name: str, onsets: Array, window: Span) -> Evoked:
    condition = averaging.Condition(name, onsets, seconds(window))
    return averaging.average(recording, [condition], averaging.Rejection()).conditions[0]
