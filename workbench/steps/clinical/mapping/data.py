"""From a recording to what a protocol fits: an average, or a correlogram with a muscle."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Annotated, Any

import numpy as np

from workbench.core.cleaning.bad_channels import suggest_bad_channels
from workbench.core.clinical.mapping.evidence import Response
from workbench.core.clinical.mapping.muscle import Correlogram, correlogram, movement_onsets
from workbench.core.clinical.mapping.protocols import Protocol, settings_of
from workbench.core.data import Array, Events, Recording, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.spectra import band_bins, chance_level
from workbench.core.errors import InputError, listing, unknown
from workbench.core.feedback import stage, warn
from workbench.core.signal.events.conditions import Rule, events_for
from workbench.core.spectral.coupling.coherence import Pairing, reference_row
from workbench.core.spectral.pass_band import passed_part, passing
from workbench.io.presets import built_in_presets, presets
from workbench.steps.parameters.rhythms import segments_of
from workbench.steps.parameters.trials import AsFiltered, Limits, limits_of
from workbench.steps.signal.averaging import TrackHead, average
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param

_FEWEST_TRIALS = 6


@parameter_group()
class TrialOptions:
    """How a protocol takes its trials, or the segments of its coherence."""

    reject: Annotated[
        bool, Param("Leave out trials by their amplitude, as average does.", advanced=True)
    ] = True
    _: KW_ONLY
    limits: Limits = "auto"
    track_head: TrackHead = True
    as_filtered: AsFiltered = False


def protocol_of(name: str, preset: str | None = None, /, **given: Any) -> Protocol:
    """The product's protocol; over it the site's, the `preset`, and what is `given`."""
    known = presets("protocols")
    if preset and preset not in known:
        raise unknown("preset", preset, known)
    lines = [*built_in_presets("protocols")[name], *known[name], *(known[preset] if preset else ())]
    return Protocol(**settings_of(lines) | {k: v for k, v in given.items() if v is not None})


def without_faults(recording: Recording) -> tuple[Recording, tuple[str, ...]]:
    """The recording with the MEG channels that look broken marked bad, and their names."""
    sensors = recording.sensors
    found = [each for each in suggest_bad_channels(recording) if sensors.kinds[each.row] in MEG]
    names = sensors.names_of(each.row for each in found)
    if found:
        faults = (f"{name} ({each.fault})" for name, each in zip(names, found, strict=True))
        warn(f"Left out as bad, though not marked so: {listing(faults)}.")
    return replace(recording, sensors=sensors.with_bads(names)), names


def averaged(
    recording: Recording,
    protocol: Protocol,
    event: Sequence[str],
    events: Events | None,
    reference: str | None,
    options: TrialOptions,
) -> Response:
    """With a `reference`, the trials lie around the onsets of that muscle's bursts."""
    protocol.check_spans()
    with stage(0, 0.2):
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
    pooled = Events(onsets, ones, ones, recording.sfreq, recording.n_samples, names={"1": name})
    # Data that hold nothing above the low-pass need none.
    lowpass = protocol.lowpass if protocol.lowpass < recording.sfreq / 2 else None
    top = min(recording.sensors.band[1] if recording.sensors.band else np.inf, recording.sfreq / 2)
    if top < protocol.lowpass / 2:
        warn(
            f"The data hold nothing above {top:g} Hz, and the protocol asks for "
            f"{protocol.lowpass:g} Hz. Fast responses are smeared: use data with a wider band."
        )
    with stage(0.2, 1):
        [evoked] = average(
            recording,
            (),
            protocol.window,
            protocol.baseline,
            protocol.highpass,
            lowpass,
            options.reject,
            pooled,
            track_head=options.track_head,
            **limits_of(options.limits),
        ).conditions
    if evoked.trials < _FEWEST_TRIALS:
        left = f"{evoked.trials:g} of the {len(onsets)} trials are left"
        raise _too_few(left, "Mark broken channels bad, or switch rejection off.")
    return Response.of(evoked)


def _too_few(count: str, remedy: str) -> InputError:
    return InputError(f"{count}; telling a response from noise takes {_FEWEST_TRIALS}. {remedy}")


def _onsets(recording: Recording, event: Sequence[str], given: Events | None) -> tuple[str, Array]:
    events = events_for([Rule.parse(text) for text in event], recording, given)
    if not (codes := events.histogram()):
        raise InputError("No events were found. Import some, or give a muscle as the reference.")
    if not event and len(set(map(events.name_of, codes))) > 1:
        raise InputError(f"There are several event codes. Give one of {listing(codes)} as event.")
    rules = [Rule.parse(text) for text in event or map(str, codes)]
    name = " + ".join(dict.fromkeys(events.names.get(rule.name, rule.name) for rule in rules))
    onsets = np.unique(np.concatenate([rule.onsets(events) for rule in rules]))
    return f"Event {name}" if name[0].isdigit() else name, onsets


def coherent(
    recording: Recording,
    protocol: Protocol,
    event: Sequence[str],
    events: Events | None,
    reference: str | None,
    rectify: str,
    options: TrialOptions,
) -> tuple[Correlogram, dict[str, Any], bool]:
    """The correlogram, facts about the sensors' highest coherence, and whether it beats chance."""
    band, reject = protocol.band, options.reject and options.limits == "auto"
    if not options.as_filtered:
        recording = passing(recording, (band[0], np.inf))
        band = passed_part(recording.sensors, band, recording.sfreq)
    sensors: Sensors = recording.sensors
    row = reference_row(sensors, reference, rectify == "yes")
    if sensors.kinds[row] in MEG:
        raise InputError(f"{sensors.names[row]} is an MEG channel. Give a muscle as the reference.")
    window = protocol.window if event or events else None
    with stage(0, 0.2):
        segments = segments_of(
            recording, event, None, window, None, "welch", protocol.segment, None, events, reject
        )[0]
    bins, ways = band_bins(segments.frequencies, band), []
    for way in [False, True] if rectify == "auto" else [rectify == "yes"]:
        with stage(0.2 + 0.4 * way, 0.6 + 0.4 * way):
            name = f"{'Rectified ' * way}{sensors.names[row]}"
            ways.append(correlogram(Pairing(segments, row, way), bins, name))
    best = max(ways, key=lambda each: each.coherence.max())
    channel, column = np.unravel_index(best.coherence.argmax(), best.coherence.shape)
    tests = len(ways) * len(sensors.of_kind(*MEG)) * len(best.frequencies)
    level = chance_level(protocol.confidence / 100, best.response.worth, tests)
    known = {
        "Muscle": best.response.evoked.name,
        "Peak coherence": round(float(best.coherence.max()), 3),
        "Peak channel": sensors.names[channel],
        "Peak frequency (Hz)": round(float(best.frequencies[column]), 1),
        "Chance level": round(level, 3),
    }
    return best, known, bool(best.coherence.max() > level)
