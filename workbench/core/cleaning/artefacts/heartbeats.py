"""Heartbeats, as the peaks of the QRS complexes."""

import numpy as np

from workbench.core.cleaning.artefacts.traces import (
    Artefact,
    Detection,
    detect,
    filtered,
    pass_band,
    spread_of,
)
from workbench.core.data import Array, Recording

HEART_BAND = (5.0, 35.0)
_WINDOW = 2.0  # Holds a beat at any pulse above 30 a minute.
_NEIGHBOURS = 5
_REFRACTORY = 0.27
_ABOVE_NOISE = 3.8
_OF_TYPICAL = 0.5
_FEWEST, _FEWEST_IRREGULAR = 3, 12
_PAUSE = 1.65


def detect_heartbeats(recording: Recording, channel: str | None = None) -> Detection:
    """From `channel` (or "MEG" or "EEG"); by default from the ECG, then the MEG, then the EEG.

    The recording's filter is not used. Bad spans and skips hold no beats.
    """
    return detect(recording, _HEART, channel)


def _shape(raw: Array, sfreq: float) -> Array:
    return filtered(raw, pass_band(*HEART_BAND, sfreq), sfreq)


def _peaks(trace: Array, sfreq: float, least: float) -> Array:
    """The threshold follows the beats' height, and is infinite where none stand out."""
    from scipy.ndimage import median_filter
    from scipy.signal import find_peaks

    saved = np.flatnonzero(np.isfinite(trace))
    count = int(len(saved) / (_WINDOW * sfreq))
    if not count:
        return saved[:0]
    windows = trace[saved[: len(saved) // count * count]].reshape(count, -1)
    heights, noise = (
        median_filter(each, _NEIGHBOURS, mode="mirror")
        for each in (windows.max(axis=1), spread_of(windows))
    )
    beating = heights > np.maximum(_ABOVE_NOISE * noise, least)
    if beating.sum() < min(count, _NEIGHBOURS) or beating.mean() < 0.2:
        return saved[:0]
    limits = np.where(beating, _OF_TYPICAL * heights, np.inf)
    threshold = np.full(len(trace), np.inf)
    threshold[saved] = limits[np.minimum(np.arange(len(saved)) // windows.shape[1], count - 1)]
    peaks = find_peaks(np.nan_to_num(trace), threshold, distance=max(_REFRACTORY * sfreq, 1))[0]
    peaks = _without_extras(peaks[np.isfinite(trace[peaks - 1] + trace[peaks + 1])], trace)
    if len(peaks) < _FEWEST or np.median(trace[peaks]) < _ABOVE_NOISE * np.median(noise[beating]):
        return peaks[:0]
    return peaks


def _without_extras(peaks: Array, trace: Array) -> Array:
    """Drop T waves and noise: low peaks between two beats that are one usual interval apart."""
    if len(peaks) < _FEWEST:
        return peaks
    heights = trace[peaks]
    low = heights[1:-1] < 0.8 * np.minimum(heights[:-2], heights[2:])
    needless = peaks[2:] - peaks[:-2] < 1.3 * np.percentile(np.diff(peaks), 75)
    return np.delete(peaks, 1 + np.flatnonzero(low & needless))


def _is_a_pulse(samples: Array) -> bool:
    """Regular, or else without pauses: fibrillation and ectopic beats have none, spikes have."""
    intervals = np.diff(samples)
    if np.mean(np.abs(np.log(intervals[1:] / intervals[:-1])) < 0.25) > 0.6:
        return True
    usual = (
        np.median(intervals[1:] + intervals[:-1]) / 2
    )  # An early beat is followed by a late one.
    return len(samples) >= _FEWEST_IRREGULAR and np.percentile(intervals, 90) < _PAUSE * usual


_HEART = Artefact("ecg", "heart", HEART_BAND, 10e-6, _shape, _peaks, _is_a_pulse)
