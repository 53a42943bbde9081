"""Finding heartbeats and blinks, and making projections against interference."""

from typing import Annotated, Literal

from workbench.core.cleaning.artefacts.blinks import detect_blinks
from workbench.core.cleaning.artefacts.heartbeats import detect_heartbeats
from workbench.core.cleaning.artefacts.traces import detected_events
from workbench.core.cleaning.ssp.cost import BrainLoss, rows_of
from workbench.core.cleaning.ssp.interference import WINDOWS, Interference, projections_against
from workbench.core.data import Averages, Events, Projections, Recording, Table
from workbench.core.data.events import BLINK, HEARTBEAT
from workbench.core.data.operators import projection_keys, variance_of
from workbench.core.errors import InputError
from workbench.steps.parameters.common import FROM_TO, Span, seconds
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import Place, step
from workbench.study.steps.wording import how_many

_AROUND_EVENTS = only_with("This is for heartbeats and blinks.", source=("heartbeats", "blinks"))

Detector = Annotated[
    str | None,
    Param(
        "The channel to search, MEG or EEG. By default the ECG or EOG, then the MEG, then the EEG.",
        suggest="channel",
        blank="auto",
    ),
]


@step(
    "Find heartbeats",
    menu="Clean",
    label=lambda events: how_many(len(events), "heartbeat", "heartbeats"),
    place=Place.PROJECTIONS,
)
def find_heartbeats(recording: Recording, channel: Detector = None) -> Events:
    """Find the heartbeats' R peaks in the ECG, the MEG or the EEG. Their event code is 999.

    Returns an event for each beat.
    """
    found = detect_heartbeats(recording, channel)
    return detected_events(recording, found, channel, "ecg", "heartbeat", HEARTBEAT)


@step(
    "Find blinks",
    menu="Clean",
    label=lambda events: how_many(len(events), "blink", "blinks"),
    place=Place.PROJECTIONS,
)
def find_blinks(recording: Recording, channel: Detector = None) -> Events:
    """Find the blinks' peaks in the EOG, the MEG or the EEG. Their event code is 998.

    Returns an event for each blink.
    """
    found = detect_blinks(recording, channel)
    return detected_events(recording, found, channel, "eog", "blink", BLINK)


def _label(made: Projections) -> str:
    count = how_many(len(made.items), "projection", "projections")
    return f"{made.items[0].name.rsplit(' ', 2)[0]}: {count}"


@step("Make projections", menu="Clean", label=_label, place=Place.PROJECTIONS, version=2)
def make_projections(
    recording: Recording,
    source: Annotated[
        Literal["heartbeats", "blinks", "span", "empty-room"],
        Param(
            "What to remove. For empty-room, the recording is that of the room.",
            label="Remove",
            titles={"span": "A span's artefact", "empty-room": "Empty-room noise"},
        ),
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
        str | None,
        Param("With the source span: use all the spans that have this label.", blank="not used"),
        only_with("This is for a span's artefact.", source="span"),
    ] = None,
    events: Annotated[
        Events | None,
        Param("The heartbeats or blinks, if already found.", blank="found now"),
        _AROUND_EVENTS,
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
    eeg: Annotated[
        int | None,
        Param(
            "Vectors for the EEG. By default one, but beside MEG only for blinks.",
            "",
            "EEG",
            0,
            blank="automatic",
            advanced=True,
            formerly=lambda _: 0,
        ),
    ] = None,
    channel: Annotated[
        str | None,
        Param("Where to find the events.", suggest="channel", blank="auto", advanced=True),
        _AROUND_EVENTS,
        not_with("The events have been found already.", events=True),
    ] = None,
    window: Annotated[
        Span | None,
        Param("The span around each event.", "ms", parts=FROM_TO, blank="auto", advanced=True),
        _AROUND_EVENTS,
    ] = None,
    average: Annotated[
        bool,
        Param(
            "Average the events first, which keeps brain signal out.",
            advanced=True,
            label="Average the events first",
        ),
        _AROUND_EVENTS,
    ] = True,
    highpass: Annotated[
        float | None,
        Param(
            "Remove what is slower. By default 1 around events; 0 is off.",
            "Hz",
            "High-pass",
            0,
            advanced=True,
            blank="automatic",
        ),
    ] = None,
    lowpass: Annotated[
        float | None,
        Param(
            "Remove what is faster. By default 35 around events; 0 is off.",
            "Hz",
            "Low-pass",
            0,
            advanced=True,
            blank="automatic",
        ),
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

    Returns them as projections. Nothing is removed until those are added to a recording or
    averages, with `projections`.
    """
    if source not in WINDOWS and (events is not None or channel or window):
        raise InputError(f"events, channel and window are for heartbeats and blinks, not {source}.")
    if annotation and source != "span":
        raise InputError(f"annotation is for the source span, not {source}.")
    interference = Interference(
        source,
        span and seconds(span),
        annotation,
        events,
        channel,
        window and seconds(window),
        average,
    )
    counts = {"grad": grad, "mag": mag, "eeg": eeg}
    return projections_against(recording, interference, counts, highpass, lowpass, skip_faulty)


@step("Describe projections", menu="Clean")
def describe_projections(data: Recording | Averages) -> Table:
    """List the projections, each with its variance and the share of brain signal that it takes.

    Returns a row for each projection, with the shares in per cent.
    """
    sensors = data.sensors
    cost, rows = BrainLoss(sensors), []
    for key, each in zip(projection_keys(sensors.projections), sensors.projections, strict=True):
        shares = variance_of(each), *(cost.alone(each) or (None, None))
        percents = (None if share is None else round(100 * share, 2) for share in shares)
        state = "applied" if each.applied else "on" if each.enabled else "off"
        rows.append((key, state, len(rows_of(each, sensors)), *percents))
    shown = ("variance_percent", "brain_mean_percent", "brain_worst_percent")
    return Table(("projection", "state", "channels", *shown), tuple(rows))
