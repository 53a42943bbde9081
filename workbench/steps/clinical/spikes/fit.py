"""Fitting dipoles to accepted spikes, and clustering them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Annotated, Literal

import numpy as np

from workbench.core.clinical.spikes.clusters import find_clusters
from workbench.core.clinical.spikes.fit import Phase, fit_each
from workbench.core.clinical.spikes.foci import Likeness
from workbench.core.clinical.spikes.review import SAME_SPIKE
from workbench.core.data import Array, Covariance, Dipoles, Evoked, Findings, Recording, Spikes
from workbench.core.data.kinds import MEG
from workbench.core.data.selection import select
from workbench.core.data.spikes import ACCEPTED, REJECTED
from workbench.core.dipoles.background import noise_of_pieces
from workbench.core.dipoles.checks import check_data, check_dipoles, check_inside, lone_channels
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.errors import InputError
from workbench.core.feedback import aside, stage, warn
from workbench.core.forward.heads.model import HeadModel
from workbench.core.noise.broken_channels import broken_channels, say_left_out
from workbench.core.signal.event_windows import Windows, background, quiet_pieces
from workbench.steps.dipoles.options import site_limits
from workbench.steps.forward.head_models import HeadOptions
from workbench.steps.parameters.common import (
    FROM_TO,
    BadChannels,
    Lowpass,
    Selection,
    Span,
    seconds,
    split_names,
)
from workbench.steps.parameters.noise import NoiseOptions
from workbench.steps.signal.adjustments import filter_recording
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

Fitters = Callable[[int], DipoleFitter]
SpikeList = Annotated[Spikes, Param("Only those that were accepted are used.")]
SpikePhase = Annotated[
    Phase, Param("Fit at the peak, or where the spike has risen to half of its height.")
]


@parameter_group()
class SpikeNoise(NoiseOptions):
    """Spikes are measured against the spans between them."""

    noise: Annotated[
        Literal["auto", "quiet", "fixed"] | Covariance,
        Param(
            "auto measures it in the quiet span, with its slow part, and quiet without that. Or "
            "5 fT/cm and 20 fT; or a covariance."
        ),
    ] = "auto"  # type: ignore[assignment]


QuietSpan = Annotated[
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
]
SpikeBaseline = Annotated[
    Span,
    Param(
        "Remove each channel's mean over this span, counted from each spike.",
        "ms",
        parts=FROM_TO,
        advanced=True,
    ),
]
_BASELINE, _LOWPASS = (-160.0, -60.0), 70.0
_SENSOR_REACH, _MOST_ROUNDS = 0.08, 3


def _marks(recording: Recording, spikes: Spikes, chosen: Array) -> Array:
    samples = np.rint(spikes.onsets[chosen] * recording.sfreq).astype(int)
    if ((samples < 0) | (samples >= recording.n_samples)).any():
        raise InputError(
            f"Some spikes lie outside this recording of {recording.duration:g} s. Give the "
            "recording in which they were marked."
        )
    return np.unique(samples)


def _accepted(recording: Recording, spikes: Spikes) -> Array:
    if not (spikes.verdicts == ACCEPTED).any():
        raise InputError(
            "No spike has been accepted. Accept some in Browse, or with review-spikes."
        )
    return _marks(recording, spikes, spikes.verdicts == ACCEPTED)


def _windows(
    recording: Recording, bad: Sequence[str], lowpass: float | None, baseline: Span
) -> Windows:
    recording = replace(recording, sensors=recording.sensors.with_bads(split_names(bad)))
    highest = min((recording.sensors.band or (0, np.inf))[1], 0.4 * recording.sfreq)
    if lowpass and lowpass < highest:
        recording = filter_recording(recording, lowpass=lowpass)
    return Windows(recording, seconds(baseline))


def _fitters(
    windows: Windows,
    spikes: Spikes,
    channels: Sequence[str],
    noise: SpikeNoise,
    quiet: Span | None,
    model: HeadModel,
) -> Fitters:
    """The fitter for an average of so many spikes."""
    recording = windows.recording
    sensors = recording.sensors.after_projection()
    rows = select(sensors, split_names(channels))
    if noise.noise not in ("auto", "quiet"):
        if quiet:
            raise InputError(
                "A quiet span serves only the noise 'auto' or 'quiet'. Leave one of them out."
            )
        covariance, title = noise.given(sensors)
    else:
        suspect = _marks(recording, spikes, spikes.verdicts != REJECTED)
        span, title = seconds(quiet) if quiet else None, "Quiet spans between the spikes"
        with stage(0, 0.2):
            found = None
            if noise.noise == "auto":
                found = noise_of_pieces(sensors, quiet_pieces(recording, suspect, span))
            covariance = found or background(recording, suspect, span)
    return cache(
        lambda count: DipoleFitter(sensors, rows, model, covariance, count, noise_title=title)
    )


def _lead_ins(windows: Windows, marks: Array) -> tuple[Evoked, dict[int, str]]:
    """The data before the first spike, and the channels that look broken there, before the middle
    one and before the last."""
    recording, spots = windows.recording, marks[[0, len(marks) // 2, -1]]
    lead_ins = [
        Evoked("", recording.sensors, data[:, : windows.samples(0.5)], recording.sfreq, 0, 1)
        for data in windows.around(spots, windows.samples(0.6), 0)
    ]
    first, *later = map(broken_channels, lead_ins)
    return lead_ins[0], {row: why for row, why in first.items() if all(row in e for e in later)}


def _marked(windows: Windows, rows: Iterable[int]) -> Windows:
    sensors = windows.recording.sensors
    marked = sensors.with_bads(sensors.names_of(rows))
    return replace(windows, recording=replace(windows.recording, sensors=marked))


def _mended(
    windows: Windows, marks: Array, find_bad: bool, fitters: Callable[[Windows], Fitters]
) -> tuple[Windows, Fitters, tuple[str, ...]]:
    """The windows and their fitters without the channels that are broken throughout or at any of
    the spikes, and those channels' names."""
    if not find_bad:
        return windows, fitters(windows), ()
    sensors, near = windows.recording.sensors, max(windows.samples(SAME_SPIKE), 1)
    with aside():
        broken = _lead_ins(windows, marks)[1]
        samples = np.nan_to_num(np.hstack(list(windows.around(marks, near, near, near))))
    fitter_of = fitters(windows := _marked(windows, broken))
    for _ in range(_MOST_ROUNDS):
        if not (lone := lone_channels(fitter_of(1), samples)):
            break
        times = np.repeat(marks, 3) / windows.recording.sfreq
        broken |= {row: f"alone at {times[at]:.3f} s" for row, at in lone.items()}
        with aside():
            fitter_of = fitters(windows := _marked(windows, lone))
    say_left_out(sensors, broken)
    return windows, fitter_of, sensors.names_of(broken)


def _check(windows: Windows, marks: Array, fitter: DipoleFitter, dipoles: Dipoles) -> None:
    before, broken = _lead_ins(windows, marks)
    check_data(before, fitter.rows, broken)
    check_dipoles(dipoles, fitter, site_limits())
    check_inside(dipoles, fitter, site_limits())


def _check_coverage(fitter: DipoleFitter) -> None:
    centres = fitter.sensors.coils.centres
    apart = np.linalg.norm(
        centres[fitter.sensors.of_kind(*MEG), None] - centres[fitter.rows], axis=2
    )
    if apart.min(axis=1).max() > _SENSOR_REACH:
        warn(
            "The selected channels cover only part of the head, so a mirror focus elsewhere "
            "would be missed. Select all channels to look for one."
        )


@step("Fit spikes", menu="Clinic", label=lambda dipoles: f"Spike dipoles: {len(dipoles)}")
def fit_spikes(
    recording: Recording,
    spikes: SpikeList,
    phase: SpikePhase = "peak",
    channels: Selection = (),
    *,
    noise: SpikeNoise,
    quiet: QuietSpan = None,
    lowpass: Lowpass = _LOWPASS,
    baseline: SpikeBaseline = _BASELINE,
    conductor: HeadOptions,
    bad: BadChannels = (),
) -> Dipoles:
    """Fit one dipole to each accepted spike, at its peak or on its rising phase."""
    marks, windows = _accepted(recording, spikes), _windows(recording, bad, lowpass, baseline)
    model = conductor.head_model(windows.recording.sensors)
    windows, fitter_of, faulty = _mended(
        windows, marks, noise.find_bad, lambda w: _fitters(w, spikes, channels, noise, quiet, model)
    )
    fitter = fitter_of(1)
    with stage(0.2, 0.95):
        dipoles = fit_each(windows, fitter, marks, phase)
    with stage(0.95, 1):
        _check(windows, marks, fitter, dipoles)
    where = "on the rising phase" if phase == "rising" else "at the peak"
    left_out = [f"Left out as bad: {', '.join(faulty)}"] if faulty else []
    return replace(dipoles, comments=(f"Spikes fitted {where}", *left_out))


@step("Cluster spikes", menu="Clinic", label=lambda findings: f"Spike clusters: {len(findings)}")
def cluster_spikes(
    recording: Recording,
    spikes: SpikeList,
    phase: SpikePhase = "peak",
    distance: Annotated[
        float,
        Param("Dipoles further apart than this, on average, are not one focus.", "mm", minimum=1),
    ] = 20,
    similarity: Annotated[
        float, Param("Nor are those whose fields correlate less.", "%", minimum=0, maximum=99.9)
    ] = 80,
    min_spikes: Annotated[
        int, Param("The fewest spikes that make a cluster.", label="Fewest spikes", minimum=1)
    ] = 3,
    max_lag: Annotated[
        float,
        Param("Look for other foci this far around each peak.", "ms", "Longest lag", 20, 200),
    ] = 60,
    channels: Selection = (),
    *,
    noise: SpikeNoise,
    quiet: QuietSpan = None,
    lowpass: Lowpass = _LOWPASS,
    baseline: SpikeBaseline = _BASELINE,
    conductor: HeadOptions,
    bad: BadChannels = (),
) -> Findings:
    """Group the accepted spikes by field pattern and position, and find which focus leads.

    Each cluster has its count, aligned average, centre, spread, consistency of orientation, and
    lead or lag. A mirror focus that fires within the same spikes is a cluster of its own.
    """
    marks, windows = _accepted(recording, spikes), _windows(recording, bad, lowpass, baseline)
    model = conductor.head_model(windows.recording.sensors)
    windows, fitter_of, faulty = _mended(
        windows, marks, noise.find_bad, lambda w: _fitters(w, spikes, channels, noise, quiet, model)
    )
    likeness = Likeness(distance / 1e3, similarity / 100)
    with stage(0.2, 0.95):
        found = find_clusters(
            windows,
            fitter_of,
            marks,
            phase,
            likeness,
            min_spikes,
            max_lag / 1e3,
            noise.noise == "auto",
        )
    with stage(0.95, 1):
        _check(windows, marks, fitter_of(1), found.dipoles)
    _check_coverage(fitter_of(1))
    left_out = {"Left out as bad": ", ".join(faulty)} if faulty else {}
    return replace(found, summary=found.summary | left_out)
