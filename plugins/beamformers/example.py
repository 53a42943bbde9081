"""Find a simulated response and a simulated burst of 20 Hz, and follow both in every trial."""

import numpy as np

from workbench import api
from workbench.api import testing

random = np.random.default_rng(0)


def burst(times: api.Array) -> api.Array:
    """Its phase differs between trials, so the average does not show it."""
    phase = 2 * np.pi * (20 * times / 1e3 + random.uniform())
    return testing.bump(300, 80, 60)(times) * np.sin(phase)


response = testing.Source((-50, 10, 60), waveform=testing.bump(100, 15, 60))
rhythm = testing.Source((45, 0, 80), waveform=burst)
recording = testing.recording([response, rhythm], codes=[1] * 60, interval=1000)
averages = api.average(recording, window=(-400, 500), reject=False)
forward = testing.forward()
beamformers = api.load_plugin("beamformers")

image = beamformers.lcmv(averages, forward)
power = beamformers.dics(averages, forward, band=(15, 25), active=(100, 500), control=(-400, 0))
for name, values in [("Response", image.at(0.1)), ("Rhythm", power.values)]:
    print(name, "at", (forward.positions[values.argmax()] * 1e3).round(), "mm")

channels = beamformers.virtual_channels(averages, forward, peaks=2)
print("Trials, channels and samples:", channels.trials.shape)
