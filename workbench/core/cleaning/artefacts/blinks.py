"""Blinks, as one-sided deflections of a few tenths of a second."""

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
from workbench.core.filters.fir import true_runs

BLINK_BAND = (1.0, 10.0)
_LEVEL_SPAN = 1.5
_LEVEL_RATE = 40.0
_ABOVE_NOISE = 6.0
_OF_TYPICAL = 0.3
_RISE = 0.2
_SHORTEST_GAP = 0.25
_WIDTHS = (0.075, 0.6)  # At half height. A click, once filtered, is narrower.


def detect_blinks(recording: Recording, channel: str | None = None) -> Detection:
    """From `channel` (or "MEG" or "EEG"); by default from the EOG, then the MEG, then the EEG.

    The recording's filter is not used. Bad spans and skips hold no blinks.
    """
    return detect(recording, _EYES, channel)


def _shape(raw: Array, sfreq: float) -> Array:
    """A running median takes out drift and the steps of saccades; a high-pass would ring."""
    from scipy.ndimage import median_filter

    trace = filtered(raw, pass_band(None, BLINK_BAND[1], sfreq), sfreq)
    thinning = max(int(sfreq / _LEVEL_RATE), 1)
    size = round(_LEVEL_SPAN * sfreq / thinning) | 1
    for start, stop in true_runs(np.isfinite(trace)):
        level = median_filter(trace[start:stop:thinning], size, mode="mirror")
        at = np.arange(stop - start)
        trace[start:stop] -= np.interp(at, at[::thinning], level)
    return trace


def _peaks(trace: Array, sfreq: float, least: float) -> Array:
    from scipy.signal import find_peaks

    saved = np.isfinite(trace)
    trace, lag = np.nan_to_num(trace), max(round(_RISE * sfreq), 1)
    live = trace != 0
    changes = (trace[lag:] - trace[:-lag])[live[lag:] & live[:-lag]]
    if not len(changes):
        return np.zeros(0, int)
    # A running median follows wandering so closely that what it leaves understates the noise.
    noise = max(float(spread_of(trace[live])), float(spread_of(changes)) / 2**0.5)
    limit = max(_ABOVE_NOISE * noise, least)
    peaks, found = find_peaks(
        trace,
        limit,
        distance=max(_SHORTEST_GAP * sfreq, 1),
        prominence=limit / 2,
        wlen=max(round(_LEVEL_SPAN * sfreq), 3),
        width=tuple(width * sfreq for width in _WIDTHS),
    )
    # A burst of a rhythm swings as far the other way.
    reach = round(_SHORTEST_GAP * sfreq)
    troughs = np.array([trace[max(at - reach, 0) : at + reach].min() for at in peaks])
    whole = saved[np.floor(found["left_ips"]).astype(int)]
    whole &= saved[np.ceil(found["right_ips"]).astype(int)]
    peaks = peaks[whole & (troughs > -0.6 * trace[peaks])]
    if not len(peaks):
        return peaks
    return peaks[trace[peaks] > _OF_TYPICAL * np.percentile(trace[peaks], 75, method="lower")]


_EYES = Artefact("eog", "eyes", BLINK_BAND, 50e-6, _shape, _peaks)
