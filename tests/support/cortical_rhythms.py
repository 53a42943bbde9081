"""Simulated trials of oscillating cortical sources, with fields from mne's forward model."""

import mne
import numpy as np

from tests.support import imaging, simulate

SFREQ = 250.0


def times_of(window, sfreq=SFREQ):
    return np.arange(round(window[0] * sfreq / 1e3), round(window[1] * sfreq / 1e3) + 1) / sfreq


def burst(times, frequency, phases, latency, width=0.08):
    """(trials, samples), of unit amplitude at `latency`."""
    envelope = np.exp(-(((times - latency) / width) ** 2) / 2)
    return envelope * np.cos(2 * np.pi * frequency * times + phases[:, None])


def visible_row(forward, near):
    """The source within 15 mm of `near` (mm) whose normal current gives the strongest field."""
    close = np.linalg.norm(forward.sources.positions * 1e3 - near, axis=1) < 15
    return int((np.linalg.norm(forward.normal_gain(), axis=1) * close).argmax())


def field_of(forward, row, nam):
    """Currents (trials, samples) in nAm along a source's normal, as (trials, channels, samples)."""
    return forward.normal_gain()[row][:, None] * nam[:, None] * 1e-9


def noise(trials, samples, seed=0):
    """Of the sensors and of 300 brain dipoles, (trials, channels, samples)."""
    white = np.random.default_rng(seed).standard_normal((606, trials * samples), np.float32)
    coloured = imaging.colouring().astype(np.float32) @ white
    return coloured.reshape(306, trials, samples).swapaxes(0, 1).astype(float)


def raw_of(trials, window, sfreq=SFREQ):
    """The `trials` end to end, each with event 1 at its time 0."""
    count, _, length = trials.shape
    trigger = np.zeros((1, count * length))
    trigger[0, round(-window[0] * sfreq / 1e3) :: length] = 1
    info = simulate.helmet_info(sfreq, STI101="stim")
    return mne.io.RawArray(np.vstack([np.hstack(trials), trigger]), info, verbose="error")


def recording_of(trials, window, sfreq=SFREQ):
    return simulate.recording_of(raw_of(trials, window, sfreq))


def for_mne(forward, trials, window, sfreq=SFREQ, **options):
    """mne's epochs and inverse operator."""
    epochs = mne.EpochsArray(trials, simulate.helmet_info(sfreq), tmin=window[0] / 1e3)
    ours = imaging.covariance()
    covariance = mne.Covariance(ours.matrix, list(ours.channels), [], [], 10_000)
    return epochs, mne.minimum_norm.make_inverse_operator(
        epochs.info, imaging.mne_forward(forward), covariance, **options
    )


def by_mne(epochs, operator, frequency, **options):
    """Power in (A·m)²/Hz and PLF, each (sources, samples)."""
    settings = {"n_cycles": 7, "method": "MNE", "zero_mean": True, "use_fft": True} | options
    power, plf = mne.minimum_norm.source_induced_power(
        epochs, operator, np.array([frequency], float), **settings
    )
    return power[:, 0] / epochs.info["sfreq"], plf[:, 0]
