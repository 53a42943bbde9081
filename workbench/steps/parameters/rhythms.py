"""The parameters of wavelets and of spectral segments, and the pass band that they need."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Averages, Events, Evoked, Recording, Sensors
from workbench.core.spectral.pass_band import passed_part, unfiltered_for, unfiltered_in
from workbench.core.spectral.spectra.cutting import cut_segments
from workbench.core.spectral.spectra.segments import Segments
from workbench.core.spectral.time_frequency.wavelets import (
    Wavelets,
    frequencies_of,
    usable_wavelets,
)
from workbench.steps.parameters.common import FROM_TO, Span, seconds
from workbench.steps.parameters.trials import AsFiltered, LimitedTrialChoice, TrialChoice
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import only_with

Frequencies = Annotated[
    tuple[float, float, float],
    Param("The lowest, the highest and the step between.", "Hz", parts=("from", "to", "step")),
]
Cycles = Annotated[
    float,
    Param("The cycles in each wavelet: more resolve frequency, fewer resolve time.", minimum=1),
]
TopCycles = Annotated[
    float | None,
    Param(
        "Let the cycles rise evenly to this many at the highest frequency.",
        label="Cycles at the top",
        minimum=1,
        blank="the same",
        advanced=True,
    ),
]
FREQUENCIES = (6, 45, 1)
CYCLES = 7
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
        label="Trial window",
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
        formerly=lambda given: (
            given.get("window") or ((-500, 1000) if given.get("event") else None)
        ),
        label="Trial window",
    ),
]
Tapering = Annotated[
    Literal["welch", "multitaper"],
    Param(
        "Half-overlapping Hann segments, or abutting ones with several Slepian tapers.",
        titles={"welch": "Welch"},
    ),
]
Segment = Annotated[
    float,
    Param(
        "The segments' length, at most a trial's. Longer resolves finer frequencies.",
        "ms",
        minimum=1,
        label="Segment length",
    ),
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
FrequencyBand = Annotated[Span, Param("The band of frequencies.", "Hz", minimum=0, parts=FROM_TO)]


@parameter_group()
class PassBandOptions:
    """Whether an analysis reaches behind the filters that remove its frequencies."""

    _: KW_ONLY
    as_filtered: AsFiltered = False

    def opened(
        self, data: Recording | Averages, band: Span, resolution: float = np.inf
    ) -> Recording | Averages:
        """Return the data before the filters that cut into `band` (Hz), unless `as_filtered`."""
        return data if self.as_filtered else unfiltered_in(data, band, resolution)

    def held(self, sensors: Sensors, band: Span, sfreq: float) -> Span:
        """Return the part of `band` (Hz) that the data hold, or all of it if `as_filtered`."""
        return band if self.as_filtered else passed_part(sensors, band, sfreq)


@parameter_group()
class WaveletOptions(PassBandOptions):
    """The frequencies and the cycles of Morlet wavelets."""

    frequencies: Frequencies = FREQUENCIES
    cycles: Cycles = CYCLES
    top_cycles: TopCycles = None

    def unfiltered(self, data: Recording | Averages, cycles: float = 0) -> Recording | Averages:
        """Return the data before the filters that these wavelets meet, or ones of `cycles`."""
        cycles = cycles or self.top_cycles or self.cycles
        return data if self.as_filtered else unfiltered_for(data, self.frequencies, cycles)

    def wavelets(self, trials: Evoked, window: Span | None) -> Wavelets:
        """Return the wavelets that suit `trials`, for which the user gave `window`, or none."""
        each = frequencies_of(self.frequencies)
        cycles = np.linspace(self.cycles, self.top_cycles or self.cycles, len(each))
        asked = Wavelets(each, cycles, trials.sfreq)
        return usable_wavelets(trials, asked, self.as_filtered, may_drop=window is None)


@parameter_group()
class SegmentOptions:
    """The length and the tapers of the segments over which a spectrum is averaged."""

    method: Tapering = "welch"
    segment: Segment = 1000
    bandwidth: Annotated[
        Bandwidth, only_with("Only multitaper uses this.", method="multitaper")
    ] = None

    def segments(
        self, data: Recording | Averages, trials: TrialChoice, span: Span | None
    ) -> tuple[Segments, str]:
        """Return the segments of the `trials`, or else of the `span` (ms), and their name."""
        choice, span = (trials.event, trials.condition), span and seconds(span)
        tapering = self.method, self.segment / 1e3, self.bandwidth
        return cut_segments(data, choice, trials.request(), span, *tapering)


@parameter_group()
class SegmentedTrials(LimitedTrialChoice):
    """The trials that are cut into segments. Without any, a recording is taken as continuous."""

    event: OptionalEvent = ()
    window: SegmentedWindow = None


def segments_of(
    data: Recording | Averages,
    event: Sequence[str],
    condition: str | None,
    window: Span | None,
    span: Span | None,
    method: Literal["welch", "multitaper"],
    segment: float,
    bandwidth: float | None,
    events: Events | None,
    reject: bool,
    limits: Literal["auto", "fixed"] = "auto",
) -> tuple[Segments, str]:
    """Cut the trials, or else the recording, into segments, from the arguments of `spectrum` (ms).

    Returns the segments and a name for what they cover.
    """
    trials = SegmentedTrials(event, condition, window, events=events, reject=reject, limits=limits)
    return SegmentOptions(method, segment, bandwidth).segments(data, trials, span)
