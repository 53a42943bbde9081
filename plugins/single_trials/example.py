"""A simulated detection task: the response and the hits both grow with the contrast."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from workbench import api
from workbench.api import testing

plugin = api.load_plugin("single_trials")
random = np.random.default_rng(0)
contrasts = random.permutation(np.repeat([1, 2, 3, 4, 5], 24))
moments = 10 * contrasts + random.normal(0, 10, len(contrasts))
bumps = (testing.bump(random.normal(120, 10), 20, moment) for moment in moments)
source = testing.Source(waveform=lambda times: next(bumps)(times))
recording = testing.recording([source], codes=[1] * len(contrasts))

trials = plugin.virtual_sensor(recording, window=(-100, 300))
print(f"Peak SNR of one trial: {plugin.trial_power(trials).values.max():.1f}")

with TemporaryDirectory() as folder:
    table = Path(folder, "behaviour.csv")
    api.write(
        api.Table(("contrast", "seen"), tuple(zip(contrasts, moments > 30, strict=True))), table
    )
    result = plugin.compare_behaviour(plugin.join_behaviour(trials, table))
print(f"Threshold: {result.curve.centre:.1f}")
print(f"Hits less misses: {result.difference[0]:.0f} {result.unit}, p = {result.p[0]:.4f}")
