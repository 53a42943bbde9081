"""A visit of short simulated runs with the head elsewhere in each. Fields come from mne."""

from functools import cache

import mne
import numpy as np

from tests.support import simulate
from tests.support.spikes import background
from workbench import api

SFREQ, SECONDS = 300.0, 14
PLACES = np.array([[-0.055, 0.015, 0.045], [0.055, 0.02, 0.04], [0.01, 0.05, 0.085]])
MOMENTS = 3e-7 * np.array([[0.09, 0.0, 1.0], [0.0, 0.0, 1.0], [0.98, -0.2, 0.0]])
SHIFTS = ((0, 0, 0), (0.008, -0.006, 0.005), (-0.005, 0.005, 0.006))
FOCI = ((0, 0, 1, 0, 0), (0, 1, 0, 2, 0), (1, 0, 0, 0, 1))
"""Ten spikes on the left, four on the right, and one frontal."""
PEAKS = 2 + 2.4 * np.arange(5)


@cache
def raw_of(run, foci=None):
    info, times = simulate.helmet_info(SFREQ), np.arange(SECONDS * SFREQ) / SFREQ
    pose = mne.transforms.translation(*SHIFTS[run]) @ info["dev_head_t"]["trans"]
    info = mne.Info(**dict(info) | {"dev_head_t": mne.transforms.Transform("meg", "head", pose)})
    fields = simulate.fields(info, PLACES, MOMENTS)
    samples = background(len(times), SFREQ, np.random.default_rng(run))
    for peak, focus in zip(PEAKS + run / 10, FOCI[run] if foci is None else foci, strict=False):
        samples += np.outer(fields[:, focus], np.exp(-0.5 * ((times - peak) / 0.012) ** 2))
    return mne.io.RawArray(samples, info, verbose="error")


def marks_of(run):
    """The peaks in ms."""
    return ((PEAKS + run / 10) * 1e3).round().tolist()


@cache
def visit(accepted=True):
    """The recordings, and one list of all their spikes."""
    runs = [simulate.recording_of(raw_of(run)) for run in range(3)]
    lists = [api.mark_spikes(each, marks_of(run), accepted) for run, each in enumerate(runs)]
    return runs, api.join_spikes(lists)


def saved_runs(folder):
    return [simulate.saved(raw_of(run), folder / f"run{run + 1}_raw.fif") for run in range(3)]


def errors(dipoles, foci):
    """In mm."""
    return np.linalg.norm(dipoles.position - PLACES[foci], axis=1) * 1e3
