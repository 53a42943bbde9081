"""Filtering averages, so that their noise stays that of their samples."""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.data import Array, Averages, Evoked, Recording
from workbench.core.data.kinds import ANALOG
from workbench.core.data.recording import filtered
from workbench.core.feedback import collecting_warnings, stage, warn
from workbench.core.filters.fir import Filter, band_through
from workbench.core.signal.averaging.rejection import Rejection
from workbench.core.signal.averaging.trials import Condition, average

_ENDS = 0.1
"""The share of an average whose mean stands for the slow level beyond its end."""


def filtered_averages(averages: Averages, edges: Filter) -> Averages:
    """Return the averages through a filter, each with its baseline removed again.

    Those that know their trials are averaged anew from the filtered recording, so their ends and
    their noise are exact. Others lose the noise and the standard error of the wider band, and
    later steps measure the noise in their filtered baseline.
    """
    edges.check(averages.conditions[0].sfreq)
    by_recording: dict[Recording, list[Evoked]] = {}
    for each in averages.conditions:
        if each.epochs:
            by_recording.setdefault(each.epochs.recording, []).append(each)
    done: dict[Evoked, Evoked] = {}
    for number, (recording, group) in enumerate(by_recording.items()):
        with stage(number / len(by_recording), (number + 1) / len(by_recording)):
            done |= zip(group, _from_trials(recording, group, edges), strict=True)
    if alone := [each for each in averages.conditions if each not in done]:
        tell_if_short(edges, alone[0].sfreq, len(alone[0].times), "average")
    return Averages(tuple(done.get(each) or _alone(each, edges) for each in averages.conditions))


def tell_if_short(edges: Filter, sfreq: float, length: int, what: str) -> None:
    """Warn of a high-pass that would need more than the `length` samples of an average or trial."""
    if (needed := len(edges.parts(sfreq)[1])) > length:
        warn(
            f"A high-pass of {edges.highpass:g} Hz takes in {needed / sfreq:.2g} s, and the {what} "
            f"has {length / sfreq:.2g} s. Slow waves are distorted: rather filter the recording."
        )


def _from_trials(recording: Recording, group: list[Evoked], edges: Filter) -> list[Evoked]:
    def means(source: Recording, with_baseline: bool) -> tuple[Evoked, ...]:
        conditions = [
            Condition(
                each.name,
                each.epochs.onsets[each.epochs.accepted],
                (each.epochs.start, float(each.epochs.times[-1])),
                each.baseline if with_baseline else None,
            )
            for each in group
            if each.epochs
        ]
        return average(source, conditions, Rejection(bad_spans=False)).conditions

    narrower = filtered(recording, edges)
    with stage(0, 0.3), collecting_warnings():
        plain = means(recording, False)
    with stage(0.3, 1):
        fresh = means(narrower, True)
    found = []
    for old, before, new in zip(group, plain, fresh, strict=True):
        assert old.epochs
        # What a later step did to the average alone must not be lost.
        since = replace(old, data=old.data - before.with_sensors(old.sensors).data)
        result = _alone(since, edges)
        found.append(
            replace(
                result,
                data=result.data + new.with_sensors(old.sensors).data,
                standard_error=new.standard_error,
                plus_minus=new.plus_minus,
                epochs=replace(old.epochs, recording=narrower),
                noise=new.noise,
            )
        )
    return found


def _alone(evoked: Evoked, edges: Filter) -> Evoked:
    rows = evoked.sensors.of_kind(*ANALOG, with_bads=True)

    def passed(data: Array) -> Array:
        data = data.copy()
        data[rows] = _passed(data[rows], edges, evoked.sfreq)
        return data

    band = band_through(evoked.sensors.band, edges, evoked.sfreq)
    result = replace(
        evoked,
        sensors=replace(evoked.sensors, band=band),
        data=passed(evoked.data),
        standard_error=None,
        plus_minus=None if evoked.plus_minus is None else passed(evoked.plus_minus),
        epochs=None,
        noise=None,
    )
    return result.with_baseline(evoked.baseline) if evoked.baseline else result


def _passed(data: Array, edges: Filter, sfreq: float) -> Array:
    """Beyond its ends a signal holds its last value, as in mne, or for a high-pass its last level.

    One noisy sample would otherwise count for seconds.
    """
    low, slow, notches = edges.parts(sfreq)
    length = data.shape[1]
    if len(notches) > length:
        data = _without_lines(data, np.array(edges.notches) / sfreq)
    elif edges.notches:
        data = _convolved(data, notches, 1)
    held = 1 if len(slow) <= length else max(round(_ENDS * length), 1)
    return _convolved(data, low, 1) - (_convolved(data, slow, held) if edges.highpass else 0)


def _convolved(data: Array, taps: Array, held: int) -> Array:
    """Taps beyond the data meet only the means of their `held` first and last samples."""
    half = min(len(taps) // 2, data.shape[1])
    if cut := len(taps) // 2 - half:
        tail, taps = taps[:cut].sum(), taps[cut:-cut].copy()
        taps[[0, -1]] += tail
    padded = np.pad(data, ((0, 0), (half, half)), "mean", stat_length=held)
    return np.asarray(scipy.signal.fftconvolve(padded, taps[None], "valid", axes=1))


def _without_lines(data: Array, cycles: Array) -> Array:
    """Subtract the best sinusoids of these `cycles` a sample: too few samples for a notch."""
    length = data.shape[1]
    phases = 2 * np.pi * np.unique(cycles)[:, None] * np.arange(length)
    waves = np.vstack([np.cos(phases), np.sin(phases)])
    # The taper and the trend keep slow responses out of the fit.
    taper = np.sqrt(np.hanning(length + 2)[1:-1])
    design = np.vstack([waves, np.ones(length), np.linspace(-1, 1, length)]) * taper
    return data - (data * taper) @ np.linalg.pinv(design)[:, : len(waves)] @ waves
