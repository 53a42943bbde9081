"""The accepted spikes of a recording, with the noise and the sound channels to fit them by."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from workbench.core.clinical.spikes.clusters import find_clusters
from workbench.core.clinical.spikes.fit import Phase, fit_each
from workbench.core.clinical.spikes.foci import Likeness
from workbench.core.clinical.spikes.review import SAME_SPIKE
from workbench.core.data import Array, Dipoles, Evoked, Findings, Recording, Spikes
from workbench.core.data.kinds import MEG
from workbench.core.data.modalities import is_eeg, modality_of
from workbench.core.data.spikes import ACCEPTED, REJECTED
from workbench.core.dipoles.background import noise_of_pieces
from workbench.core.dipoles.checks import (
    Limits,
    check_data,
    check_dipoles,
    check_inside,
    lone_channels,
)
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.noise import NoiseChoice
from workbench.core.dipoles.uncertainty.electric import with_misfit
from workbench.core.errors import InputError
from workbench.core.feedback import aside, stage, warn
from workbench.core.forward.heads.model import HeadModel
from workbench.core.noise.broken_channels import broken_channels, say_left_out
from workbench.core.signal.event_windows import Windows, background, quiet_pieces

_SENSOR_REACH, _MOST_ROUNDS = 0.08, 3


class SpikeSetup:
    """Fits the accepted `spikes` in the `windows` of their recording, on the channels `rows`.

    The `noise` "auto" is measured between the spikes, or in the span `quiet` (s), with its slow
    part, and "quiet" without that. If it says `find_bad`, the channels that are broken throughout
    or at any of the spikes are left out.
    """

    def __init__(
        self,
        windows: Windows,
        spikes: Spikes,
        rows: Array,
        head: HeadModel,
        noise: NoiseChoice,
        quiet: tuple[float, float] | None,
        limits: Limits,
    ) -> None:
        if quiet and noise.noise not in ("auto", "quiet"):
            raise InputError(
                "A quiet span serves only the noise 'auto' or 'quiet'. Leave one of them out."
            )
        self._windows, self._spikes, self._rows, self._head = windows, spikes, rows, head
        self._noise, self._quiet, self._limits = noise, quiet, limits
        self._marks = accepted_marks(windows.recording, spikes)
        self._left_out: tuple[str, ...] = ()
        if noise.find_bad:
            self._leave_out_broken()
        else:
            self._fitter_of = self._fitters()

    def dipoles(self, phase: Phase) -> Dipoles:
        """Return one dipole for each spike, and warn of the reasons to doubt them."""
        with stage(0.2, 0.95):
            dipoles = fit_each(self._windows, self._fitter_of(1), self._marks, phase)
        self._check(dipoles)
        where = "on the rising phase" if phase == "rising" else "at the peak"
        left_out = [f"Left out as bad: {', '.join(self._left_out)}"] if self._left_out else []
        return replace(dipoles, comments=(f"Spikes fitted {where}", *left_out))

    def clusters(self, phase: Phase, likeness: Likeness, fewest: int, max_lag: float) -> Findings:
        """Return the clusters of `fewest` spikes or more, sought `max_lag` (s) around each peak."""
        with stage(0.2, 0.95):
            found = find_clusters(
                self._windows,
                self._fitter_of,
                self._marks,
                phase,
                likeness,
                fewest,
                max_lag,
                self._noise.noise == "auto",
            )
        self._check(found.dipoles)
        _check_coverage(self._fitter_of(1))
        left_out = {"Left out as bad": ", ".join(self._left_out)} if self._left_out else {}
        return replace(found, summary=found.summary | left_out)

    def _fitters(self) -> Callable[[int], DipoleFitter]:
        """The fitter for an average of so many spikes."""
        recording, rows, head = self._windows.recording, self._rows, self._head
        sensors = recording.sensors.after_projection()
        modality, balances = modality_of(sensors, rows), self._noise.noise == "auto"
        if self._noise.noise not in ("auto", "quiet"):
            covariance, title = self._noise.given(sensors, rows)
        else:
            suspect = _marks(recording, self._spikes, self._spikes.verdicts != REJECTED)
            found, title = None, "Quiet spans between the spikes"
            with stage(0, 0.2):
                if self._noise.noise == "auto":
                    pieces = quiet_pieces(recording, suspect, self._quiet)
                    found = noise_of_pieces(sensors, pieces, True, modality)
                covariance = found or background(recording, suspect, self._quiet, modality)
            if balances:
                nothing = Evoked("", sensors, np.empty((len(sensors), 0)), 1.0, 0.0, 1)
                covariance = with_misfit(covariance, nothing, rows, head)
        return cache(
            lambda count: DipoleFitter(
                sensors, rows, head, covariance, count, noise_title=title, balances=balances
            )
        )

    def _leave_out_broken(self) -> None:
        windows, marks = self._windows, self._marks
        sensors, near = windows.recording.sensors, max(windows.samples(SAME_SPIKE), 1)
        with aside():
            broken = _lead_ins(windows, marks, self._rows)[1]
            samples = np.nan_to_num(np.hstack(list(windows.around(marks, near, near, near))))
        self._mark_bad(broken)
        for _ in range(_MOST_ROUNDS):
            if not (lone := lone_channels(self._fitter_of(1), samples)):
                break
            times = np.repeat(marks, 3) / windows.recording.sfreq
            broken |= {row: f"alone at {times[at]:.3f} s" for row, at in lone.items()}
            with aside():
                self._mark_bad(lone)
        say_left_out(sensors, broken)
        self._left_out = sensors.names_of(broken)

    def _mark_bad(self, rows: Iterable[int]) -> None:
        recording = self._windows.recording
        marked = recording.sensors.with_bads(recording.sensors.names_of(rows))
        self._windows = replace(self._windows, recording=replace(recording, sensors=marked))
        self._fitter_of = self._fitters()

    def _check(self, dipoles: Dipoles) -> None:
        fitter = self._fitter_of(1)
        with stage(0.95, 1):
            before, broken = _lead_ins(self._windows, self._marks, self._rows)
            check_data(before, fitter.rows, broken)
            check_dipoles(dipoles, fitter, self._limits)
            check_inside(dipoles, fitter, self._limits)


def _marks(recording: Recording, spikes: Spikes, chosen: Array) -> Array:
    samples = np.rint(spikes.onsets[chosen] * recording.sfreq).astype(int)
    if ((samples < 0) | (samples >= recording.n_samples)).any():
        raise InputError(
            f"Some spikes lie outside this recording of {recording.duration:g} s. Give the "
            "recording in which they were marked."
        )
    return np.unique(samples)


def accepted_marks(recording: Recording, spikes: Spikes) -> Array:
    """Return the samples of the accepted spikes, or raise an error if there are none."""
    if not (spikes.verdicts == ACCEPTED).any():
        raise InputError(
            "No spike has been accepted. Accept some in Browse, or with review-spikes."
        )
    return _marks(recording, spikes, spikes.verdicts == ACCEPTED)


def _lead_ins(windows: Windows, marks: Array, rows: Array) -> tuple[Evoked, dict[int, str]]:
    """The data before the first spike, and the channels that look broken there, before the middle
    one and before the last."""
    recording, spots = windows.recording, marks[[0, len(marks) // 2, -1]]
    lead_ins = [
        Evoked("", recording.sensors, data[:, : windows.samples(0.5)], recording.sfreq, 0, 1)
        for data in windows.around(spots, windows.samples(0.6), 0)
    ]
    first, *later = (broken_channels(each, rows) for each in lead_ins)
    return lead_ins[0], {row: why for row, why in first.items() if all(row in e for e in later)}


def _check_coverage(fitter: DipoleFitter) -> None:
    if is_eeg(fitter.sensors, fitter.rows).any():
        return
    centres = fitter.sensors.coils.centres
    apart = np.linalg.norm(
        centres[fitter.sensors.of_kind(*MEG), None] - centres[fitter.rows], axis=2
    )
    if apart.min(axis=1).max() > _SENSOR_REACH:
        warn(
            "The selected channels cover only part of the head, so a mirror focus elsewhere "
            "would be missed. Select all channels to look for one."
        )
