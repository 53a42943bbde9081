"""Projections against heartbeats, blinks, a marked span or an empty room."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from workbench.core.cleaning.artefacts.blinks import detect_blinks
from workbench.core.cleaning.artefacts.heartbeats import detect_heartbeats
from workbench.core.cleaning.artefacts.traces import pass_band
from workbench.core.cleaning.ssp.cost import BrainLoss
from workbench.core.cleaning.ssp.projections import (
    Wanted,
    event_products,
    principal_vectors,
    span_products,
)
from workbench.core.data import Array, Events, Projection, Projections, Recording, Sensors
from workbench.core.data.events import BLINK, HEARTBEAT
from workbench.core.data.modalities import usual_modality
from workbench.core.errors import InputError, unknown
from workbench.core.feedback import note, stage, warn
from workbench.core.filters.fir import Filter
from workbench.core.signal.excerpts import span_samples

_BAND = (1.0, 35.0)
WINDOWS = {"heartbeats": (-0.2, 0.4), "blinks": (-0.2, 0.2)}
_AUTOMATIC = {
    "heartbeats": Wanted(2, 0.1),
    "blinks": Wanted(1, 0.05),
    "span": Wanted(2, 0.1),
    "empty-room": Wanted(5, 1e-3),
}
_COSTLY, _FEWEST_ELECTRODES = 0.5, 8


@dataclass(frozen=True)
class Interference:
    """Where a `source` of interference shows, within `span` (s) of a recording.

    Heartbeats and blinks lie in a `window` (s) around `events`, or around those found in `channel`;
    their trials are first averaged if `average`. Marked spans have the label `annotation`.
    """

    source: Literal["heartbeats", "blinks", "span", "empty-room"]
    span: tuple[float, float] | None
    annotation: str | None
    events: Events | None
    channel: str | None
    window: tuple[float, float] | None
    average: bool


def projections_against(
    recording: Recording,
    what: Interference,
    counts: dict[str, int | None],
    highpass: float | None,
    lowpass: float | None,
    skip_faulty: bool,
) -> Projections:
    """Return the strongest field patterns of the interference, `counts` of each channel type.

    A count or a filter's edge (Hz) that is None is the source's usual one, and an edge of 0 is off.
    """
    source, wanted = what.source, _wanted(recording.sensors, counts, what.source)
    limits = span_samples(recording, what.span)
    band = pass_band(*_BAND, recording.sfreq) if source in WINDOWS else Filter()
    band = Filter(
        band.highpass if highpass is None else highpass or None,
        band.lowpass if lowpass is None else lowpass or None,
    )
    band.check(recording.sfreq)
    # The vectors act before the reference does.
    stored = replace(recording.sensors, reference=None)
    data = replace(recording, sensors=stored, filters=(*recording.filters, band))
    if source in WINDOWS:
        with stage(0.0, 0.4):
            samples = _onsets(recording, source, what.events, what.channel, limits)
    elif source == "span" and not (what.span or what.annotation):
        raise InputError("Give the span that holds the interference, or its annotation.")

    def products_of(rows: Array) -> Array:
        if source in WINDOWS:
            return event_products(data, rows, samples, what.window or WINDOWS[source], what.average)
        if source == "span":
            spans = _marked(recording, what.annotation, limits) if what.annotation else [limits]
            return span_products(data, rows, spans, skip_bad=False)
        return span_products(_unprojected(data), rows, [limits], skip_bad=True)

    # A vector that the EEG gets unasked must not change which events the MEG's rest on.
    groups = [wanted]
    if counts.get("eeg") is None and "eeg" in wanted and len(wanted) > 1:
        groups = [{k: v for k, v in wanted.items() if (k == "eeg") == own} for own in (False, True)]
    title, begin = source.replace("-", " ").capitalize(), 0.4 * (source in WINDOWS)
    made: tuple[Projection, ...] = ()
    for group, share in zip(groups, pairwise(np.linspace(begin, 1, len(groups) + 1)), strict=True):
        rows = recording.sensors.of_kind(*group)
        try:
            with stage(*share):
                products = products_of(rows)
            made += principal_vectors(recording.sensors, rows, products, group, title, skip_faulty)
        except InputError as error:
            if not made:
                raise
            warn(f"The EEG gets no vector. {error}")  # As when no cap was put on.
    cost = BrainLoss(recording.sensors)
    for each in made:
        if (loss := cost.alone(each)) and loss.worst > _COSTLY:
            warn(f"{each.name} would take up to {loss.worst:.0%} of a brain source's power.")
    return Projections(made)


def _wanted(sensors: Sensors, counts: dict[str, int | None], source: str) -> dict[str, Wanted]:
    wanted = {}
    for kind, count in counts.items():
        channels, usual = len(sensors.of_kind(kind)), _AUTOMATIC[source]
        if count and channels and count >= channels:
            raise InputError(
                f"{count} vectors would leave nothing of {channels} {kind} channels. Ask for fewer."
            )
        if count and not channels:
            note(f"The recording has no good {kind} channel, so it gets no such vector.")
        elif count:
            wanted[kind] = Wanted(count)
        elif count is None and kind == "eeg":
            is_due = source == "blinks" or usual_modality(sensors) == "eeg"
            wanted |= (
                {kind: usual._replace(most=1)} if is_due and channels >= _FEWEST_ELECTRODES else {}
            )
        elif count is None and channels > 1:
            wanted[kind] = usual._replace(most=min(usual.most, channels // 2))
    if not wanted:
        raise InputError("No vector is asked for on channels that the recording has. Ask for one.")
    return wanted


def _onsets(
    recording: Recording,
    source: str,
    events: Events | None,
    channel: str | None,
    limits: tuple[int, int],
) -> Array:
    if events is None:
        detector = detect_heartbeats if source == "heartbeats" else detect_blinks
        samples = detector(recording, channel).samples
    elif events.n_samples != recording.n_samples or not np.isclose(events.sfreq, recording.sfreq):
        raise InputError("These events are of another recording. Give its own, or leave them out.")
    else:
        own = events.codes == (HEARTBEAT if source == "heartbeats" else BLINK)
        if not own.any() and len(events.histogram()) > 1:
            warn(f"These events have several codes, and all were taken for {source}.")
        samples = events.samples[own] if own.any() else events.samples
    samples = samples[(samples >= limits[0]) & (samples < limits[1])]
    if not len(samples):
        raise InputError(
            f"No {source} were found. Name a channel that shows them, give their events, or mark "
            "some and use the source span."
        )
    return samples


def _marked(recording: Recording, label: str, limits: tuple[int, int]) -> list[tuple[int, int]]:
    marks = [each for each in recording.annotations if each.label == label]
    if not marks:
        raise unknown("annotation", label, sorted({each.label for each in recording.annotations}))
    ends = np.array([(each.onset, each.onset + each.duration) for each in marks]) * recording.sfreq
    spans = [(a, b) for a, b in ends.round().astype(int).clip(*limits).tolist() if b > a + 1]
    if not spans:
        raise InputError(f"The annotations {label!r} have no length here. Mark a longer span.")
    return spans


def _unprojected(room: Recording) -> Recording:
    """A room's vectors go to other recordings, so they must not lean on this one's own."""
    applied = tuple(each for each in room.sensors.projections if each.applied)
    return replace(room, sensors=replace(room.sensors, projections=applied))
