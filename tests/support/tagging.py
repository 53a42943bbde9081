"""A simulated experiment with two tagged cortical sources. Fields come from mne's forward model."""

from functools import cache

import mne
import numpy as np

from tests.support import imaging, simulate
from tests.support.cortical_rhythms import visible_row

SFREQ, TAGS, PHASES, LAG = 200.0, (12.0, 15.0), (0.7, -2.0), 0.4
NAM, SWING = (30.0, 20.0), 0.3
EVENTS = ["Vase=1", "Faces=2"]


def sources():
    """The first tag's source is on the left, and the second's on the right."""
    forward = imaging.template_forward()
    return [visible_row(forward, [x, -80, 15]) for x in (-30, 30)]


def patterns():
    """(tags, channels), at the mean strength."""
    return imaging.template_forward().normal_gain()[sources()] * np.array(NAM)[:, None] * 1e-9


@cache
def raw(swing=SWING, seconds=100, seed=0, strength=1.0):
    """Code 1 reports that the first tag rose and the second fell by `swing`, `LAG` s earlier."""
    times = np.arange(round(seconds * SFREQ)) / SFREQ
    flips = np.cumsum(np.random.default_rng(seed).uniform(3.5, 5.5, seconds))
    flips = flips[flips < seconds - 3]
    state = np.where(np.searchsorted(flips, times) % 2, swing, -swing)
    waves = np.cos(2 * np.pi * np.outer(TAGS, times) + np.array(PHASES)[:, None])
    samples = strength * patterns().T @ (waves * [1 + state, 1 - state])
    samples += imaging.noise(len(times), seed)
    trigger = np.zeros(len(times))
    for number, flip in enumerate(flips):
        trigger[round((flip + LAG) * SFREQ) :][:5] = 1 + number % 2
    info = simulate.helmet_info(SFREQ, STI101="stim")
    return mne.io.RawArray(np.vstack([samples, trigger]), info, first_samp=777, verbose="error")


@cache
def recording(**options):
    return simulate.recording_of(raw(**options))
