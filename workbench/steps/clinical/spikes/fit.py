"""Fitting dipoles to the spikes of a visit, and clustering them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

import numpy as np

from workbench.core.anatomy.naming.lobes import lobe_at
from workbench.core.cleaning.head_tracking.signals import has_head_coils
from workbench.core.clinical.spikes import regrouping, review
from workbench.core.clinical.spikes.clusters import find_clusters
from workbench.core.clinical.spikes.fit import Phase
from workbench.core.clinical.spikes.foci import Likeness
from workbench.core.clinical.spikes.grouping import ClusterRules
from workbench.core.clinical.spikes.run_fits import FitChoices
from workbench.core.clinical.spikes.setup import SpikeSetup, counted
from workbench.core.data import (
    Averages,
    Covariance,
    Dipoles,
    Findings,
    HeadPositions,
    Recording,
    Spikes,
)
from workbench.core.data.spikes import SpikeNote
from workbench.core.errors import InputError
from workbench.core.forward.heads.choosing import placed_head
from workbench.core.signal.event_windows import Windows
from workbench.steps.cleaning.head_movement import remove_coil_signals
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
from workbench.steps.signal.adjustments import with_filter
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import only_with
from workbench.study.steps.step import step
from workbench.study.steps.wording import how_many

SpikeRecording = Annotated[
    Sequence[Recording], Param("The runs in which the spikes were marked.", label="Runs")
]
SpikeList = Annotated[
    Spikes, Param("The list of spikes. The accepted ones are used; if none is, the candidates.")
]
SpikePhase = Annotated[
    Phase,
    Param(
        "Fit at the peak, or where the spike has risen to half of its height.",
        label="Fit at",
        titles={"peak": "The peak", "rising": "Half way up the rise"},
    ),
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
            "5 fT/cm, 20 fT and 0.2 µV; or a covariance.",
            titles={
                "auto": "Automatic (measured)",
                "quiet": "Quiet span, less its slow part",
                "fixed": "Fixed levels",
            },
        ),
    ] = "auto"  # type: ignore[assignment]
    quiet: Annotated[
        Span | None,
        Param(
            "Where to measure the noise. By default all over the recording, between the spikes.",
            "ms",
            "Quiet span",
            parts=FROM_TO,
            blank="between the spikes",
            personal=True,
            otherwise="recomputed",
        ),
        only_with("The noise is not measured in the recording.", noise=("auto", "quiet")),
    ] = None
    lowpass: Lowpass = 70.0
    highpass: Annotated[
        float | None,
        Param(
            "Slower activity is filtered out, since it would hide a single spike's field.",
            "Hz",
            "High-pass",
            minimum=0,
            blank="off",
            formerly=lambda _: None,
        ),
    ] = 3.0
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
    candidates: Annotated[
        bool,
        Param(
            "Use the candidates too, although some spikes are accepted.",
            advanced=True,
            label="Include the candidates",
        ),
    ] = False
    positions: Annotated[
        Sequence[HeadPositions],
        Param(
            "Each run's head positions. By default a run's coils are followed, if they are on.",
            label="Head positions",
            blank="automatic",
            advanced=True,
        ),
    ] = ()

    def setup(self, recordings: Sequence[Recording], spikes: Spikes) -> SpikeSetup:
        """Return the `spikes` of these runs, ready to be fitted. Each is prepared when needed."""
        if self.positions and len(self.positions) != len(recordings):
            raise InputError(
                f"Give head positions for each of the {len(recordings)} runs, or none."
            )
        quiet = self.quiet and seconds(self.quiet)
        head = self.head or placed_head(self.bem, self.trans if self.bem else None)
        placed = head if head and head.anatomy else self.trans
        anatomy, move = (getattr(placed, name, None) for name in ("anatomy", "head_to_mri"))
        return SpikeSetup(
            [Windows(self._prepared(each), seconds(self.baseline)) for each in recordings],
            self.positions or [None] * len(recordings),
            spikes,
            counted(spikes, self.candidates),
            FitChoices(self.channels, self.head_model, self, quiet),
            site_limits(),
            partial(lobe_at, anatomy, move, recordings[0].sensors.digitization),
        )

    def _prepared(self, recording: Recording) -> Recording:
        recording = replace(recording, sensors=recording.sensors.with_bads(split_names(self.bad)))
        if not recording.sensors.sss and has_head_coils(recording):
            recording = remove_coil_signals(recording)
        low, high = recording.sensors.band or (0, np.inf)
        lowpass = (
            self.lowpass if (self.lowpass or np.inf) < min(high, 0.4 * recording.sfreq) else None
        )
        highpass = self.highpass if (self.highpass or 0) > low else None
        if not (lowpass or highpass):
            return recording
        return with_filter(recording, highpass, lowpass)


@step(
    "Fit spikes",
    menu="Clinic",
    version=2,
    label=lambda dipoles: how_many(len(dipoles), "spike dipole", "spike dipoles"),
)
def fit_spikes(
    recording: SpikeRecording,
    spikes: SpikeList,
    phase: SpikePhase = "peak",
    *,
    options: SpikeOptions,
) -> Dipoles:
    """Fit one dipole to each accepted spike, at its peak or on its rising phase.

    Each is fitted at the head position of its own moment. Return the dipoles, whose times count
    from the first sample of their runs.
    """
    return options.setup(recording, spikes).dipoles(phase)


@step("Inspect a spike", menu="Clinic", label=lambda found: found.evokeds[0].name)
def inspect_spike(
    recording: SpikeRecording,
    spikes: Annotated[Spikes, Param("The list of spikes.")],
    spike: Annotated[str, Param("Its run and its time in ms, as 2:4380.", personal=True)],
    phase: SpikePhase = "peak",
    *,
    options: SpikeOptions,
) -> Findings:
    """Fit one spike, and follow its dipole from the onset to the peak.

    Return one finding, with the spike's waveforms, its dipole and its path. Its times count from
    the spike's mark.
    """
    moment, note = review.moment_named(spikes, spike), SpikeNote()
    if (row := review.row_at(spikes, moment.time, moment.run)) is not None:
        moment, note = spikes.moment(row), spikes.notes[row]
    return options.setup(recording, spikes).inspect(moment, note, phase)


def _clusters_label(found: Findings) -> str:
    return how_many(len(found), "spike cluster", "spike clusters") + ", unreviewed" * (
        "Unreviewed" in found.summary
    )


@step("Cluster spikes", menu="Clinic", version=2, label=_clusters_label)
def cluster_spikes(
    recording: SpikeRecording,
    spikes: SpikeList,
    phase: SpikePhase = "peak",
    distance: Annotated[
        float,
        Param(
            "Dipoles further apart than this, on average, are not one focus.",
            "mm",
            minimum=1,
            label="Greatest distance",
        ),
    ] = 20,
    similarity: Annotated[
        float,
        Param(
            "Spikes whose fields correlate less are not one focus.",
            "%",
            minimum=0,
            maximum=99.9,
            label="Least similarity",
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
    edit: Annotated[
        Sequence[str],
        Param(
            f"Corrections, made in order: {regrouping.SYNTAX}.",
            label="Corrections",
            personal=True,
            advanced=True,
            blank="no changes",
        ),
    ] = (),
) -> Findings:
    """Group the accepted spikes of all runs by field and position, and find which focus leads.

    Return a finding for each cluster, named by its side and lobe: its count and rate in each run,
    its average, scatter, path from onset to peak, and lead or lag. The spikes in no cluster are
    kept, and counted by side and lobe. A mirror focus that fires within the same spikes is a
    cluster of its own.
    """
    rules = ClusterRules(
        Likeness(distance / 1e3, similarity / 100), min_spikes, max_lag / 1e3, edit
    )
    return find_clusters(options.setup(recording, spikes), phase, rules)


@step("Cluster averages", menu="Clinic")
def cluster_averages(
    clusters: Annotated[
        Findings | Averages, Param("The clusters, or the file of `cluster-spikes -o X-ave.fif`.")
    ],
    cluster: Annotated[
        Sequence[int],
        Param(
            "Their numbers.",
            minimum=1,
            blank="all that are not rejected",
            personal=True,
            label="Numbers",
        ),
    ] = (),
) -> Averages:
    """Take the averages of clusters of spikes, for any map, model or image.

    Return the averages under the clusters' names. Each peaks at time 0.
    """
    count = len(clusters if isinstance(clusters, Findings) else clusters.conditions)
    if max(cluster, default=0) > count:
        raise InputError(f"There is no cluster {max(cluster)}: there are {count}.")
    rows = [number - 1 for number in dict.fromkeys(cluster)]
    if isinstance(clusters, Findings):
        return clusters.averages(rows)
    return Averages(tuple(clusters.conditions[row] for row in rows or range(count)))
