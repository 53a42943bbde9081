"""Coherence with a reference channel such as EMG, on the sensors and at the sources."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from workbench.core.data import Array, Averages, Forward, Recording, Sensors, SourceMap, Table
from workbench.core.data.kinds import ANALOG, BRAIN, MEG
from workbench.core.data.selection import select
from workbench.core.data.spectra import (
    MEASURE_TITLES,
    Coherence,
    CoherenceMeasure,
    band_bins,
    chance_level,
    fitted_delay,
)
from workbench.core.errors import InputError, listing
from workbench.core.feedback import stage, warn
from workbench.core.imaging.estimates.peaks import peak_rows
from workbench.core.imaging.problem import imaging_problem
from workbench.core.noise.whitening import fixed_noise
from workbench.core.spectral.coupling.coherence import (
    CrossSpectra,
    Pairing,
    channel_coherence,
    source_coherence,
)
from workbench.core.spectral.pass_band import passed_part
from workbench.steps.parameters.common import FROM_TO, ConditionName, Selection, Span
from workbench.steps.parameters.trials import (
    AsFiltered,
    GivenEvents,
    Limits,
    Reject,
    TrialSource,
    unfiltered_in,
)
from workbench.steps.signal.quality import RecordingSpan
from workbench.steps.spectral.spectra import (
    Bandwidth,
    FrequencyBand,
    OptionalEvent,
    Segment,
    SegmentedWindow,
    Tapering,
    segments_of,
)
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

Reference = Annotated[
    str | None,
    Param("The channel to compare with.", suggest="channel", blank="the only EMG channel"),
]
Rectify = Annotated[bool, Param("Use the reference's absolute value, as is usual for raw EMG.")]
Confidence = Annotated[
    float, Param("Of the level that chance stays under.", "%", minimum=50, maximum=99.999)
]
Loading = Annotated[
    float | None,
    Param(
        "The beamformer's regularisation, relative to the mean power. More is smoother. By "
        "default the least that does not cancel the coherent source.",
        "%",
        minimum=0.001,
        maximum=1000,
        blank="auto",
        advanced=True,
    ),
]
_PEAKS_APART, _MOST_PEAKS = 0.02, 10
_BETA = (15, 30)
_LEAST_EMG_BAND = 150
_NO_DELAY, _NO_PHASE = 0.002, np.radians(15)


def reference_row(sensors: Sensors, reference: str | None, rectify: bool) -> int:
    muscles = sensors.of_kind("emg")
    if not reference and len(muscles) != 1:
        found = listing(sensors.names_of(muscles)) if len(muscles) else "no good EMG channel"
        raise InputError(f"The measurement has {found}. Name one channel as the reference.")
    row = sensors.index(reference) if reference else int(muscles[0])
    if not sensors.good[row]:
        warn(f"The reference {sensors.names[row]} is marked bad.")
    lowpass = sensors.band[1] if sensors.band else np.inf
    if rectify and sensors.kinds[row] == "emg" and lowpass < _LEAST_EMG_BAND:
        warn(
            f"The EMG was low-passed at {lowpass:g} Hz before it was rectified, which "
            "removes much of the muscle's signal. Use data with a wider band."
        )
    return row


def _opened(data: Recording | Averages, band: Span) -> tuple[Recording | Averages, Span]:
    """The data with no low-pass, which robs a muscle's signal, and what they hold of `band`."""
    data = unfiltered_in(data, (band[0], np.inf))
    sfreq = data.sfreq if isinstance(data, Recording) else data.conditions[0].sfreq
    return data, passed_part(data.sensors, band, sfreq)


def _good_rows(sensors: Sensors, chosen: Array, kinds: tuple[str, ...], reference: int) -> Array:
    return np.setdiff1d(np.intersect1d(chosen, sensors.of_kind(*kinds)), [reference])


def _warn_of_spread(sensors: Sensors, reference: int) -> None:
    if sensors.kinds[reference] in BRAIN:
        warn(
            f"The reference {sensors.names[reference]} sees the same sources as other sensors do, "
            "so field spread alone gives coherence. Imaginary coherence and wPLI do not show it."
        )


def _warn_of_no_lag(result: Coherence) -> None:
    place, bins = result.strongest(result.band), band_bins(result.frequencies, result.band)
    if result.values()[place, bins].max() <= result.corrected_level(result.band):
        return
    total, delay = (result.coherency[place, bins] ** 2).sum(), result.delay(place, result.band)
    if abs(np.angle(total)) < 2 * _NO_PHASE and not (delay and abs(delay.seconds) > _NO_DELAY):
        warn(
            f"{result.names[place]} follows {result.reference} with no lag, so field spread or a "
            "shared artefact can explain their coherence. See the imaginary coherence or wPLI."
        )


@step("Coherence", menu="Rhythms", label=lambda result: result.title)
def coherence(
    data: TrialSource,
    event: OptionalEvent = (),
    condition: ConditionName = None,
    window: SegmentedWindow = None,
    reference: Reference = None,
    rectify: Rectify = False,
    band: Annotated[
        Span, Param("Where the peak and the delay are sought.", "Hz", minimum=0, parts=FROM_TO)
    ] = _BETA,
    span: RecordingSpan = None,
    channels: Selection = (),
    method: Tapering = "welch",
    segment: Segment = 1000,
    bandwidth: Bandwidth = None,
    confidence: Confidence = 99,
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> Coherence:
    """Compute each channel's coherence with a reference, with its phase and delay.

    The result also holds the imaginary coherence and the weighted phase lag index.
    """
    data, band = (data, band) if as_filtered else _opened(data, band)
    sensors = data.sensors
    partner, chosen = reference_row(sensors, reference, rectify), select(sensors, channels)
    with stage(0, 0.4):
        segments, name = segments_of(
            data, event, condition, window, span, method, segment, bandwidth, events, reject, limits
        )
    sensors = segments.recording.sensors
    rows = _good_rows(sensors, chosen, BRAIN, partner)
    if channels or not len(rows):
        rows = _good_rows(sensors, chosen, (*ANALOG, "misc"), partner)
    if not len(rows):
        raise InputError("No good channel but the reference is selected. Select others.")
    band_bins(segments.frequencies, band)
    with stage(0.2, 1):
        sums, count, worth = channel_coherence(Pairing(segments, partner, rectify), rows)
    partner_name = f"{'rectified ' * rectify}{sensors.names[partner]}"
    top = sensors.band[1] if sensors.band and not as_filtered else np.inf
    # A low-pass near the Nyquist frequency is the amplifier's own, which falls off gently.
    kept = segments.frequencies <= (top if 0 < top < segments.recording.sfreq / 4 else np.inf)
    result = Coherence(
        ", ".join(filter(None, (f"Coherence with {partner_name}", name))),
        sensors,
        rows,
        partner_name,
        segments.frequencies[kept],
        sums.coherency()[:, kept],
        sums.wpli()[:, kept],
        sums.centres(segments)[:, kept],
        count,
        worth,
        segments.smear,
        confidence / 100,
        band,
    )
    _warn_of_spread(sensors, partner)
    if sensors.kinds[partner] not in BRAIN:
        _warn_of_no_lag(result)
    return result


def _at_sources(
    pairing: Pairing, forward: Forward, channels: Sequence[str], band: Span, loading: float | None
) -> tuple[CrossSpectra, float]:
    sensors, bins = (
        pairing.segments.recording.sensors,
        band_bins(pairing.segments.frequencies, band),
    )
    rows = _good_rows(sensors, select(sensors, channels), MEG, pairing.reference)
    if not len(rows):
        raise InputError("No good MEG channel is selected. Select others, or mark fewer bad.")
    problem = imaging_problem(sensors, rows, forward, fixed_noise(sensors))
    with stage(0.1, 1):
        return source_coherence(pairing, problem, bins, loading and loading / 100)


@step("Coherence map", menu="Rhythms", label=lambda result: result.title)
def coherence_map(
    data: TrialSource,
    forward: Forward,
    event: OptionalEvent = (),
    condition: ConditionName = None,
    window: SegmentedWindow = None,
    reference: Reference = None,
    rectify: Rectify = False,
    band: FrequencyBand = _BETA,
    measure: Annotated[
        CoherenceMeasure,
        Param("Magnitude-squared coherence, its imaginary part, or the weighted phase lag index."),
    ] = "coherence",
    span: RecordingSpan = None,
    channels: Selection = (),
    method: Tapering = "welch",
    segment: Segment = 1000,
    bandwidth: Bandwidth = None,
    loading: Loading = None,
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> SourceMap:
    """Map each source's coherence with a reference in a band, through a beamformer (DICS)."""
    data, band = (data, band) if as_filtered else _opened(data, band)
    partner = reference_row(data.sensors, reference, rectify)
    with stage(0, 0.2):
        segments, name = segments_of(
            data, event, condition, window, span, method, segment, bandwidth, events, reject, limits
        )
    sensors = data.sensors
    sums, _ = _at_sources(Pairing(segments, partner, rectify), forward, channels, band, loading)
    if measure == "coherence":
        _warn_of_spread(sensors, partner)
    what = f"{MEASURE_TITLES[measure]} with {'rectified ' * rectify}{sensors.names[partner]}"
    title = ", ".join(filter(None, (what, f"{band[0]:g}–{band[1]:g} Hz", name)))
    return SourceMap(
        forward.sources,
        sums.band_mean(measure),
        title,
        notes=(forward.model_note,),
    )


@step("Coherent sources", menu="Rhythms", label=lambda found: f"Coherent sources: {len(found)}")
def coherent_sources(
    data: TrialSource,
    forward: Forward,
    event: OptionalEvent = (),
    condition: ConditionName = None,
    window: SegmentedWindow = None,
    reference: Reference = None,
    rectify: Rectify = False,
    band: FrequencyBand = _BETA,
    span: RecordingSpan = None,
    channels: Selection = (),
    method: Tapering = "welch",
    segment: Segment = 1000,
    bandwidth: Bandwidth = None,
    confidence: Confidence = 99,
    loading: Loading = None,
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> Table:
    """List the peaks of the coherence map that chance cannot explain, with phase and delay.

    Positions are in the head frame. A source's polarity is unknown, so its phase is within ±90°.
    """
    data, band = (data, band) if as_filtered else _opened(data, band)
    partner = reference_row(data.sensors, reference, rectify)
    with stage(0, 0.2):
        segments, _ = segments_of(
            data, event, condition, window, span, method, segment, bandwidth, events, reject, limits
        )
    sums, worth = _at_sources(Pairing(segments, partner, rectify), forward, channels, band, loading)
    _warn_of_spread(data.sensors, partner)
    bins, coherency = band_bins(segments.frequencies, band), sums.coherency()
    level, corrected = (chance_level(confidence / 100, worth, n) for n in (1, coherency.size))
    means, centres = sums.band_mean("coherence"), sums.centres(segments, bins)
    rows = []
    for row in peak_rows(forward.sources, means, means.max() / 2, _PEAKS_APART, _MOST_PEAKS):
        top = np.abs(coherency[row]).argmax()
        if (peak := float(abs(coherency[row, top]) ** 2)) <= corrected:
            continue
        precision = worth, segments.smear, level, float(segments.frequencies[1])
        delay = fitted_delay(coherency[row], centres[row], *precision)
        phase = np.angle(coherency[row, top] ** 2, deg=True) / 2
        timing = np.array(delay[:2] if delay else [np.nan] * 2) * 1e3
        numbers = [*forward.positions[row] * 1e3, segments.frequencies[bins][top], phase, *timing]
        rows.append((*np.round(numbers, 2).tolist(), round(peak, 4), round(corrected, 4)))
    if not rows:
        warn(f"No source passes the corrected level of {corrected:.3g}. Use more data.")
    titles = "x_mm y_mm z_mm frequency_Hz phase_deg delay_ms delay_error_ms coherence level"
    return Table(tuple(titles.split()), tuple(rows))
