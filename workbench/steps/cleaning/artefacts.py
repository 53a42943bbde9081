"""Finding heartbeats and blinks, and making projections against interference."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.cleaning.artefacts.blinks import detect_blinks
from workbench.core.cleaning.artefacts.heartbeats import detect_heartbeats
from workbench.core.cleaning.artefacts.traces import FROM_MEG, Detection, pass_band
from workbench.core.cleaning.ssp import projections
from workbench.core.cleaning.ssp.cost import BrainLoss, rows_of
from workbench.core.data import Array, Averages, Events, Projections, Recording, Sensors, Table
from workbench.core.data.events import BLINK, HEARTBEAT
from workbench.core.data.operators import projection_keys
from workbench.core.data.principal import variance_of
from workbench.core.errors import InputError, unknown
from workbench.core.feedback import stage, warn
from workbench.core.filters.fir import Filter
from workbench.core.signal.excerpts import span_samples
from workbench.steps.parameters.common import FROM_TO, Span, seconds
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import Place, step

_BAND = (1.0, 35.0)
_WINDOWS = {"heartbeats": (-200.0, 400.0), "blinks": (-200.0, 200.0)}
_AUTOMATIC = {
    "heartbeats": projections.Wanted(2, 0.1),
    "blinks": projections.Wanted(1, 0.05),
    "span": projections.Wanted(2, 0.1),
    "empty-room": projections.Wanted(5, 1e-3),
}
_COSTLY = 0.5

Detector = Annotated[
    str | None,
    Param(
        "The channel to search, or MEG. By default the electrodes, and failing those the MEG.",
        suggest="channel",
        blank="auto",
    ),
]


def _events(
    recording: Recording, found: Detection, channel: str | None, kind: str, name: str, code: int
) -> Events:
    electrodes = recording.sensors.names_of(recording.sensors.of_kind(kind))
    if not len(found.samples):
        searched = channel or " or ".join([*electrodes, FROM_MEG])
        warn(f"No {name}s were found in {searched}. If there are some, name a channel with them.")
    elif found.source == FROM_MEG and electrodes and not channel:
        warn(f"No {name}s show in {' or '.join(electrodes)}, so they were found from the MEG.")
    ones, names = np.ones(len(found.samples), np.int64), {str(code): name.capitalize()}
    time_base = recording.sfreq, recording.n_samples, recording.file_offset
    return Events(found.samples.astype(np.int64), code * ones, 0 * ones, *time_base, names)


@step(
    "Find heartbeats",
    menu="Clean",
    label=lambda events: f"Heartbeats: {len(events)}",
    place=Place.PROJECTIONS,
)
def find_heartbeats(recording: Recording, channel: Detector = None) -> Events:
    """Find the heartbeats' R peaks in the ECG, or in the MEG. Their event code is 999."""
    found = detect_heartbeats(recording, channel)
    return _events(recording, found, channel, "ecg", "heartbeat", HEARTBEAT)


@step(
    "Find blinks",
    menu="Clean",
    label=lambda events: f"Blinks: {len(events)}",
    place=Place.PROJECTIONS,
)
def find_blinks(recording: Recording, channel: Detector = None) -> Events:
    """Find the blinks' peaks in the EOG, or in the MEG. Their event code is 998."""
    found = detect_blinks(recording, channel)
    return _events(recording, found, channel, "eog", "blink", BLINK)


def _label(made: Projections) -> str:
    return f"{made.items[0].name.rsplit(' ', 2)[0]} projections: {len(made.items)}"


@step("Make projections", menu="Clean", label=_label, place=Place.PROJECTIONS)
def make_projections(
    recording: Recording,
    source: Annotated[
        Literal["heartbeats", "blinks", "span", "empty-room"],
        Param("What to remove. For empty-room, the recording is that of the room."),
    ] = "heartbeats",
    span: Annotated[
        Span | None,
        Param(
            "The part of the recording.",
            "ms",
            parts=FROM_TO,
            blank="all",
            personal=True,
            otherwise="asked",
        ),
    ] = None,
    annotation: Annotated[
        str | None, Param("With the source span: use all the spans that have this label.")
    ] = None,
    events: Annotated[
        Events | None, Param("The heartbeats or blinks, if already found.", blank="find them")
    ] = None,
    grad: Annotated[
        int | None,
        Param("Vectors for planar gradiometers.", "", "Gradiometers", 0, blank="automatic"),
    ] = None,
    mag: Annotated[
        int | None,
        Param(
            "Vectors for magnetometers or axial gradiometers.",
            label="Magnetometers",
            minimum=0,
            blank="automatic",
        ),
    ] = None,
    eeg: Annotated[int, Param("Vectors for the EEG.", "", "EEG", 0, advanced=True)] = 0,
    channel: Annotated[
        str | None,
        Param("Where to find the events.", suggest="channel", blank="auto", advanced=True),
    ] = None,
    window: Annotated[
        Span | None,
        Param("The span around each event.", "ms", parts=FROM_TO, blank="auto", advanced=True),
    ] = None,
    average: Annotated[
        bool, Param("Average the events first, which keeps brain signal out.", advanced=True)
    ] = True,
    highpass: Annotated[
        float | None,
        Param("By default 1 around events; 0 is off.", "Hz", "High-pass", 0, advanced=True),
    ] = None,
    lowpass: Annotated[
        float | None,
        Param("By default 35 around events; 0 is off.", "Hz", "Low-pass", 0, advanced=True),
    ] = None,
    skip_faulty: Annotated[
        bool,
        Param(
            "Leave out a channel so loud that it would have a vector to itself.",
            label="Skip broken channels",
            advanced=True,
            formerly=lambda _: False,
        ),
    ] = True,
) -> Projections:
    """Find the field patterns of heartbeats, blinks, a marked span or an empty room (SSP).

    Nothing is removed until the result is added to a recording or averages, with `projections`.
    """
    has_events = source in _WINDOWS
    if not has_events and (events is not None or channel or window):
        raise InputError(f"events, channel and window are for heartbeats and blinks, not {source}.")
    if annotation and source != "span":
        raise InputError(f"annotation is for the source span, not {source}.")
    wanted = _wanted(recording.sensors, {"grad": grad, "mag": mag, "eeg": eeg}, source)
    rows, limits = (
        recording.sensors.of_kind(*wanted),
        span_samples(recording, span and seconds(span)),
    )
    band = pass_band(*_BAND, recording.sfreq) if has_events else Filter()
    band = Filter(
        band.highpass if highpass is None else highpass or None,
        band.lowpass if lowpass is None else lowpass or None,
    )
    band.check(recording.sfreq)
    data = replace(recording, filters=(*recording.filters, band))
    if has_events:
        with stage(0.0, 0.4):
            samples = _onsets(recording, source, events, channel, limits)
        with stage(0.4, 1.0):
            around = seconds(window or _WINDOWS[source])
            products = projections.event_products(data, rows, samples, around, average)
    elif source == "span":
        if not (span or annotation):
            raise InputError("Give the span that holds the interference, or its annotation.")
        spans = _marked(recording, annotation, limits) if annotation else [limits]
        products = projections.span_products(data, rows, spans, skip_bad=False)
    else:
        products = projections.span_products(_unprojected(data), rows, [limits], skip_bad=True)
    title = source.replace("-", " ").capitalize()
    made = projections.principal_vectors(
        recording.sensors, rows, products, wanted, title, skip_faulty
    )
    cost = BrainLoss(recording.sensors)
    for each in made:
        if (loss := cost.alone(each)) and loss.worst > _COSTLY:
            warn(f"{each.name} would take up to {loss.worst:.0%} of a brain source's power.")
    return Projections(made)


def _wanted(
    sensors: Sensors, counts: dict[str, int | None], source: str
) -> dict[str, projections.Wanted]:
    wanted = {}
    for kind, count in counts.items():
        channels, usual = len(sensors.of_kind(kind)), _AUTOMATIC[source]
        if count and channels and count >= channels:
            raise InputError(
                f"{count} vectors would leave nothing of {channels} {kind} channels. Ask for fewer."
            )
        if count and not channels:
            warn(f"The recording has no good {kind} channel, so it gets no such vector.")
        elif count:
            wanted[kind] = projections.Wanted(count)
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


@step("Describe projections", menu="Clean")
def describe_projections(data: Recording | Averages) -> Table:
    """List the projections, each with its variance and the share of brain signal that it takes."""
    sensors = data.sensors
    cost, rows = BrainLoss(sensors), []
    for key, each in zip(projection_keys(sensors.projections), sensors.projections, strict=True):
        shares = variance_of(each), *(cost.alone(each) or (None, None))
        percents = (None if share is None else round(100 * share, 2) for share in shares)
        state = "applied" if each.applied else "on" if each.enabled else "off"
        rows.append((key, state, len(rows_of(each, sensors)), *percents))
    shown = ("variance_percent", "brain_mean_percent", "brain_worst_percent")
    return Table(("projection", "state", "channels", *shown), tuple(rows))
