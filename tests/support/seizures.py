"""Simulated seizures that spread, in the simulated runs of a real head."""

from typing import NamedTuple

import numpy as np

from tests.support import simulate
from tests.support.spikes import simulated_spikes
from tests.support.spiking_runs import EEG, simulated_run
from tests.truth.heads import true_head

IN_A_SPHERE = np.array([[-0.055, 0.015, 0.05], [-0.03, -0.025, 0.085]])
"""The onset and the spread of `sphere_seizure`, in the head frame."""


class Course(NamedTuple):
    """A rhythm begins at `frequency` (Hz) and slows. It has a share of `sharpness` in harmonics,
    and grows to `strength` (Am) within a second. After `delay` (s) it spreads to a second place,
    where it is `spread` times as strong."""

    frequency: float = 8.0
    strength: float = 40e-9
    delay: float = 2.5
    spread: float = 4.0
    sharpness: float = 0.3


USUAL = Course(7, 60e-9)


def onset_and_spread(data, name, seed):
    """Two places (2, 3) that lie 35 to 60 mm apart."""
    first, *others = true_head(data, name).sources(40, seed, (0.008, 0.028))[0]
    apart = np.linalg.norm(others - first, axis=1)
    return np.array([first, others[np.abs(apart - 0.045).argmin()]])


def rhythm(lags, course, random):
    """The current (n,) at `lags` (s) from its onset, which lasts 15 s and is 1 at its peaks."""
    wander = np.convolve(random.standard_normal(len(lags)), np.hanning(len(lags) // 100), "same")
    hertz = course.frequency * (1 - 0.02 * lags.clip(0, 15)) * (1 + 0.04 * wander / wander.std())
    phase = 2 * np.pi * np.cumsum(hertz) * (lags[1] - lags[0])
    wave = sum(course.sharpness**k * np.cos((k + 1) * phase) for k in range(3))
    return wave / wave.max() * (0.4 + 0.6 * lags).clip(0, 1) * (lags >= 0) * (lags < 15)


def _currents(lags, course, random):
    """Those (2, n) of the onset and of the spread, in Am."""
    later = course.spread * rhythm(lags - course.delay, course, random)
    return course.strength * np.array([rhythm(lags, course, random), later])


def sphere_seizure(course=USUAL, onset=18.0, seconds=28.0, seed=0):
    """A short run of MEG with a seizure at `onset` (s), which needs no test data."""
    raw = simulated_spikes(seconds, 0, sfreq=200.0, seed=seed, jumps=0).raw
    fields = simulate.fields(
        simulate.helmet_info(), IN_A_SPHERE, np.array([[0, 0, 1], [0, 0.9, 0.44]])
    )
    added = fields @ _currents(raw.times - onset, course, np.random.default_rng([seed, 11]))
    return raw.apply_function(lambda samples: samples + added, range(306), channel_wise=False)


def seizure_raw(data, seat, course, onset=32.0, seconds=50.0, seed=0, **options):
    """A run whose first focus seizes at `onset` (s), and whose second takes over."""
    raw = simulated_run(data, seat, [], seconds=seconds, seed=seed, **options).raw
    random, lags = np.random.default_rng([seed, 11]), raw.times - onset
    fields = seat.fields.copy()
    fields[:, EEG] -= fields[:, EEG][:, :1].copy()
    added = fields[:2].T @ _currents(lags, course, random)
    return raw.apply_function(lambda samples: samples + added, range(366), channel_wise=False)
