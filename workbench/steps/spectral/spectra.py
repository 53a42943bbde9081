"""Power spectra of a recording or of trials, and the power in a band."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Averages, Events, Recording, Table
from workbench.core.data.kinds import ANALOG
from workbench.core.data.selection import select
from workbench.core.data.spectra import Spectra, squared_unit
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.spectral.pass_band import passed_part, passing
from workbench.core.spectral.spectra.multitaper import multitaper_segments
from workbench.core.spectral.spectra.segments import Segments, densities
from workbench.core.spectral.spectra.welch import welch_segments
from workbench.steps.parameters.common import FROM_TO, ConditionName, Selection, Span
from workbench.steps.parameters.trials import (
    WINDOW,
    AsFiltered,
    GivenEvents,
    Limits,
    Reject,
    TrialSource,
    trials_of,
    unfiltered_in,
)
from workbench.steps.signal.quality import RecordingSpan, span_samples
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

OptionalEvent = Annotated[
    Sequence[str],
    Param(
        "With a recording: use the trials of [NAME=]CODE, as in average. Several are pooled.",
        label="Events",
        suggest="event",
        blank="continuous",
    ),
]
OptionalWindow = Annotated[
    Span | None,
    Param(
        "The span around each event. By default that of the averages, or -500 to 1000.",
        "ms",
        parts=FROM_TO,
        blank="auto",
    ),
]
SegmentedWindow = Annotated[
    Span | None,
    Param(
        "The span around each event. By default that of the averages, or as much of -500 to 1000 "
        "as lies between the events.",
        "ms",
        parts=FROM_TO,
        blank="auto",
        formerly=lambda given: given.get("window") or (WINDOW if given.get("event") else None),
    ),
]
Tapering = Annotated[
    Literal["welch", "multitaper"],
    Param("Half-overlapping Hann segments, or abutting ones with several Slepian tapers."),
]
Segment = Annotated[
    float,
    Param("Longer segments resolve finer frequencies. At most a trial's length.", "ms", minimum=1),
]
Bandwidth = Annotated[
    float | None,
    Param(
        "For multitaper: the full width to smooth over. By default 8 over the segment's length.",
        "Hz",
        minimum=0,
        blank="auto",
        advanced=True,
    ),
]
FrequencyBand = Annotated[Span, Param("The frequencies.", "Hz", minimum=0, parts=FROM_TO)]
METHOD_TITLES = {"welch": "Welch", "multitaper": "Multitaper"}
# The spectrum of an average's trials is free of its filter from here (Hz) up.
_SLOWEST = 2.0


def segments_of(
    data: Recording | Averages,
    event: Sequence[str],
    condition: str | None,
    window: Span | None,
    span: Span | None,
    method: str,
    segment: float,
    bandwidth: float | None,
    events: Events | None,
    reject: bool,
    limits: str = "auto",
) -> tuple[Segments, str]:
    """The segments of the trials, or else of the recording, and a name for what they cover."""
    continuous = not (event or condition or window)
    if isinstance(data, Recording) and continuous:
        start, stop = span_samples(data, span)
        recording, starts, available = data, np.array([start]), stop - start
        name = f"{span[0] / 1e3:g} to {span[1] / 1e3:g} s" if span else ""
    else:
        if span:
            raise InputError("A span is for continuous data. For trials, give window instead.")
        if window is None and isinstance(data, Averages):
            first, last = data.condition(condition).times[[0, -1]] * 1e3
            window = first, last
        with stage(0, 0.5):
            evoked = trials_of(data, event, condition, window, events, reject, limits)
        epochs, name = evoked.epochs, evoked.name
        assert epochs
        recording, available = epochs.recording, epochs.length
        starts = epochs.onsets[epochs.accepted] + epochs.first
    length = round(segment / 1e3 * recording.sfreq)
    if method == "multitaper":
        segments = multitaper_segments(recording, starts, available, length, bandwidth)
    else:
        if bandwidth is not None:
            warn("The bandwidth is for multitaper, and is not used by welch.")
        segments = welch_segments(recording, starts, available, length)
    segments = segments.without_bad_spans()
    if isinstance(data, Recording) and continuous and reject and limits == "auto":
        segments = segments.without_artefacts()
    return segments, name


@step("Spectrum", menu="Rhythms", label=lambda result: result.title)
def spectrum(
    data: TrialSource,
    event: OptionalEvent = (),
    condition: ConditionName = None,
    window: SegmentedWindow = None,
    span: RecordingSpan = None,
    channels: Selection = (),
    method: Tapering = "welch",
    segment: Segment = 2000,
    bandwidth: Bandwidth = None,
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> Spectra:
    """Compute each channel's spectral density, over a recording or over trials.

    Segments that touch a span marked bad are left out. A recording's spectrum shows its filter.
    """
    if isinstance(data, Averages) and not as_filtered:
        data = unfiltered_in(data, (_SLOWEST, np.inf))
    sensors = data.sensors
    rows = np.intersect1d(select(sensors, channels), sensors.of_kind(*ANALOG, with_bads=True))
    if not len(rows):
        raise InputError("Select some MEG, EEG or other measured channels.")
    with stage(0, 0.4):
        segments, name = segments_of(
            data, event, condition, window, span, method, segment, bandwidth, events, reject, limits
        )
    sensors = segments.recording.sensors
    with stage(0.2, 1):
        density = densities(segments, rows)
    title = ", ".join(filter(None, (f"{METHOD_TITLES[method]} spectrum", name)))
    counts = len(segments.begins), len(segments.tapers)
    return Spectra(title, sensors, rows, segments.frequencies, density, method, *counts)


@step("Band power", menu="Rhythms")
def band_power(
    data: Annotated[Spectra | Recording, Param("Spectra, or a recording for its Welch spectra.")],
    band: FrequencyBand = (8, 13),
    reject: Annotated[
        bool,
        Param("With a recording: leave out segments with artefacts.", formerly=lambda _: False),
    ] = True,
    as_filtered: AsFiltered = False,
) -> Table:
    """List each channel's power in a band, and the share of its whole power that this is."""
    if isinstance(data, Spectra):
        spectra = data
    else:
        recording = data if as_filtered else passing(data, band, band[1] - band[0])
        spectra = spectrum.function(recording, reject=reject)
    if not as_filtered:
        band = passed_part(spectra.sensors, band, 2 * spectra.frequencies[-1])
    power, whole = spectra.band_power(band), spectra.band_power((0, spectra.frequencies[-1]))
    shares = 100 * power / np.where(whole > 0, whole, np.nan)
    rows = zip(
        spectra.names,
        (power * spectra.factors**2).tolist(),
        map(squared_unit, spectra.units),
        shares.tolist(),
        strict=True,
    )
    return Table(("channel", "power", "unit", "share_percent"), tuple(rows))
