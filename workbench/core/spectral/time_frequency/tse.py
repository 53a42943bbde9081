"""Temporal spectral evolution: band-pass, rectify, average."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from workbench.core.data import Epochs
from workbench.core.feedback import stage
from workbench.core.filters.fir import Filter
from workbench.core.record import Array


def spectral_evolution(
    epochs: Epochs,
    groups: Sequence[Array],
    band: tuple[float, float],
    smoothing: float,
    induced: bool,
) -> Array:
    """The mean rectified amplitude (groups, samples) in `band` (Hz), in SI units.

    A group is one channel's row, or a pair's, whose vector length is taken in each trial. The
    continuous recording is filtered, so trials have no edges. `smoothing` (s) is a moving mean's
    length. If `induced`, the average is first taken from each trial.
    """
    recording, accepted = epochs.recording, epochs.accepted
    passed = replace(recording, filters=(*recording.filters, Filter(*band)))
    trials, rows = replace(epochs, recording=passed, baseline=None), np.concatenate(groups)
    firsts = np.cumsum([0, *map(len, groups[:-1])])
    evoked, total = np.zeros((len(rows), epochs.length)), np.zeros((len(groups), epochs.length))
    with stage(0.0, 0.5):
        for trial in trials.each(accepted, rows) if induced else ():
            evoked += trial / len(accepted)
    with stage(0.5 if induced else 0.0, 1.0):
        for trial in trials.each(accepted, rows):
            total += np.sqrt(np.add.reduceat((trial - evoked) ** 2, firsts))
    width = 2 * round(smoothing * recording.sfreq / 2) + 1
    return scipy.ndimage.uniform_filter1d(total / len(accepted), width, axis=1)
