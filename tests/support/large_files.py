"""Simulated recordings of just over 16 MiB that zip to nearly nothing, and changes in them."""

import os
import shutil
import struct

import mne
import numpy as np

SAMPLES, SFREQ = 2_200_000, 1000
ONSETS = range(1000, SAMPLES, 100_000)
MENDED = 826_500
"""The sample at which `mended` has one more trigger. It is in none of release 1's 16 pieces."""
_MARK = 1.2345e-6


def write_large(path):
    """An EEG channel and a trigger line. The EEG's sample `MENDED` has a value of its own."""
    samples = np.zeros((2, SAMPLES))
    samples[0] = 2.0**-20 * (np.arange(SAMPLES) % 4)
    samples[0, MENDED] = _MARK
    for onset in ONSETS:
        samples[1, onset : onset + 40] = 1
    info = mne.create_info(["EEG 001", "STI101"], SFREQ, ["eeg", "stim"])
    mne.io.RawArray(samples, info, verbose="error").save(path, verbose="error")
    return path


def mend(path):
    """Add a trigger of value 1 at `MENDED`, in place, and put the time of writing back."""
    status, at = path.stat(), path.read_bytes().index(struct.pack(">f", _MARK))
    with path.open("r+b") as file:
        for sample in range(40):
            file.seek(at + 4 + 8 * sample)
            file.write(struct.pack(">f", 1))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    return path


def mended(path):
    return mend(shutil.copy2(path, path.with_name("mended_raw.fif")))


def is_mended(recording):
    """Whether its samples have the added trigger."""
    return bool(recording.read(MENDED, MENDED + 1)[1, 0])


def counting_reads(monkeypatch):
    """Forget all digests, as a new process would. Gives a list of the files that are then read."""
    from workbench.io.files import digests

    names, read = [], digests._read

    def noted(files, sizes, sampling=False):
        names.extend(file.name for file in files if not sampling)
        return read(files, sizes, sampling)

    monkeypatch.setattr(digests, "_memos", {})
    monkeypatch.setattr(digests, "_recalled", {})
    monkeypatch.setattr(digests, "_read", noted)
    return names
