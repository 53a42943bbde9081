"""Simulated trials with known phase relations. Fields come from mne's forward model."""

from functools import cache

import mne
import numpy as np

from tests.support import imaging, simulate
from workbench import api

SFREQ, LENGTH, ONSET = 200.0, 280, 110
WINDOW = (-500, 800)
TIMES = (np.arange(LENGTH) - ONSET) / SFREQ
FREQUENCY, LATENCY, LAG = 20.0, 0.25, 0.01
PLACES = {"left": (-48, -22, 48), "right": (50, -20, 16), "back": (-10, -92, 6)}


def bursts(phases, lag=0.0):
    """(trials, samples)"""
    envelope = np.exp(-(((TIMES - LATENCY) / 0.08) ** 2) / 2)
    return envelope * np.cos(2 * np.pi * FREQUENCY * (TIMES - lag) + np.asarray(phases)[:, None])


def pair(kind, trials, random, jitter=0.4):
    """Two sources' trials: "coupled" at a random phase, or each "locked" to the stimulus."""
    if kind == "locked":
        return [bursts(random.normal(0, jitter, trials), lag) for lag in (0, LAG)]
    phases = random.uniform(0, 2 * np.pi, trials)
    return [bursts(phases), bursts(phases + random.normal(0, jitter, trials), LAG)]


def _triggers(codes):
    return (np.asarray(codes)[:, None] * ((TIMES >= 0) & (TIMES < 0.02))).ravel()


def electrodes(signals, codes=None):
    """A recording of the (trials, samples) of channels A, B and so on."""
    codes = np.ones(len(signals[0])) if codes is None else codes
    samples = [*(1e-6 * each.ravel() for each in signals), _triggers(codes)]
    names, kinds = [*"ABCDEFGH"[: len(signals)], "STI101"], ["eeg"] * len(signals) + ["stim"]
    return simulate.recording_of(simulate.plain_raw(samples, kinds, SFREQ, names))


@cache
def sources():
    """The rows of sources near `PLACES` that the sensors see well."""
    forward = imaging.template_forward()
    strengths = np.linalg.norm(forward.normal_gain(), axis=1)
    distances = (
        np.linalg.norm(forward.sources.positions * 1e3 - xyz, axis=1) for xyz in PLACES.values()
    )
    return [int((strengths * (each < 15)).argmax()) for each in distances]


def regions(forward=None):
    centres = imaging.template_forward().sources.positions[sources()] * 1e3
    return [
        api.region(forward or imaging.template_forward(), centre=xyz, radius=14, name=name)
        for name, xyz in zip(PLACES, centres, strict=True)
    ]


def dipoles():
    forward = imaging.template_forward()
    positions, moments = forward.positions[sources()], 1e-8 * forward.normals[sources()]
    return api.Dipoles.of(np.zeros(3), positions, moments)


@cache
def raw(kind, trials=50):
    """The left and right sources are a `pair` of 30 nAm; that at the back bursts on its own."""
    random = np.random.default_rng(5)
    moments = [*pair(kind, trials, random), bursts(random.uniform(0, 2 * np.pi, trials))]
    fields = imaging.template_forward().normal_gain()[sources()].T
    samples = fields @ (30e-9 * np.reshape(moments, (3, -1))) + imaging.noise(trials * LENGTH)
    samples = np.vstack([samples, _triggers(np.ones(trials))])
    return mne.io.RawArray(samples, simulate.helmet_info(SFREQ, STI101="stim"), verbose="error")


@cache
def recording(kind):
    return simulate.recording_of(raw(kind))
