"""Marking spikes, and what a person decides about them. Times are in seconds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Recording, Spikes
from workbench.core.data.kinds import BRAIN
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn

SAME_SPIKE = 0.015
"""Marks that are no further apart than this (s) mean one spike."""

_SNAP, _CONTEXT, _SMOOTHING = 0.03, 0.25, 0.008


def no_spikes(recording: Recording) -> Spikes:
    return Spikes(
        np.zeros(0, int), np.zeros(0), np.zeros(0, int), recording.sfreq, recording.n_samples
    )


def row_at(spikes: Spikes, time: float) -> int | None:
    """The spike that a mark at `time` means, if there is one."""
    if not len(spikes):
        return None
    apart = np.abs(spikes.onsets - time)
    return int(apart.argmin()) if apart.min() <= max(SAME_SPIKE, 0.5 / spikes.sfreq) else None


def with_marks(spikes: Spikes, times: Sequence[float]) -> Spikes:
    """Add a candidate at each of the `times` that has none yet."""
    for time in times:
        sample = round(time * spikes.sfreq)
        if not 0 <= sample < spikes.n_samples:
            raise InputError(
                f"The time {time * 1e3:g} ms is outside the recording, which runs from 0 to "
                f"{(spikes.n_samples - 1) / spikes.sfreq * 1e3:.1f} ms."
            )
        if row_at(spikes, time) is None:
            new = np.array([sample]), np.array([np.nan]), np.array([CANDIDATE])
            spikes = Spikes.pooled([spikes, Spikes(*new, spikes.sfreq, spikes.n_samples)])
            spikes = spikes.in_order()
    return spikes


def rows_at(spikes: Spikes, times: Sequence[float]) -> list[int]:
    return [row for time in times if (row := row_at(spikes, time)) is not None]


def judged(spikes: Spikes, rows: Array | list[int], verdict: int) -> Spikes:
    verdicts = spikes.verdicts.copy()
    verdicts[rows] = verdict
    return replace(spikes, verdicts=verdicts)


def peak_near(recording: Recording, time: float) -> float:
    """Where the channels stand out most within 30 ms of `time`: a click is rarely on the peak."""
    sfreq, rows = recording.sfreq, recording.sensors.of_kind(*BRAIN)
    sample = min(max(round(time * sfreq), 0), recording.n_samples - 1)
    if not len(rows):
        return sample / sfreq
    start = max(sample - round(_CONTEXT * sfreq), 0)
    data = recording.read(
        start, min(sample + round(_CONTEXT * sfreq) + 1, recording.n_samples), rows
    )
    data = np.nan_to_num(data - np.median(data, axis=1, keepdims=True))
    usual = np.median(np.abs(data), axis=1, keepdims=True)
    power = ((data / np.where(usual > 0, usual, np.inf)) ** 2).sum(axis=0)
    taper = np.hanning(2 * round(_SMOOTHING * sfreq / 2) + 3)
    power = np.convolve(power, taper)[len(taper) // 2 :][: len(power)]
    near = np.flatnonzero(np.abs(np.arange(len(power)) + start - sample) <= _SNAP * sfreq)
    return (start + int(near[power[near].argmax()]) if power[near].any() else sample) / sfreq


def reviewed(
    spikes: Spikes,
    add: Sequence[float],
    accept: Sequence[float],
    reject: Sequence[float],
    undecide: Sequence[float],
    accept_above: float | None,
) -> Spikes:
    """Return the spikes with those at the times `add`, and with the verdicts at the other times.

    Before those verdicts, the candidates that score `accept_above` or more are accepted.
    """
    spikes = with_marks(spikes, add)
    if new := [f"{t * 1e3:g} ms" for t in accept if row_at(spikes, t) is None]:
        spikes = with_marks(spikes, accept)
        warn(f"Accepted although the list had no candidate there: {listing(new)}.")
    if idle := [f"{t * 1e3:g} ms" for t in reject if row_at(spikes, t) is None]:
        warn(f"There is no candidate to reject at {listing(idle)}.")
    if accept_above is not None:
        high = (spikes.scores >= accept_above) & (spikes.verdicts == CANDIDATE)
        spikes = judged(spikes, high, ACCEPTED)
        if high.any():
            warn(f"Candidates scoring {accept_above:g} or more were accepted by that rule alone.")
    for times, verdict in [(accept, ACCEPTED), (reject, REJECTED), (undecide, CANDIDATE)]:
        spikes = judged(spikes, rows_at(spikes, times), verdict)
    return spikes
