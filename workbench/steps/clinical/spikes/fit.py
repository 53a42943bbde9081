"""Fitting dipoles to accepted spikes, and clustering them."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.clinical.spikes.fit import Phase
from workbench.core.clinical.spikes.foci import Likeness
from workbench.core.clinical.spikes.setup import SpikeSetup, accepted_marks
from workbench.core.data import Covariance, Dipoles, Findings, Recording, Spikes
from workbench.core.data.modalities import modelled
from workbench.core.signal.event_windows import Windows
from workbench.steps.dipoles.options import site_limits
from workbench.steps.forward.head_models import HeadOptions
from workbench.steps.parameters.common import (
    FROM_TO,
    BadChannels,
    Lowpass,
    ModelledChannels,
    Span,
    seconds,
    split_names,
)
from workbench.steps.parameters.noise import NoiseOptions
from workbench.steps.signal.adjustments import filter_recording
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

SpikeRecording = Annotated[Recording, Param("The recording in which the spikes were marked.")]
SpikeList = Annotated[Spikes, Param("The list of spikes. Only the accepted ones are used.")]
SpikePhase = Annotated[
    Phase, Param("Fit at the peak, or where the spike has risen to half of its height.")
]


@parameter_group(
    ("channels", "noise", "quiet", "lowpass", "baseline", "sphere", "head", "bem", "trans", "bad")
)
class SpikeOptions(NoiseOptions, HeadOptions):
    """How spikes are fitted. They are measured against the spans between them."""

    channels: ModelledChannels = ()
    noise: Annotated[
        Literal["auto", "quiet", "fixed"] | Covariance,
        Param(
            "auto measures it in the quiet span, with its slow part, and quiet without that. Or "
            "5 fT/cm, 20 fT and 0.2 µV; or a covariance."
        ),
    ] = "auto"  # type: ignore[assignment]
    quiet: Annotated[
        Span | None,
        Param(
            "Where to measure the noise. By default all over the recording, between the spikes.",
            "ms",
            "Quiet span",
            parts=FROM_TO,
            blank="auto",
            personal=True,
            otherwise="recomputed",
        ),
    ] = None
    lowpass: Lowpass = 70.0
    baseline: Annotated[
        Span,
        Param(
            "Remove each channel's mean over this span, counted from each spike.",
            "ms",
            parts=FROM_TO,
            advanced=True,
        ),
    ] = (-160.0, -60.0)
    bad: BadChannels = ()

    def setup(self, recording: Recording, spikes: Spikes) -> SpikeSetup:
        """Return the accepted `spikes`, ready to be fitted."""
        accepted_marks(recording, spikes)  # Refuses before the long work.
        recording = replace(recording, sensors=recording.sensors.with_bads(split_names(self.bad)))
        highest = min((recording.sensors.band or (0, np.inf))[1], 0.4 * recording.sfreq)
        if self.lowpass and self.lowpass < highest:
            recording = filter_recording(recording, lowpass=self.lowpass)
        rows = modelled(recording.sensors, self.channels)
        return SpikeSetup(
            Windows(recording, seconds(self.baseline)),
            spikes,
            rows,
            self.head_model(recording.sensors, rows),
            self,
            self.quiet and seconds(self.quiet),
            site_limits(),
        )


@step("Fit spikes", menu="Clinic", label=lambda dipoles: f"Spike dipoles: {len(dipoles)}")
def fit_spikes(
    recording: SpikeRecording,
    spikes: SpikeList,
    phase: SpikePhase = "peak",
    *,
    options: SpikeOptions,
) -> Dipoles:
    """Fit one dipole to each accepted spike, at its peak or on its rising phase.

    Return the dipoles, whose times count from the recording's first sample.
    """
    return options.setup(recording, spikes).dipoles(phase)


@step("Cluster spikes", menu="Clinic", label=lambda findings: f"Spike clusters: {len(findings)}")
def cluster_spikes(
    recording: SpikeRecording,
    spikes: SpikeList,
    phase: SpikePhase = "peak",
    distance: Annotated[
        float,
        Param("Dipoles further apart than this, on average, are not one focus.", "mm", minimum=1),
    ] = 20,
    similarity: Annotated[
        float,
        Param(
            "Spikes whose fields correlate less are not one focus.", "%", minimum=0, maximum=99.9
        ),
    ] = 80,
    min_spikes: Annotated[
        int, Param("The fewest spikes that make a cluster.", label="Fewest spikes", minimum=1)
    ] = 3,
    max_lag: Annotated[
        float,
        Param("Look for other foci this far around each peak.", "ms", "Longest lag", 20, 200),
    ] = 60,
    *,
    options: SpikeOptions,
) -> Findings:
    """Group the accepted spikes by field pattern and position, and find which focus leads.

    Return a finding for each cluster: its count, aligned average, centre, spread, consistency of
    orientation, and lead or lag. A mirror focus that fires within the same spikes is a cluster of
    its own.
    """
    likeness = Likeness(distance / 1e3, similarity / 100)
    return options.setup(recording, spikes).clusters(phase, likeness, min_spikes, max_lag / 1e3)
