"""Which trials a protocol averages, and whether they can show a response."""

from collections.abc import Sequence

import numpy as np

from workbench.core.clinical.mapping.evidence import Response
from workbench.core.clinical.mapping.muscle import movement_onsets
from workbench.core.clinical.mapping.protocols import Protocol
from workbench.core.data import Array, Events, Evoked, Recording
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn
from workbench.core.signal.events.conditions import Rule, events_for, picked

_FEWEST_TRIALS = 6


def pooled_events(
    recording: Recording, event: Sequence[str], events: Events | None, reference: str | None
) -> Events:
    """Return the onsets that the `event` rules pick, as one named code.

    With a `reference`, they are the onsets of that muscle's bursts.
    """
    if reference and (event or events):
        raise InputError("Give the events or a muscle as the reference, not both.")
    if reference:
        name = f"Bursts of {reference}"
        onsets = movement_onsets(recording, recording.sensors.index(reference))
    else:
        name, onsets = _onsets(recording, event, events)
    if len(onsets) < _FEWEST_TRIALS:
        raise _too_few(f"There are {len(onsets)} trials", "Check the event.")
    ones = np.ones_like(onsets)
    return Events(onsets, ones, ones, recording.sfreq, recording.n_samples, names={"1": name})


def usable_lowpass(protocol: Protocol, recording: Recording) -> float | None:
    """Return the protocol's low-pass (Hz), or None if the data hold nothing above it."""
    top = min(recording.sensors.band[1] if recording.sensors.band else np.inf, recording.sfreq / 2)
    if top < protocol.lowpass / 2:
        warn(
            f"The data hold nothing above {top:g} Hz, and the protocol asks for "
            f"{protocol.lowpass:g} Hz. Fast responses are smeared: use data with a wider band."
        )
    return protocol.lowpass if protocol.lowpass < recording.sfreq / 2 else None


def averaged_response(evoked: Evoked, offered: int) -> Response:
    """Return the response in the average of `offered` trials, unless too few of them are left."""
    if evoked.trials < _FEWEST_TRIALS:
        left = f"{evoked.trials:g} of the {offered} trials are left"
        raise _too_few(left, "Mark broken channels bad, or switch rejection off.")
    return Response.of(evoked)


def _too_few(count: str, remedy: str) -> InputError:
    return InputError(f"{count}; telling a response from noise takes {_FEWEST_TRIALS}. {remedy}")


def _onsets(recording: Recording, event: Sequence[str], given: Events | None) -> tuple[str, Array]:
    events = events_for([Rule.parse(text) for text in event], recording, given)
    if not (codes := events.histogram()):
        raise InputError("No events were found. Import some, or give a muscle as the reference.")
    if not event and len(set(map(events.name_of, codes))) > 1:
        raise InputError(f"There are several event codes: {listing(codes)}. Give the event to map.")
    rules = [Rule.parse(text) for text in event or map(str, codes)]
    name = " + ".join(dict.fromkeys(events.names.get(rule.name, rule.name) for rule in rules))
    onsets = np.unique(np.concatenate([picked(rule, recording, events)[1] for rule in rules]))
    return f"Event {name}" if name[0].isdigit() else name, onsets
