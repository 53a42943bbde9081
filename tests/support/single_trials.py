"""Simulated trials whose every moment is known. The field is from mne's forward model."""

from functools import cache

import mne
import numpy as np

from tests.support import simulate
from workbench import api

TIMES = np.arange(-50, 200) * 2.0
WINDOW = (-100, 398)
DIRECTION = simulate.MOMENT / np.linalg.norm(simulate.MOMENT)


@cache
def field():
    """Of 1 nAm at `simulate.SOURCE`."""
    return (
        simulate.fields(simulate.helmet_info(), simulate.SOURCE[None], DIRECTION[None])[:, 0] / 1e9
    )


def bumps(amplitudes, latencies):
    return amplitudes[:, None] * np.exp(-(((TIMES - latencies[:, None]) / 20) ** 2) / 2)


def raw_of(moments, noise=1.0, codes=1, pattern=None):
    """`moments` (trials, len(TIMES)) in nAm follow one another, from 200 ms on."""
    course = np.pad(moments.ravel(), 100)
    samples = np.zeros((307, len(course)))
    samples[:306] = np.random.default_rng(0).standard_normal((306, len(course)), np.float32)
    samples[:306] *= noise * simulate.fixed_deviations(simulate.helmet_info())
    samples[:306] += np.outer(field() if pattern is None else pattern, course)
    onsets = 150 + len(TIMES) * np.arange(len(moments))
    samples[306, onsets] = samples[306, onsets + 1] = codes
    return mne.io.RawArray(samples, simulate.helmet_info(STI101="stim"), verbose="error")


def recording_of(*arguments, **options):
    return simulate.recording_of(raw_of(*arguments, **options))


def trials_of(values, **more):
    """`values` (trials, len(TIMES)) as one signal's trials."""
    numbers = np.arange(len(values)) + 1
    return api.load_plugin("single_trials").SingleTrials(
        "Simulated", ("A",), values[:, None], "nAm", 500.0, -0.1, numbers, numbers / 2,
        len(values), **more,
    )  # fmt: skip


def detection_task(count=60, seed=0):
    """Amplitudes, latencies, levels and hits. A trial is a hit if its response is over 30 nAm."""
    random = np.random.default_rng(seed)
    levels = random.permutation(np.arange(count) % 5 + 1)
    amplitudes = np.maximum(10 * levels + random.normal(0, 10, count), 5)
    return amplitudes, random.normal(150, 10, count), levels, amplitudes > 30


def write_behaviour(path, levels, hits):
    rows = (f"{k + 1},{level},{int(hits[k])}\n" for k, level in enumerate(levels))
    path.write_text("trial,level,hit\n" + "".join(rows))
    return path
