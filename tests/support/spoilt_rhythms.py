"""Simulated rhythms with what misleads an analysis: artefacts, filters and close stimuli."""

from dataclasses import replace

import numpy as np

from workbench import api
from workbench.core.data import ArraySource

BETA, AFTER = 20.0, (0.3, 0.5)
SYSTEMS = {
    "Vectorview": "vectorview/sample_audvis_raw.fif",
    "Neuromag-122": "other-systems/neuromag122_test_file-raw.fif",
    "CTF": "other-systems/ctf/somMDYO-18av.ds",
    "4D": "other-systems/bti/c,rfDC",
    "KIT": "other-systems/kit/test.sqd",
}


def suppressed_beta(count, onsets, sfreq, seed=0):
    """A rhythm (count,) whose amplitude halves from 100 to 700 ms after each onset: -75% power."""
    level = np.ones(count)
    for onset in onsets:
        level[onset + round(0.1 * sfreq) : onset + round(0.7 * sfreq)] = 0.5
    wander = np.random.default_rng(seed).normal(0, 0.5 / np.sqrt(sfreq), count).cumsum()
    return level * np.sin(2 * np.pi * BETA * np.arange(count) / sfreq + wander)


def add_bursts(samples, onsets, sizes, sfreq, seed=1):
    """Noise of the deviations `sizes` (channels,) from 250 to 550 ms after each onset, in place."""
    random, first, length = np.random.default_rng(seed), round(0.25 * sfreq), round(0.3 * sfreq)
    for onset in onsets:
        burst = sizes[:, None] * random.standard_normal((len(sizes), length))
        samples[: len(sizes), onset + first : onset + first + length] += burst


def change(result, name, frequency, span=AFTER):
    """A time-frequency result's mean power at one channel and frequency over `span` (s)."""
    plane = result.read("power", [result.row_of(name)])[0]
    during = (result.times >= span[0]) & (result.times <= span[1])
    return float(plane[np.abs(result.frequencies - frequency).argmin(), during].mean())


def prolonged(path, trials=30, sfreq=150.0, seed=0):
    """A short measured recording's sensors, with simulated noise of its covariance.

    Returns a recording, its samples to change in place, and events 1.6 s apart.
    """
    with api.collecting_warnings():
        measured = api.read(path)
    # The CTF file is an average: it is quiet, and ends on the stimulus artefact's trial.
    piece = measured.read(0, min(measured.n_samples, 50 if "ctf" in str(path) else 300))
    piece -= piece.mean(axis=1, keepdims=True)
    onsets = round(1.6 * sfreq) * np.arange(1, trials + 1)
    count = int(onsets[-1] + 2 * sfreq)
    mixing = np.random.default_rng(seed).standard_normal((piece.shape[1], count))
    samples = piece @ mixing / np.sqrt(piece.shape[1])
    samples[measured.sensors.of_kind("eog", "eeg")] = 0
    sensors = replace(measured.sensors, band=(0.0, sfreq / 2))
    ones = np.ones_like(onsets)
    events = api.Events(onsets, ones, ones, sfreq, count)
    return api.Recording(sensors, sfreq, count, ArraySource(samples)), samples, events


def rejected(recording, events, **options):
    """The numbers of the trials that `average` leaves out, and the channels that it marks bad."""
    with api.collecting_warnings():
        evoked = api.average(recording, events=events, window=(-500, 1000), **options).condition()
    found = sorted(set(evoked.sensors.bads) - set(recording.sensors.bads))
    return sorted(map(int, evoked.epochs.rejected)), found


def spoilt_system(path, seed=0):
    """`prolonged` with drift of 20 times the noise a second, and bursts of 10 times the noise in
    the trials 4 and 17."""
    recording, samples, events = prolonged(path, seed=seed)
    rows, random = recording.sensors.of_kind("grad", "mag"), np.random.default_rng(seed + 1)
    sizes = np.zeros(len(samples))
    sizes[rows] = samples[rows].std(axis=1)
    add_bursts(samples, events.samples[[4, 17]], 10 * sizes, recording.sfreq)
    seconds = np.arange(recording.n_samples) / recording.sfreq
    for hertz in (0.03, 0.07):
        wave = np.sin(2 * np.pi * (hertz * seconds + random.random())) / (2 * np.pi * hertz)
        samples += np.outer(20 * sizes * random.standard_normal(len(sizes)), wave)
    return recording, samples, events
