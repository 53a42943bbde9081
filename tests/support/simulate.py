"""Simulated measurements that need no test data. Fields come from mne's forward model."""

from functools import cache

import mne
import numpy as np

from tests.support import oracle
from workbench.core.data import ArraySource, Recording
from workbench.io.fif.sensors import sensors_from_info

SOURCE = np.array([-0.052, 0.008, 0.062])
MOMENT = np.cross(SOURCE - oracle.ORIGIN, [0.0, 1e-6, 0.0])
ONSETS = np.arange(150, 2900, 150)


def helmet_info(sfreq=500.0, **others):
    """The 306-channel helmet around a head, followed by `others` (name=type)."""
    helmet = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    rest = mne.create_info(list(others), sfreq, list(others.values()))
    pose = mne.transforms.translation(0.002, 0.004, 0.045) @ mne.transforms.rotation(x=0.2)
    fields = dict(rest) | {
        "chs": helmet["chs"] + rest["chs"],
        "ch_names": helmet["ch_names"] + rest["ch_names"],
        "nchan": helmet["nchan"] + rest["nchan"],
        "dev_head_t": mne.transforms.Transform("meg", "head", pose),
    }
    return mne.Info(**fields)


def random_dipoles(count, seed, nearest=0.02, farthest=0.08):
    """Positions above the sphere's lowest part, and tangential moments of 50 nAm."""
    random = np.random.default_rng(seed)
    radial = random.standard_normal((count, 3))
    radial /= np.linalg.norm(radial, axis=1, keepdims=True)
    radial[radial[:, 2] < -0.3, 2] *= -1
    moments = np.cross(radial, random.standard_normal((count, 3)))
    moments *= 50e-9 / np.linalg.norm(moments, axis=1, keepdims=True)
    return oracle.ORIGIN + radial * random.uniform(nearest, farthest, (count, 1)), moments


def fields(info, positions, moments):
    """The field (MEG channels, dipoles) of each dipole."""
    return np.einsum("ni,nic->cn", moments, oracle.lead_field(info, positions))


def fixed_deviations(info):
    return np.where(np.array(info.get_channel_types()) == "grad", 5e-13, 20e-15)[:, None]


@cache
def _pattern():
    return fields(helmet_info(), SOURCE[None], MOMENT[None])


def evoked_raw():
    """6 s in which `SOURCE` peaks 100 ms after each of the `ONSETS`; codes 1 and 2 alternate."""
    info = helmet_info(EOG061="eog", STI101="stim")
    samples = np.zeros((308, 3200))
    samples[:307] = np.random.default_rng(1).standard_normal((307, 3200))
    samples[:307] *= np.vstack([fixed_deviations(helmet_info()), [[5e-6]]])
    for number, onset in enumerate(ONSETS):
        samples[307, onset : onset + 5] = 1 + number % 2
        samples[:306, onset : onset + 101] += _pattern() * np.hanning(101)
    return mne.io.RawArray(samples, info, first_samp=1234, verbose="error")


def plain_raw(samples, kinds="eeg", sfreq=500.0, names=None, first_samp=0):
    samples = np.atleast_2d(np.array(samples, float))
    info = mne.create_info(names or len(samples), sfreq, kinds)
    return mne.io.RawArray(samples, info, first_samp=first_samp, verbose="error")


def recording_of(raw):
    """The same samples as one of our recordings, without a file."""
    source = ArraySource(raw.get_data())
    sensors = sensors_from_info(raw.info)
    return Recording(sensors, raw.info["sfreq"], raw.n_times, source, file_offset=raw.first_samp)


def saved(instance, path, **options):
    instance.save(path, verbose="error", **options)
    return path
