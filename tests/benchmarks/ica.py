"""ICA of 306 channels from a file: beside mne on three minutes, and the memory for an hour."""

import tracemalloc
import warnings
from dataclasses import replace

import mne

from tests.benchmarks.harness import MemoryRow, Row, timed
from tests.benchmarks.long_recording import _Repeated, long_recording
from workbench import api


def measure():
    path = long_recording(3)

    def peer():
        raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
        raw.filter(1, 40, verbose="error")
        with warnings.catch_warnings(action="ignore"):
            found = mne.preprocessing.ICA(30, max_iter=200, random_state=0, verbose="error")
            return found.fit(raw, decim=8, verbose="error")

    with api.collecting_warnings():
        ours = timed(lambda: api.ica(path), 1)[0]
        short = api.read(path)
        hour = replace(short, source=_Repeated(short.read(0, 20_000)), n_samples=3_600_000)
        tracemalloc.start()
        api.ica(hour)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    note = "mne's FastICA with the same band, thinning and most iterations"
    return [
        Row("ICA, 30 components, 3 min at 1 kHz", ours, timed(peer, 1)[0], 4, note),
        MemoryRow("ICA of an hour at 1 kHz", peak, 500e6, "allocated during the step"),
    ]
