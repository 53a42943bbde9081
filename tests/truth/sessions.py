"""Simulated recordings whose noise has a measured covariance, and is white or slow in time."""

from functools import cache

import mne
import numpy as np
import scipy

from tests.support.simulate import recording_of

COVARIANCE = "vectorview/sample_audvis-cov.fif"
SFREQ, LATENCY, STRENGTH = 200.0, 0.1, 40e-9
_SLOW_SECONDS = 0.15


@cache
def noise_root(data, names):
    """The square root of the covariance. A channel that it marks bad gets its own usual noise."""
    stored = mne.read_cov(data / COVARIANCE)
    rows = [stored.ch_names.index(name) for name in names]
    matrix = stored.data[np.ix_(rows, rows)]
    scale = np.sqrt(np.diag(matrix))
    for row in [names.index(name) for name in stored["bads"] if name in names]:
        matrix[row], matrix[:, row] = 0, 0
        scale[row] = np.median(scale[row % 3 :: 3])
        matrix[row, row] = scale[row] ** 2
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    # The room's projections emptied three directions. They get the room's noise back.
    values[:3] = values[-1]
    return scale[:, None] * (vectors * np.sqrt(values)) @ vectors.T


def noise(data, info, count, seed, slow=False, sfreq=SFREQ):
    """Samples (MEG channels, count). Slow noise forgets itself in 150 ms."""
    white = np.random.default_rng([seed, 7]).standard_normal((306, count + 400), np.float32)
    if slow:
        kept = np.exp(-1 / (sfreq * _SLOW_SECONDS))
        white = scipy.signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], white)
    return noise_root(data, tuple(info.ch_names[:306])) @ white[:, 400:]


def bump(latency=LATENCY, width=0.02, sfreq=SFREQ, length=0.5):
    """A waveform from the stimulus on, which peaks at 1."""
    return np.exp(-0.5 * ((np.arange(round(length * sfreq)) / sfreq - latency) / width) ** 2)


def raw_of(info, samples, onsets=(), sfreq=SFREQ):
    """The MEG `samples` with a trigger channel, which has code 1 at the `onsets`."""
    trigger = np.zeros(samples.shape[1])
    for onset in onsets:
        trigger[onset : onset + 2] = 1
    rest = mne.create_info(["STI101"], sfreq, "stim")
    fields = dict(rest) | {key: info[key] for key in ("dev_head_t", "dig", "projs")}
    fields |= {key: info[key] + rest[key] for key in ("chs", "ch_names", "nchan")}
    return mne.io.RawArray(np.vstack([samples, trigger]), mne.Info(**fields))


def session_raw(data, info, response, seed, slow=False, trials=100, period=0.75, sfreq=SFREQ):
    """`response` (MEG channels, samples) follows each of the stimuli."""
    onsets = round(0.6 * sfreq) + round(period * sfreq) * np.arange(trials)
    samples = noise(data, info, onsets[-1] + round(1.2 * sfreq), seed, slow, sfreq)
    for onset in onsets:
        samples[:, onset : onset + response.shape[1]] += response
    return raw_of(info, samples, onsets, sfreq)


def session(*arguments, **options):
    return recording_of(session_raw(*arguments, **options))


def response_of(field, strength=STRENGTH):
    """A `bump` of a unit dipole's `field` (channels,)."""
    return np.outer(field, strength * bump())
