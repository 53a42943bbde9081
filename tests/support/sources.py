"""Averages of several simulated sources. Fields come from mne's forward model."""

from functools import cache

import numpy as np
import scipy

from tests.support import oracle, simulate
from workbench import api
from workbench.io.fif.sensors import sensors_from_info

TIMES = np.arange(-100, 151) / 500
POSITIONS = np.array([[-0.052, 0.008, 0.062], [0.05, 0.012, 0.066], [-0.025, -0.03, 0.095]])
_ACROSS = np.cross(POSITIONS - oracle.ORIGIN, [[0, 1, 0], [0, -1, 0.2], [1, 0, 0]])
DIRECTIONS = _ACROSS / np.linalg.norm(_ACROSS, axis=1, keepdims=True)


@cache
def helmet():
    info = simulate.helmet_info()
    return info, sensors_from_info(info), simulate.fields(info, POSITIONS, DIRECTIONS)


@cache
def _background():
    return simulate.fields(helmet()[0], *simulate.random_dipoles(200, 5, nearest=0.04)) / 200


def bumps(*peaks):
    """A waveform of 30 nAm for each peak time in ms; None is silence."""
    return np.array(
        [30e-9 * np.exp(-(((TIMES - (peak or 9e9) / 1e3) / 0.035) ** 2)) for peak in peaks]
    )


def average(waveforms, noise=1.0, seed=0, brain=0.0, name="simulated"):
    """`noise` is in units of the fixed noise; `brain` adds slow activity of 200 other dipoles."""
    info, sensors, fields = helmet()
    random = np.random.default_rng(seed)
    white = random.standard_normal((306, len(TIMES))) * simulate.fixed_deviations(info)
    data = fields @ waveforms + noise * white
    if brain:
        slow = scipy.ndimage.gaussian_filter1d(
            random.standard_normal((200, len(TIMES))), 4, mode="wrap"
        )
        data += brain * _background() @ slow / slow.std()
    return api.Evoked(name, sensors, data, 500.0, TIMES[0], 1)


def errors(positions, truth=POSITIONS):
    """How far, in mm, the nearest of `positions` is from each true source."""
    return np.linalg.norm(truth[:, None] - positions, axis=2).min(axis=1) * 1e3
