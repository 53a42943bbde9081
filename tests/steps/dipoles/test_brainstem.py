"""Very many short trials, as in a study of the auditory brainstem response."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest

from tests.support import simulate
from workbench import api
from workbench.io.fif.sensors import sensors_from_info

SFREQ, TRIALS, PERIOD = 3000.0, 16_000, 100


@dataclass(frozen=True)
class Clicks:
    """`response` (channels, PERIOD) over and over in white noise that never repeats."""

    response: np.ndarray
    deviations: np.ndarray

    def read(self, start, stop, channels):
        seeds = range(start // 1000, (stop - 1) // 1000 + 1)
        shape = (len(self.response), 1000)
        noise = np.hstack([np.random.default_rng(k).standard_normal(shape, "f") for k in seeds])
        data = noise[channels, start % 1000 :][:, : stop - start] * self.deviations[channels]
        return data + self.response[channels].take(np.arange(start, stop) % PERIOD, axis=1)


@pytest.mark.slow
def test_a_response_far_below_the_noise_is_recovered_in_bounded_memory(note_figure):
    info = simulate.helmet_info(SFREQ)
    deviations = simulate.fixed_deviations(info)
    pattern = simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])
    pattern *= 0.1 / np.abs(pattern / deviations).max()  # A tenth of the noise, at the most.
    times = np.arange(PERIOD) / SFREQ - 0.016
    wave = np.cos(2 * np.pi * 550 * times) * np.exp(-((times / 0.002) ** 2) / 2)
    count = (TRIALS + 2) * PERIOD
    recording = api.Recording(
        sensors_from_info(info), SFREQ, count, Clicks(pattern * wave, deviations)
    )
    onsets = np.arange(1, TRIALS + 1) * PERIOD + 30
    events = api.Events(onsets, np.ones(TRIALS, int), np.zeros(TRIALS, int), SFREQ, count)
    tracemalloc.start()
    try:
        evoked = api.average(recording, "1", (-10, 23), None, 180, 1000, events=events).condition()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    white = (pattern / deviations)[:, 0]
    found = white @ (evoked.data / deviations) / (white @ white)
    note_figure("MB", peak / 1e6)
    note_figure("correlation", np.corrcoef(found, wave)[0, 1])
    note_figure("gain", found @ wave / (wave @ wave))
    assert evoked.trials == TRIALS
    assert peak < 500e6  # The trials alone are 3.9 GB.
    assert np.corrcoef(found, wave)[0, 1] > 0.98
    assert found @ wave / (wave @ wave) == pytest.approx(1, abs=0.05)
    assert evoked.times[found.argmax()] == pytest.approx(0.006)
