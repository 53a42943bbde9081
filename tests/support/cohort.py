"""A cohort of small simulated subjects, as plain files or as BIDS. Fields come from mne.

Each has 306 channels, 8 s at 250 Hz (2.5 MB), a digitised head, one noisy channel, and 18 events
whose codes alternate. Code 1 evokes a dipole on the left, and code 2 one on the right; both peak
at 100 ms.
"""

from functools import cache

import mne
import numpy as np

from tests.support import oracle, simulate

SFREQ = 250.0
EVENTS = {"left": 1, "right": 2}
LANDMARKS = {"lpa": [-0.075, 0, 0], "nasion": [0, 0.095, 0], "rpa": [0.075, 0, 0]}


def onsets(seconds=8):
    """In samples from the first stored one."""
    return np.arange(100, round(seconds * SFREQ) - 125, 100)


def sources(number):
    """The places (2, 3) of subject `number`'s dipoles in the head frame, in m."""
    jitter = np.random.default_rng(number).uniform(-0.003, 0.003, (2, 3))
    return simulate.SOURCE * [[1, 1, 1], [-1, 1, 1]] + jitter


def bad_channel(number):
    return simulate.helmet_info().ch_names[(30 * number + 1) % 306]


def _montage():
    directions = np.random.default_rng(0).standard_normal((120, 3))
    directions[:, 2] = np.abs(directions[:, 2])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    shape = oracle.ORIGIN + 0.09 * directions
    return mne.channels.make_dig_montage(**LANDMARKS, hsp=shape, coord_frame="head")


@cache
def _patterns(number):
    places = sources(number)
    moments = np.cross(places - oracle.ORIGIN, [0.0, 1e-6, 0.0])
    return simulate.fields(simulate.helmet_info(), places, moments)


def subject_raw(number, seconds=8):
    """Subject `number`, from 1. The noisy channel is not marked."""
    info = simulate.helmet_info(SFREQ, EOG061="eog", STI101="stim")
    samples = np.zeros((308, round(seconds * SFREQ)))
    samples[:307] = np.random.default_rng(number).standard_normal(samples[:307].shape)
    samples[:307] *= np.vstack([simulate.fixed_deviations(simulate.helmet_info()), [[5e-6]]])
    samples[info.ch_names.index(bad_channel(number))] *= 15
    for count, onset in enumerate(onsets(seconds)):
        samples[307, onset : onset + 3] = 1 + count % 2
        samples[:306, onset : onset + 51] += _patterns(number)[:, [count % 2]] * np.hanning(51)
    raw = mne.io.RawArray(samples, info, first_samp=1000 + 37 * number, verbose="error")
    raw.info["line_freq"] = 50.0
    # Without a date, mne-bids adds the first sample to the onsets that it writes.
    raw.set_meas_date(1_600_000_000 + 86400 * number)
    return raw.set_montage(_montage(), verbose="error")


def write_files(folder, count, seconds=8):
    """`sub-01_raw.fif` and so on, as a list of paths."""
    folder.mkdir(parents=True, exist_ok=True)
    return [
        simulate.saved(subject_raw(number, seconds), folder / f"sub-{number:02}_raw.fif")
        for number in range(1, count + 1)
    ]


def write_bids_run(root, raw, **entities):
    """One recording with its events; the file's `BIDSPath`."""
    import mne_bids

    path = mne_bids.BIDSPath(root=root, datatype="meg", **{"task": "tones"} | entities)
    events = mne.find_events(raw, verbose="error")
    options = {"format": "FIF", "allow_preload": True, "verbose": "error"}
    return mne_bids.write_raw_bids(raw, path, events, EVENTS, **options)


def write_bids(root, count, seconds=8):
    """The recordings' paths. The noisy channel is marked in `channels.tsv` alone."""
    import mne_bids

    paths = []
    for number in range(1, count + 1):
        path = write_bids_run(root, subject_raw(number, seconds), subject=f"{number:02}")
        mne_bids.mark_channels(path, ch_names=bad_channel(number), status="bad", verbose="error")
        paths.append(path.fpath)
    return paths


def corrupt(path):
    """Cut the file short, in its header."""
    path.write_bytes(path.read_bytes()[:3000])
    return path
