"""Coherence with a reference channel such as EMG, on the sensors and at the sources."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from workbench.core.data import Array, Averages, Forward, Recording, Sensors, SourceMap, Table
from workbench.core.data.kinds import ANALOG
from workbench.core.data.modalities import modelled, signal_kinds
from workbench.core.data.selection import select
from workbench.core.data.spectra import Coherence, CoherenceMeasure
from workbench.core.feedback import stage
from workbench.core.spectral.coupling.coherence import (
    Pairing,
    band_map,
    coherent_peaks,
    reference_row,
    sensor_spectra,
)
from workbench.steps.parameters.common import (
    FROM_TO,
    ModelledChannels,
    RecordingSpan,
    Selection,
    Span,
)
from workbench.steps.parameters.rhythms import (
    FrequencyBand,
    PassBandOptions,
    SegmentedTrials,
    SegmentOptions,
)
from workbench.steps.parameters.trials import TrialSource
from workbench.steps.parameters.waveforms import SignalSource, as_recording
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step
from workbench.study.steps.wording import how_many

Reference = Annotated[
    str | None,
    Param(
        "The channel to compare with.",
        suggest="channel",
        blank="the only EMG channel",
        label="Reference channel",
    ),
]
Rectify = Annotated[
    bool,
    Param(
        "Use the reference's absolute value, as is usual for raw EMG.",
        label="Rectify the reference",
    ),
]
Confidence = Annotated[
    float,
    Param("The confidence of the level that chance stays under.", "%", minimum=50, maximum=99.999),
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
        label="Regularisation",
    ),
]
_BETA = (15, 30)


@parameter_group()
class PairedTrials(PassBandOptions, SegmentedTrials):
    """The trials of a coherence, or the continuous recording, and the channel to compare with."""

    reference: Reference = None
    rectify: Rectify = False

    def unfiltered(
        self, data: Recording | Averages, band: Span
    ) -> tuple[Recording | Averages, Span]:
        """Return the data with no low-pass, which robs a muscle's signal, and their `band`."""
        data = self.opened(data, (band[0], np.inf))
        sfreq = data.sfreq if isinstance(data, Recording) else data.conditions[0].sfreq
        return data, self.held(data.sensors, band, sfreq)


@parameter_group(("span", "channels"))
class PairedSegments(SegmentOptions):
    """The channels of a coherence, and the segments over which it is averaged."""

    span: RecordingSpan = None
    channels: Selection = ()

    def rows(self, sensors: Sensors) -> Array:
        """Return the selected channels, bad ones included."""
        return select(sensors, self.channels)

    def pairing(
        self, data: Recording | Averages, trials: PairedTrials
    ) -> tuple[Pairing, Array, str]:
        """Return the segments with their reference, the selected rows, and the segments' name."""
        reference = reference_row(data.sensors, trials.reference, trials.rectify)
        rows = self.rows(data.sensors)
        with stage(0, 0.2):
            segments, name = self.segments(data, trials, self.span)
        return Pairing(segments, reference, trials.rectify), rows, name


@parameter_group(("span", "channels"))
class ImagedSegments(PairedSegments):
    """The segments of a coherence, and the channels from which its sources are estimated."""

    channels: ModelledChannels = ()

    def rows(self, sensors: Sensors) -> Array:
        return modelled(sensors, self.channels)


@step("Coherence", menu="Rhythms", label=lambda result: result.title)
def coherence(
    data: SignalSource,
    *,
    trials: PairedTrials,
    band: Annotated[
        Span, Param("Where the peak and the delay are sought.", "Hz", minimum=0, parts=FROM_TO)
    ] = _BETA,
    segments: PairedSegments,
    confidence: Confidence = 99,
) -> Coherence:
    """Compute each channel's coherence with a reference, with its phase and delay.

    Returns a spectrum for each channel, which also holds the imaginary coherence and the weighted
    phase lag index.
    """
    data, trials, span = as_recording(data, trials, segments.span)
    data, band = trials.unfiltered(data, band)
    pairing, chosen, name = replace(segments, span=span).pairing(data, trials)
    rows = pairing.others(chosen, *signal_kinds(data.sensors))
    if segments.channels or not len(rows):
        rows = pairing.others(chosen, *ANALOG, "misc")
    with stage(0.2, 1):
        return sensor_spectra(pairing, rows, name, band, confidence / 100, trials.as_filtered)


@step("Coherence map", menu="Rhythms", label=lambda result: result.title)
def coherence_map(
    data: TrialSource,
    forward: Forward,
    *,
    trials: PairedTrials,
    band: FrequencyBand = _BETA,
    measure: Annotated[
        CoherenceMeasure,
        Param(
            "Magnitude-squared coherence, its imaginary part, or the weighted phase lag index.",
            titles={"imaginary": "Imaginary coherence"},
        ),
    ] = "coherence",
    segments: ImagedSegments,
    loading: Loading = None,
) -> SourceMap:
    """Map each source's coherence with a reference in a band, through a beamformer (DICS).

    Returns the measure's mean over the band at each source, from 0 to 1.
    """
    data, band = trials.unfiltered(data, band)
    pairing, rows, name = segments.pairing(data, trials)
    return band_map(pairing, rows, forward, band, loading and loading / 100, measure, name)


@step(
    "Coherent sources",
    menu="Rhythms",
    label=lambda found: how_many(len(found), "coherent source", "coherent sources"),
)
def coherent_sources(
    data: TrialSource,
    forward: Forward,
    *,
    trials: PairedTrials,
    band: FrequencyBand = _BETA,
    segments: ImagedSegments,
    confidence: Confidence = 99,
    loading: Loading = None,
) -> Table:
    """List the peaks of the coherence map that chance cannot explain, with phase and delay.

    Returns a row for each peak. Positions are in the head frame. A source's polarity is unknown,
    so its phase is within ±90°.
    """
    data, band = trials.unfiltered(data, band)
    pairing, rows, _ = segments.pairing(data, trials)
    return coherent_peaks(pairing, rows, forward, band, loading and loading / 100, confidence / 100)
