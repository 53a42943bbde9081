"""The parameters with which a step takes trials, from a recording or from averages made here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np

from workbench.core.data import Array, Averages, Events, Evoked, Recording
from workbench.core.errors import InputError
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
    reject: bool = True,
) -> Evoked:
    """One condition's mean over `window` (ms), whose `epochs` are its trials; no baseline."""
    if isinstance(data, Averages):
        if event:
            raise InputError("Averages have conditions, not events. Name a condition instead.")
        return _recut(data.condition(condition), window)
    if condition:
        raise InputError("A recording has no conditions. Give event instead.")
    found = average.function(
        data, event, window, events=events, reject=reject, remove_baseline=False
    )
    if len(found.conditions) == 1:
        return found.conditions[0]
    if not event:
        raise InputError(f"There are several event codes; name one of {', '.join(found.names)}.")
    epochs = [each.epochs for each in found.conditions if each.epochs]
    onsets = np.concatenate([each.onsets[each.accepted] for each in epochs])
    return _mean(epochs[0].recording, " + ".join(found.names), onsets, window)


def _recut(evoked: Evoked, window: Span) -> Evoked:
    if not (epochs := evoked.epochs):
        raise InputError(f"{evoked.name} is an average without its trials. Give its recording.")
    # Channels and projections may have been changed on the average since.
    bads, projections = evoked.sensors.bads, evoked.sensors.projections
    sensors = replace(epochs.recording.sensors, bads=bads, projections=projections)
    recording = replace(epochs.recording, sensors=sensors)
    return _mean(recording, evoked.name, epochs.onsets[epochs.accepted], window)


def _mean(recording: Recording, name: str, onsets: Array, window: Span) -> Evoked:
    condition = averaging.Condition(name, onsets, seconds(window))
    return averaging.average(recording, [condition], averaging.Rejection()).conditions[0]
