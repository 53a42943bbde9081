"""Simulated mapping sessions over a brain's background. Fields come from mne's forward model."""

from functools import cache

import mne
import numpy as np

from tests.support import oracle
from tests.support.simulate import (
    fields,
    fixed_deviations,
    helmet_info,
    random_dipoles,
    recording_of,
)

HAND, FOOT, LIP = (-40, 10, 95), (-8, 0, 105), (-55, 20, 75)
LEFT_EAR_AREA, RIGHT_EAR_AREA, VISUAL = (-54, 10, 56), (53, 15, 58), (-12, -55, 60)
WERNICKE = (-52, -5, 62)


def mirrored(position):
    return (-position[0], *position[1:])


@cache
def pattern(position, direction=(0.0, 1.0, 0.4)):
    """The field of 1 nAm at `position` (mm), along the tangential part of `direction`."""
    place = np.array(position) / 1e3
    radial = (place - oracle.ORIGIN) / np.linalg.norm(place - oracle.ORIGIN)
    moment = np.array(direction) - radial * (radial @ direction)
    return fields(helmet_info(), place[None], moment[None] / np.linalg.norm(moment) * 1e-9)[:, 0]


@cache
def _background_patterns():
    return fields(helmet_info(), *random_dipoles(60, 5, 0.045, 0.07)) / 50


def rhythm(random, count, sfreq, gain):
    spectrum = np.fft.rfft(random.standard_normal(count))
    course = np.fft.irfft(spectrum * gain(np.fft.rfftfreq(count[-1], 1 / sfreq)), count[-1])
    return course / course.std()


def _resting(seed, count, sfreq):
    """306 MEG channels, then an EMG and a trigger."""
    random = np.random.default_rng(seed)
    samples = np.zeros((308, count), np.float32)
    samples[:306] = random.standard_normal((306, count), np.float32)
    samples[:306] *= 8 * fixed_deviations(helmet_info())
    courses = 3 * rhythm(random, (60, count), sfreq, lambda hertz: 1 / (4 + hertz))
    samples[:306] += _background_patterns().astype("f4") @ courses.astype("f4")
    samples[306] = 5e-6 * random.standard_normal(count)
    return samples, random


def _raw(samples, sfreq):
    info = helmet_info(sfreq, EMG="emg", STI101="stim")
    return mne.io.RawArray(samples, info, verbose="error")


def session_raw(waves, trials=40, period=0.3, sfreq=500.0, seed=0, field=None, bursts=False):
    """`waves` are (position in mm, latency in ms, width in ms, nAm) around each event of code 1.

    `field` (306, samples) is added from each event on. With `bursts`, a muscle is active then.
    """
    random = np.random.default_rng([seed, 1])
    onsets = np.rint((1.2 + np.cumsum(period * random.uniform(1, 1.1, trials))) * sfreq).astype(int)
    samples, _ = _resting(seed, onsets[-1] + round(sfreq), sfreq)
    lags = np.arange(-round(sfreq), round(0.9 * sfreq))
    for position, latency, width, size in waves:
        shape, course = (
            size * np.exp(-(((lags / sfreq * 1e3 - latency) / width) ** 2) / 2),
            np.zeros(samples.shape[1]),
        )
        for onset in onsets:
            course[onset + lags] += shape
        samples[:306] += np.outer(pattern(position), course)
    for onset in onsets:
        samples[307, onset : onset + 3] = 1
        if field is not None:
            samples[:306, onset : onset + field.shape[1]] += field
        if bursts:
            samples[306, onset : onset + round(0.15 * sfreq)] *= 20
    return _raw(samples, sfreq)


def session(*arguments, **options):
    return recording_of(session_raw(*arguments, **options))


def language(sizes, seed=0):
    """Late fields from mirrored sources, whose `sizes` are the left and the right one's nAm."""
    places = WERNICKE, mirrored(WERNICKE)
    waves = [(place, 400, 90, size) for place, size in zip(places, sizes, strict=True)]
    return session(waves, 40, 1.0, 125, seed)


def interval_of(summary):
    """That of the laterality index; without one, anything is possible."""
    return [float(end) for end in summary.get("95% interval of the index", "-1 to 1").split(" to ")]


def contraction(position, size=4, delay=0.02, seconds=80, sfreq=400.0, seed=0):
    """A beta rhythm of `size` nAm, which after `delay` modulates a muscle's noise."""
    samples, random = _resting(seed, round(seconds * sfreq), sfreq)
    drive = rhythm(random, samples.shape[1:], sfreq, lambda f: np.exp(-(((f - 22) / 7) ** 2)))
    samples[:306] += np.outer(pattern(position), size * drive)
    samples[306] *= 10 * (1 + 0.4 * np.roll(drive, round(delay * sfreq))).clip(0)
    return recording_of(_raw(samples, sfreq))


def error(found, row, position):
    """In mm."""
    return float(np.linalg.norm(found.dipoles.position[row] * 1e3 - position))
