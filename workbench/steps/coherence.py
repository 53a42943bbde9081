"""Coherence with a reference channel such as EMG, on the sensors and at the sources."""

from typing import Annotated

import numpy as np

from workbench.core.data import Array, Forward, Sensors, SourceMap
from workbench.core.data.kinds import ANALOG, BRAIN, MEG
from workbench.core.data.selection import select
from workbench.core.data.spectra import MEASURE_TITLES, Coherence, CoherenceMeasure, band_bins
from workbench.core.errors import InputError, listing
from workbench.core.feedback import stage, warn
from workbench.core.inverse.imaging_problem import imaging_problem
from workbench.core.signal.noise import fixed_noise
from workbench.core.spectral.coherence import Pairing, channel_coherence, source_coherence
from workbench.steps.common import FROM_TO, ConditionName, Selection, Span
from workbench.steps.quality import RecordingSpan
from workbench.steps.spectra import (
    Bandwidth,
    FrequencyBand,
    OptionalEvent,
    OptionalWindow,
    Segment,
    Tapering,
    segments_of,
)
from workbench.steps.trials import GivenEvents, Reject, TrialSource
from workbench.study.parameter import Param
from workbench.study.step import step

Reference = Annotated[
    str | None,
    Param("The channel to compare with.", suggest="channel", blank="the only EMG channel"),
]
Rectify = Annotated[bool, Param("Use the reference's absolute value, as is usual for raw EMG.")]
_BETA = (15, 30)
_LEAST_EMG_BAND = 150
_NO_DELAY, _NO_PHASE = 0.002, np.radians(15)


def _reference_row(sensors: Sensors, reference: str | None, rectify: bool) -> int:
    muscles = sensors.of_kind("emg")
    if not reference and len(muscles) != 1:
        found = listing(sensors.names_of(muscles)) if len(muscles) else "no good EMG channel"
        raise InputError(f"The measurement has {found}. Name one channel as the reference.")
    row = sensors.index(reference) if reference else int(muscles[0])
    if not sensors.good[row]:
        warn(f"The reference {sensors.names[row]} is marked bad.")
    if rectify and sensors.kinds[row] == "emg" and sensors.band:
        if sensors.band[1] < _LEAST_EMG_BAND:
            warn(
                f"The EMG was low-passed at {sensors.band[1]:g} Hz before it was rectified, which "
                "removes much of the muscle's signal. Use data with a wider band."
            )
    return row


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
    window: OptionalWindow = None,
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
    confidence: Annotated[
        float,
        Param("Of the level that chance stays under.", "%", minimum=50, maximum=99.999),
    ] = 99,
    events: GivenEvents = None,
    reject: Reject = True,
) -> Coherence:
    """Compute each channel's coherence with a reference, with its phase and delay.

    The result also holds the imaginary coherence and the weighted phase lag index.
    """
    sensors = data.sensors
    partner, chosen = _reference_row(sensors, reference, rectify), select(sensors, channels)
    rows = _good_rows(sensors, chosen, BRAIN, partner)
    if channels or not len(rows):
        rows = _good_rows(sensors, chosen, (*ANALOG, "misc"), partner)
    if not len(rows):
        raise InputError("No good channel but the reference is selected. Select others.")
    with stage(0, 0.4):
        segments, name = segments_of(
            data, event, condition, window, span, method, segment, bandwidth, events, reject
        )
    band_bins(segments.frequencies, band)
    with stage(0.2, 1):
        sums, count, worth = channel_coherence(Pairing(segments, partner, rectify), rows)
    partner_name = f"{'rectified ' * rectify}{sensors.names[partner]}"
    result = Coherence(
        ", ".join(filter(None, (f"Coherence with {partner_name}", name))),
        sensors,
        rows,
        partner_name,
        segments.frequencies,
        sums.coherency(),
        sums.wpli(),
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


@step("Coherence map", menu="Rhythms", label=lambda result: result.title)
def coherence_map(
    data: TrialSource,
    forward: Forward,
    event: OptionalEvent = (),
    condition: ConditionName = None,
    window: OptionalWindow = None,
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
    loading: Annotated[
        float,
        Param(
            "The beamformer's regularisation, relative to the mean power. More is smoother.",
            "%",
            minimum=0.001,
            maximum=1000,
            advanced=True,
        ),
    ] = 5,
    events: GivenEvents = None,
    reject: Reject = True,
) -> SourceMap:
    """Map each source's coherence with a reference in a band, through a beamformer (DICS)."""
    partner = _reference_row(data.sensors, reference, rectify)
    with stage(0, 0.2):
        segments, name = segments_of(
            data, event, condition, window, span, method, segment, bandwidth, events, reject
        )
    sensors = segments.recording.sensors
    rows = _good_rows(sensors, select(sensors, channels), MEG, partner)
    if not len(rows):
        raise InputError("No good MEG channel is selected. Select others, or mark fewer bad.")
    problem = imaging_problem(sensors, rows, forward, fixed_noise(sensors))
    with stage(0.1, 1):
        pairing = Pairing(segments, partner, rectify)
        values = source_coherence(pairing, problem, band, measure, loading / 100)
    if measure == "coherence":
        _warn_of_spread(sensors, partner)
    what = f"{MEASURE_TITLES[measure]} with {'rectified ' * rectify}{sensors.names[partner]}"
    title = ", ".join(filter(None, (what, f"{band[0]:g}–{band[1]:g} Hz", name)))
    return SourceMap(forward.sources, values, title)
