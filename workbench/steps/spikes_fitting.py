"""Fitting dipoles to accepted spikes, and clustering them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Array, Covariance, Dipoles, Evoked, Findings, Recording, Spikes
from workbench.core.data.kinds import MEG
from workbench.core.data.selection import select
from workbench.core.data.spikes import ACCEPTED, REJECTED
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.forward.head_model import HeadModel
from workbench.core.forward.placed_head import PlacedHead
from workbench.core.inverse.dipole_fit import DipoleFitter
from workbench.core.inverse.fit_checks import (
    broken_channels,
    check_data,
    check_dipoles,
    check_inside,
)
from workbench.core.inverse.spike_clusters import find_clusters
from workbench.core.inverse.spike_fit import Phase, fit_each
from workbench.core.inverse.spike_foci import Likeness
from workbench.core.inverse.spike_windows import Windows, background
from workbench.core.signal.noise import fixed_noise
from workbench.steps.adjustments import filter_recording
from workbench.steps.common import (
    FROM_TO,
    BadChannels,
    Lowpass,
    Selection,
    Span,
    seconds,
    split_names,
)
from workbench.steps.fit_setup import site_limits
from workbench.steps.head import BemSurfaces, Head, SphereOrigin, Trans, head_model_of
from workbench.study.parameter import Param
from workbench.study.step import step

SpikeList = Annotated[Spikes, Param("Only those that were accepted are used.")]
SpikePhase = Annotated[
    Phase, Param("Fit at the peak, or where the spike has risen to half of its height.")
]
SpikeNoise = Annotated[
    Literal["quiet", "fixed"] | Covariance,
    Param("The covariance of the quiet span; 5 fT/cm and 20 fT; or a covariance."),
]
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
_SENSOR_REACH = 0.08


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
    noise: str | Covariance,
    quiet: Span | None,
    model: HeadModel,
) -> Callable[[int], DipoleFitter]:
    """The fitter for an average of so many spikes."""
    recording = windows.recording
    sensors = recording.sensors.after_projection()
    rows = select(sensors, split_names(channels))
    if quiet and noise != "quiet":
        raise InputError("A quiet span serves only the noise 'quiet'. Leave one of them out.")
    if isinstance(noise, Covariance):
        covariance = noise
    elif noise == "fixed":
        covariance = fixed_noise(sensors)
    else:
        with stage(0, 0.2):
            suspect = _marks(recording, spikes, spikes.verdicts != REJECTED)
            covariance = background(recording, suspect, seconds(quiet) if quiet else None)
    return cache(lambda count: DipoleFitter(sensors, rows, model.conductor, covariance, count))


def _check(
    windows: Windows, marks: Array, fitter: DipoleFitter, dipoles: Dipoles, model: HeadModel
) -> None:
    """A channel is broken if it looks so before the first, the middle and the last spike."""
    sfreq, spots = windows.recording.sfreq, marks[[0, len(marks) // 2, -1]]
    lead_ins = [
        Evoked("", fitter.sensors, data[:, : windows.samples(0.5)], sfreq, 0, 1)
        for data in windows.around(spots, windows.samples(0.6), 0)
    ]
    first, *later = map(broken_channels, lead_ins)
    broken = {row: why for row, why in first.items() if all(row in each for each in later)}
    check_data(lead_ins[0], fitter.rows, broken)
    placed = model.anatomy and model.head_to_mri and PlacedHead(model.anatomy, model.head_to_mri)
    check_dipoles(dipoles, fitter, site_limits())
    check_inside(dipoles, fitter, placed or None, site_limits())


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
    noise: SpikeNoise = "quiet",
    quiet: QuietSpan = None,
    lowpass: Lowpass = _LOWPASS,
    baseline: SpikeBaseline = _BASELINE,
    sphere: SphereOrigin = None,
    bad: BadChannels = (),
    head: Head = None,
    bem: BemSurfaces = None,
    trans: Trans = None,
) -> Dipoles:
    """Fit one dipole to each accepted spike, at its peak or on its rising phase."""
    marks, windows = _accepted(recording, spikes), _windows(recording, bad, lowpass, baseline)
    model = head_model_of(windows.recording.sensors, sphere, bem, trans, head)
    fitter = _fitters(windows, spikes, channels, noise, quiet, model)(1)
    with stage(0.2, 0.95):
        dipoles = fit_each(windows, fitter, marks, phase)
    with stage(0.95, 1):
        _check(windows, marks, fitter, dipoles, model)
    where = "on the rising phase" if phase == "rising" else "at the peak"
    return replace(dipoles, comments=(f"Spikes fitted {where}",))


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
    noise: SpikeNoise = "quiet",
    quiet: QuietSpan = None,
    lowpass: Lowpass = _LOWPASS,
    baseline: SpikeBaseline = _BASELINE,
    sphere: SphereOrigin = None,
    bad: BadChannels = (),
    head: Head = None,
    bem: BemSurfaces = None,
    trans: Trans = None,
) -> Findings:
    """Group the accepted spikes by field pattern and position, and find which focus leads.

    Each cluster has its count, aligned average, centre, spread, consistency of orientation, and
    lead or lag. A mirror focus that fires within the same spikes is a cluster of its own.
    """
    marks, windows = _accepted(recording, spikes), _windows(recording, bad, lowpass, baseline)
    model = head_model_of(windows.recording.sensors, sphere, bem, trans, head)
    fitter_of = _fitters(windows, spikes, channels, noise, quiet, model)
    likeness = Likeness(distance / 1e3, similarity / 100)
    with stage(0.2, 0.95):
        found = find_clusters(windows, fitter_of, marks, phase, likeness, min_spikes, max_lag / 1e3)
    with stage(0.95, 1):
        _check(windows, marks, fitter_of(1), found.dipoles, model)
    _check_coverage(fitter_of(1))
    return found
