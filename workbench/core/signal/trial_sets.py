"""The single trials of conditions, from a recording or from averages that were made here."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import Array, Averages, Epochs, Events, Evoked, Recording
from workbench.core.data.losses import tell_loss
from workbench.core.data.region_currents import measured_behind
from workbench.core.errors import InputError, listing
from workbench.core.feedback import collecting_warnings, stage
from workbench.core.messages import USUAL_LOSS
from workbench.core.signal.averaging.amplitude_limits import NOMINAL
from workbench.core.signal.averaging.rejection import Rejection
from workbench.core.signal.averaging.trials import Condition, average
from workbench.core.signal.events.conditions import Rule, conditions_of, within_stored_trials
from workbench.core.signal.events.triggers.finding import find_events

# Events this close (s) mark the same stimulus, as a trigger and a photodiode do.
_SAME_STIMULUS = 0.1
_LEAST_BEFORE = 0.2
# A few short intervals, such as those to a stray button press, do not decide.
_PERCENTILE = 10
Span = tuple[float, float]
Choice = tuple[Sequence[str], str | None]
"""The event rules that choose trials of a recording, and the condition that does so in averages."""
USUAL_WINDOW = (-0.5, 1.0)


@dataclass(frozen=True)
class TrialRequest:
    """How trials are cut: over `window` (s) around the `events`, by default the triggers.

    Without a window, it is as much of `longest` as lies between the events, or that of stored
    trials. If `reject`, trials past the `limits` (SI, by channel type) are left out; without those,
    the data set the limits.
    """

    window: Span | None = None
    events: Events | None = None
    reject: bool = True
    limits: Mapping[str, float] | None = None
    longest: Span = USUAL_WINDOW

    @property
    def is_automatic(self) -> bool:
        return self.reject and self.limits is None


def epochs_of(evoked: Evoked) -> Epochs:
    """Return an average's trials, or refuse one that came without them."""
    if not evoked.epochs:
        raise InputError(f"{evoked.name} is an average without its trials. Give its recording.")
    return evoked.epochs


def accepted_onsets(evoked: Evoked) -> Array:
    """Return the samples of the events of an average's accepted trials."""
    epochs = epochs_of(evoked)
    return epochs.onsets[epochs.accepted]


def trial_sets(
    data: Recording | Averages, choices: Sequence[Choice], request: TrialRequest
) -> list[Evoked]:
    """Return each choice's mean, with no baseline, whose `epochs` are its trials.

    All have one window and the same good channels, so that they can be compared.
    """
    for event, condition in choices:
        if event and isinstance(data, Averages):
            raise InputError("Averages have conditions, not events. Name a condition instead.")
        if condition and isinstance(data, Recording):
            raise InputError("A recording has no conditions. Give event instead.")
    if isinstance(data, Recording) and request.events is None:
        request = replace(request, events=find_events(data))
    window = request.window or _fitted(data, choices, request.events, request.longest)

    def cut(bad: Sequence[str]) -> list[Evoked]:
        found = []
        for done, (event, name) in enumerate(choices):
            with stage(done / len(choices), (done + 1) / len(choices)):
                if isinstance(data, Averages):
                    found.append(_recut(data.condition(name), window, request.is_automatic, bad))
                else:
                    found.append(_pooled(data, event, window, request, bad))
        return found

    sets = cut(())
    if len(bads := {each.sensors.bads for each in sets}) > 1 and request.is_automatic:
        with collecting_warnings():
            return cut(sorted({name for names in bads for name in names}))
    return sets


def _fitted(
    data: Recording | Averages, choices: Sequence[Choice], events: Events | None, longest: Span
) -> Span:
    if isinstance(data, Recording):
        assert events is not None
        rules = [[Rule.parse(text) for text in event] for event, _ in choices]
        sets = [each.onsets for some in rules for each in conditions_of(some, data, events, (0, 0))]
        onsets, every, sfreq = np.concatenate(sets), events.samples, data.sfreq
    else:
        chosen = [epochs_of(data.condition(name)) for _, name in choices]
        onsets, recording = np.concatenate([each.onsets for each in chosen]), chosen[0].recording
        known = [each.epochs for each in data.conditions if each.epochs]
        same = [each for each in known if each.recording.n_samples == recording.n_samples]
        every, sfreq = np.concatenate([each.onsets for each in same]), recording.sfreq
        with collecting_warnings(), suppress(InputError):
            marked = (find_events(recording) if events is None else events).samples
            # Triggers say nothing of trials that were cut around something else, such as spikes.
            every = np.r_[every, marked] if np.isin(onsets, marked).mean() > 0.5 else every
    if trials := (data if isinstance(data, Recording) else recording).trials:
        return trials.window(sfreq) if trials.are_at(onsets) else longest
    return fitted_window(onsets, every, sfreq, longest)


def fitted_window(
    onsets: Array, every: Array, sfreq: float, longest: tuple[float, float]
) -> tuple[float, float]:
    """As much of `longest` (s) around `onsets` as lies between the neighbours among `every` event.

    Both are in samples. It ends a sample before the next event in nine trials of ten.
    """
    if not len(onsets):
        return longest
    marks, apart = np.r_[-1e18, np.union1d(every, onsets), 1e18], _SAME_STIMULUS * sfreq
    since = onsets - marks[np.searchsorted(marks, onsets - apart, "right") - 1]
    until = marks[np.searchsorted(marks, onsets + apart)] - onsets
    before, after = (np.percentile([since, until], _PERCENTILE, axis=1, method="lower") - 1) / sfreq
    return max(longest[0], -max(float(before), _LEAST_BEFORE)), min(longest[1], float(after))


def _pooled(
    recording: Recording,
    event: Sequence[str],
    window: Span,
    request: TrialRequest,
    bad: Sequence[str],
) -> Evoked:
    if bad:
        recording = replace(recording, sensors=recording.sensors.with_bads(bad))
    conditions = conditions_of(list(map(Rule.parse, event)), recording, request.events, window)
    limits = request.limits if request.reject else None
    rejection = Rejection(limits or {}, automatic=list(NOMINAL) if request.is_automatic else ())
    found = average(recording, within_stored_trials(conditions, recording), rejection)
    if len(found.conditions) > 1 and not event:
        raise InputError(f"There are several event codes; name one of {', '.join(found.names)}.")
    for each in found.conditions if request.limits is None else ():
        _tell_of_artefacts(each)
    first, *others = found.conditions
    if not others:
        return first
    onsets = np.concatenate([accepted_onsets(each) for each in found.conditions])
    return _mean(epochs_of(first).recording, " + ".join(found.names), onsets, window)


def _recut(evoked: Evoked, window: Span, screen: bool, bad: Sequence[str]) -> Evoked:
    epochs = epochs_of(evoked)
    # Channels and projections may have been changed on the average since.
    bads, projections = evoked.sensors.bads, evoked.sensors.projections
    sensors = replace(epochs.recording.sensors, bads=bads, projections=projections)
    recording = replace(epochs.recording, sensors=sensors.with_bads(bad) if bad else sensors)
    # The average's own limits saw another window, and perhaps a narrower band.
    recut = _mean(recording, evoked.name, accepted_onsets(evoked), window, screen)
    if lost := len(epochs.accepted) - round(recut.trials) - _tell_of_artefacts(recut):
        tell_loss(
            f"{lost} of the average's trials do not fit this window, and were left out.",
            lost,
            len(epochs.accepted),
        )
    return recut


def _mean(
    recording: Recording, name: str, onsets: Array, window: Span, screen: bool = False
) -> Evoked:
    rejection = Rejection(automatic=list(NOMINAL) if screen else ())
    return average(recording, [Condition(name, onsets, window)], rejection).conditions[0]


def _tell_of_artefacts(evoked: Evoked) -> int:
    """Say how many trials the limits left out, and return that."""
    epochs = epochs_of(evoked)
    channels = set((measured_behind(epochs.recording) or evoked).sensors.names)
    count = sum(causes[0] in channels for causes in epochs.rejected.values())
    if count and 2 * len(epochs.accepted) >= len(epochs):  # Averaging tells of greater losses.
        worst = listing((cause for cause, _ in epochs.causes() if cause in channels), 3)
        tell_loss(
            f"Left out for artefacts: {count} of {len(epochs)} trials of {evoked.name} ({worst}).",
            count,
            len(epochs),
            USUAL_LOSS,
        )
    return count
