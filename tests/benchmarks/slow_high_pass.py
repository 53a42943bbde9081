"""An average at 5 kHz behind a 0.03 Hz high-pass, whose filter is 110 s long, from file to result.

Each is run once in a process of its own, so that its memory can be measured. mne filters on all
cores, and only the shorter recording, since it takes minutes.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import MemoryRow, Row, peak_memory
from tests.benchmarks.long_recording import long_recording
from workbench import api
from workbench.core.running.parallel import thread_count

SFREQ, HIGHPASS, MINUTES = 5000.0, 0.03, (2, 4)


def ours(path):
    recording = api.filter_recording(api.read(path), HIGHPASS)
    return api.average(recording, "1", (-100, 400), baseline=(-100, 0)).condition(None).data[:306]


def mnes(path, jobs):
    import mne

    mne.set_log_level("error")
    raw = mne.io.read_raw_fif(path, preload=True)
    raw.filter(HIGHPASS, None, n_jobs=int(jobs))
    epochs = mne.Epochs(raw, mne.find_events(raw), 1, -0.1, 0.4, baseline=(-0.1, 0))
    return epochs.average().data


def apart(*arguments):
    """The seconds, the most bytes and the average of this module's run in a new process."""
    with tempfile.TemporaryDirectory() as scratch:
        result = Path(scratch, "result.npz")
        subprocess.run([sys.executable, "-m", __name__, result, *map(str, arguments)], check=True)
        with np.load(result) as saved:
            return float(saved["seconds"]), int(saved["peak"]), saved["data"]


def measure():
    apart(long_recording(0.2, SFREQ))  # Compiles the kernels.
    for minutes in MINUTES:
        path = long_recording(minutes, SFREQ)
        what = f"Average of {minutes} min at 5 kHz, high-pass {HIGHPASS} Hz"
        seconds, peak, data = apart(path)
        if minutes == MINUTES[0]:
            their_seconds, their_peak, theirs = apart(path, thread_count())
            error = np.linalg.norm(data - theirs) / np.linalg.norm(theirs)
            assert error < 1e-9, error
            note = f"mne's main process holds {their_peak / 1e6:.0f} MB; they differ by {error:.0e}"
            yield Row(what, seconds, their_seconds, note=note)
        else:
            yield Row(what, seconds)
        yield MemoryRow(what, peak, 1e9)


if __name__ == "__main__":
    target, *given = sys.argv[1:]
    began = time.perf_counter()
    average = (mnes if given[1:] else ours)(*given)
    np.savez(target, data=average, seconds=time.perf_counter() - began, peak=peak_memory())
