"""A simulated recording for ICA. Its fields, heartbeats and blinks all come from mne."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import mne
import numpy as np
import scipy

from tests.support import oracle, simulate
from workbench.core.data import ArraySource

SFREQ, SAMPLES = 200.0, 12_000
ONSETS = np.arange(100, SAMPLES - 200, 170)
FRONTAL = np.array([0.02, 0.055, 0.065])


def info():
    made = simulate.helmet_info(SFREQ, EOG061="eog", ECG063="ecg", STI101="stim")
    scalp = np.random.default_rng(0).standard_normal((60, 3))
    scalp[:, 2] = np.abs(scalp[:, 2])
    scalp = oracle.ORIGIN + 0.09 * scalp / np.linalg.norm(scalp, axis=1, keepdims=True)
    ears = {"lpa": [-0.08, 0, 0], "rpa": [0.08, 0, 0], "nasion": [0, 0.08, 0]}
    return made.set_montage(mne.channels.make_dig_montage(**ears, hsp=scalp, coord_frame="head"))


def _artefact(add, seed, size):
    """Scaled so that the largest magnetometer peaks at `size`."""
    raw = mne.io.RawArray(np.zeros((309, SAMPLES)), info(), verbose="error")
    add(raw, rng=seed, verbose="error")
    samples = raw.get_data()
    samples[:306] *= size / np.abs(raw.get_data("mag")).max()
    return samples


@cache
def scene(seed=0):
    """`brain` has a response as regular as a pulse, frontal slow waves, and 40 other sources."""
    random, helmet = np.random.default_rng(seed), simulate.helmet_info()
    brain = np.zeros((309, SAMPLES))
    background = scipy.signal.lfilter([1], [1, -0.8], random.standard_normal((40, SAMPLES)))
    brain[:306] = simulate.fields(helmet, *simulate.random_dipoles(40, seed)) @ background / 12
    brain[:306] += 2 * simulate.fixed_deviations(helmet) * random.standard_normal((306, SAMPLES))
    brain[306:308] = 5e-6 * random.standard_normal((2, SAMPLES))
    response, waves = np.zeros((2, SAMPLES))
    response[ONSETS[:, None] + np.arange(14, 27)] = np.hanning(13)
    waves[random.choice(SAMPLES - 80, 12)[:, None] + np.arange(80)] = np.hanning(80)
    brain[308, ONSETS[:, None] + np.arange(3)] = 1
    moments = np.array([2 * simulate.MOMENT, np.cross(FRONTAL - oracle.ORIGIN, [3e-6, 0, 0])])
    sources = simulate.fields(helmet, np.array([simulate.SOURCE, FRONTAL]), moments)
    brain[:306] += sources @ [response, waves]
    heart = _artefact(mne.simulation.add_ecg, seed, 2e-12)
    eyes = _artefact(mne.simulation.add_eog, seed, 3e-12)
    raw = mne.io.RawArray(brain + heart + eyes, info(), verbose="error")
    recording = simulate.recording_of(raw)
    return SimpleNamespace(
        brain=brain, heart=heart, eyes=eyes, raw=raw, recording=recording, sources=sources
    )


def with_samples(recording, samples):
    return replace(recording, source=ArraySource(samples), n_samples=samples.shape[1])


def left_over(cleaned, truth):
    """What differs from the brain's signal, as a share of the artefacts' amplitude."""
    noise = simulate.fixed_deviations(simulate.helmet_info())
    error, artefacts = (cleaned - truth.brain)[:306], (truth.heart + truth.eyes)[:306]
    return np.linalg.norm(error / noise) / np.linalg.norm(artefacts / noise)
