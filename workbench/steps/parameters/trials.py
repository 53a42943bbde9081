"""The parameters with which a step takes trials, from a recording or from averages made here."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np

from workbench.core.data import Array, Averages, Epochs, Events, Evoked, Recording
from workbench.core.errors import InputError, listing
from workbench.core.feedback import collecting_warnings, stage, warn
from workbench.core.signal.averaging import trials as averaging
from workbench.core.signal.averaging.amplitude_limits import NOMINAL, automatic_limits
from workbench.core.signal.events.conditions import Rule
from workbench.core.signal.events.intervals import fitted_window
from workbench.core.signal.events.triggers import finding
from workbench.core.spectral.pass_band import passing
from workbench.steps.parameters.common import FROM_TO, Span, seconds
from workbench.steps.signal.averaging import average, conditions_of
from workbench.study.steps.parameter import Param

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
FittedWindow = Annotated[
    Span | None,
    Param(
        "The span around each event. By default it stops short of the events before and after.",
        "ms",
        parts=FROM_TO,
        blank="auto",
    ),
]
STIMULI = Param("By default those of the trigger channel.", blank="from triggers", advanced=True)
GivenEvents = Annotated[Events | None, STIMULI]
Reject = Annotated[bool, Param("Leave out what holds an artefact, by its amplitude.")]
Limits = Annotated[
    Literal["auto", "fixed"],
    Param(
        "Limits that suit these data; or 3000 fT/cm, 5000 fT and 200 µV of EOG, for the trials of "
        "a recording alone.",
        label="Rejection limits",
        advanced=True,
        formerly=lambda _: "fixed",
    ),
]
AsFiltered = Annotated[
    bool,
    Param(
        "Analyse the data as they are filtered, even at frequencies that the filter removes.",
        advanced=True,
        formerly=lambda _: True,
    ),
]
WINDOW = (-500, 1000)
Choice = tuple[Sequence[str], str | None]
"""The `event` and the `condition` that choose some trials."""


def limits_of(limits: str) -> dict[str, Any]:
    """Return the arguments of `average` that a choice of `Limits` stands for."""
    return {"reject_grad": 3000, "reject_mag": 5000, "reject_eog": 200} if limits == "fixed" else {}


def trials_of(
    data: Recording | Averages,
    event: Sequence[str],
    condition: str | None,
    window: Span | None,
    events: Events | None = None,
    reject: bool = True,
    limits: str = "auto",
) -> Evoked:
    """One condition's mean over `window` (ms), whose `epochs` are its trials; no baseline.

    Without a window it is -500 to 1000 ms, or as much of that as lies between the events.
    """
    return trial_sets(data, [(event, condition)], window, events, reject, limits)[0]


def trial_sets(
    data: Recording | Averages,
    choices: Sequence[Choice],
    window: Span | None,
    events: Events | None,
    reject: bool,
    limits: str,
    longest: Span = WINDOW,
) -> list[Evoked]:
    """`trials_of` for conditions that are compared: all have one window and the same channels."""
    for event, condition in choices:
        if event and isinstance(data, Averages):
            raise InputError("Averages have conditions, not events. Name a condition instead.")
        if condition and isinstance(data, Recording):
            raise InputError("A recording has no conditions. Give event instead.")
    if isinstance(data, Recording) and events is None:
        events = finding.find_events(data)
    window = window or _fitted(data, choices, events, longest)

    def cut(bad: Sequence[str]) -> list[Evoked]:
        found = []
        for done, (event, condition) in enumerate(choices):
            with stage(done / len(choices), (done + 1) / len(choices)):
                if isinstance(data, Averages):
                    screen = reject and limits == "auto"
                    found.append(_recut(data.condition(condition), window, screen, bad))
                else:
                    found.append(_pooled(data, event, window, events, reject, limits, bad))
        return found

    sets = cut(())
    if len(bads := {each.sensors.bads for each in sets}) > 1 and reject and limits == "auto":
        with collecting_warnings():
            return cut(sorted({name for names in bads for name in names}))
    return sets


def unfiltered_in(
    data: Recording | Averages, band: Span, resolution: float = np.inf
) -> Recording | Averages:
    """The recording, or the trials of the averages, before the filters that cut into `band` (Hz).

    `resolution` is as in `pass_band.passing`. The averages' own samples stay as they are.
    """
    if isinstance(data, Recording):
        return passing(data, band, resolution)

    def widened(evoked: Evoked) -> Evoked:
        if not evoked.epochs:
            return evoked
        recording = passing(evoked.epochs.recording, band, resolution)
        sensors = replace(evoked.sensors, band=recording.sensors.band)
        return replace(evoked, sensors=sensors, epochs=replace(evoked.epochs, recording=recording))

    return Averages(tuple(map(widened, data.conditions)))


def _epochs(evoked: Evoked) -> Epochs:
    if not evoked.epochs:
        raise InputError(f"{evoked.name} is an average without its trials. Give its recording.")
    return evoked.epochs


def _fitted(
    data: Recording | Averages, choices: Sequence[Choice], events: Events | None, longest: Span
) -> Span:
    if isinstance(data, Recording):
        assert events is not None
        rules = [[Rule.parse(text) for text in event] for event, _ in choices]
        sets = [each.onsets for some in rules for each in conditions_of(some, data, events, (0, 0))]
        onsets, every, sfreq = np.concatenate(sets), events.samples, data.sfreq
    else:
        chosen = [_epochs(data.condition(name)) for _, name in choices]
        onsets, recording = np.concatenate([each.onsets for each in chosen]), chosen[0].recording
        known = [each.epochs for each in data.conditions if each.epochs]
        same = [each for each in known if each.recording.n_samples == recording.n_samples]
        every, sfreq = np.concatenate([each.onsets for each in same]), recording.sfreq
        with collecting_warnings(), suppress(InputError):
            marked = (finding.find_events(recording) if events is None else events).samples
            # Triggers say nothing of trials that were cut around something else, such as spikes.
            every = np.r_[every, marked] if np.isin(onsets, marked).mean() > 0.5 else every
    begin, end = fitted_window(onsets, every, sfreq, seconds(longest))
    if trials := (data if isinstance(data, Recording) else recording).trials:
        begin, end = trials.within(seconds(longest), onsets, sfreq)
    return begin * 1e3, end * 1e3


def _pooled(
    recording: Recording,
    event: Sequence[str],
    window: Span,
    events: Events | None,
    reject: bool,
    limits: str,
    bad: Sequence[str],
) -> Evoked:
    options = {"remove_baseline": False, "bad": bad, "track_head": False} | limits_of(limits)
    found = average.function(recording, event, window, reject=reject, events=events, **options)
    if len(found.conditions) > 1 and not event:
        raise InputError(f"There are several event codes; name one of {', '.join(found.names)}.")
    for each in found.conditions if limits == "auto" else ():
        _tell_of_artefacts(each)
    if len(found.conditions) == 1:
        return found.conditions[0]
    epochs = [_epochs(each) for each in found.conditions]
    onsets = np.concatenate([each.onsets[each.accepted] for each in epochs])
    return _mean(epochs[0].recording, " + ".join(found.names), onsets, window)


def _tell_of_artefacts(evoked: Evoked) -> int:
    """Say how many trials the limits left out, and return that."""
    epochs, channels = _epochs(evoked), set(evoked.sensors.names)
    count = sum(causes[0] in channels for causes in epochs.rejected.values())
    if count and 2 * len(epochs.accepted) >= len(epochs):  # Averaging tells of greater losses.
        worst = listing((cause for cause, _ in epochs.causes() if cause in channels), 3)
        warn(f"Left out for artefacts: {count} of {len(epochs)} trials of {evoked.name} ({worst}).")
    return count


def _recut(evoked: Evoked, window: Span, screen: bool, bad: Sequence[str]) -> Evoked:
    epochs = _epochs(evoked)
    # Channels and projections may have been changed on the average since.
    bads, projections = evoked.sensors.bads, evoked.sensors.projections
    sensors = replace(epochs.recording.sensors, bads=bads, projections=projections)
    recording = replace(epochs.recording, sensors=sensors.with_bads(bad) if bad else sensors)
    # The average's own limits saw another window, and perhaps a narrower band.
    recut = _mean(recording, evoked.name, epochs.onsets[epochs.accepted], window, screen)
    if lost := len(epochs.accepted) - round(recut.trials) - _tell_of_artefacts(recut):
        warn(f"{lost} of the average's trials do not fit this window, and were left out.")
    return recut


def _mean(
    recording: Recording, name: str, onsets: Array, window: Span, screen: bool = False
) -> Evoked:
    condition, limits = averaging.Condition(name, onsets, seconds(window)), None
    if screen:
        trials = averaging.cut(recording, onsets, condition.window, None)
        recording, limits = automatic_limits([trials], list(NOMINAL))
    rejection = averaging.Rejection(automatic=limits)
    return averaging.average(recording, [condition], rejection).conditions[0]
