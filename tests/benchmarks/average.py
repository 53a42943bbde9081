"""Filtering and averaging a long simulated recording, from its file to the averages."""

import subprocess
import sys
from pathlib import Path

import mne

from tests.benchmarks.harness import MemoryRow, Row, at_its_best, timed
from tests.benchmarks.long_recording import long_recording
from tests.support import oracle
from workbench import api

_AVERAGE_ALONE = """
import sys
from tests.benchmarks.harness import peak_memory
from workbench import api
averages = api.average(sys.argv[1], highpass=1, lowpass=40)
print(peak_memory(), sum(each.trials for each in averages.conditions))
"""


def with_mne(path, jobs):
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    events = mne.find_events(raw, verbose="error")
    raw.filter(1, 40, n_jobs=jobs, verbose="error")
    limits = {"grad": 3e-10, "mag": 5e-12}
    epochs = mne.Epochs(raw, events, None, -0.2, 0.5, reject=limits, verbose="error")
    return epochs.average(by_event_type=True)


def speed():
    path = long_recording(10)
    seconds, ours = timed(lambda: api.average(path, highpass=1, lowpass=40), 3)
    peer, theirs, jobs = at_its_best(lambda jobs: with_mne(path, jobs), 1)
    error = oracle.relative_error(ours.conditions[0].data[:306], theirs[0].data)
    note = f"1 to 40 Hz, 600 trials; mne preloaded, n_jobs={jobs}; relative difference {error:.0e}"
    return Row("Filter and average 10 min, 306 channels at 1 kHz", seconds, peer, 5, note)


def peak_bytes(minutes):
    """In a process of its own, so that nothing else counts."""
    command = [sys.executable, "-c", _AVERAGE_ALONE, str(long_recording(minutes))]
    peak, trials = subprocess.check_output(command, cwd=Path(__file__).parents[2]).split()
    assert int(trials) == 60 * minutes
    return int(peak)


def memory():
    short, long = peak_bytes(6), peak_bytes(60)
    note = "the target allows 10% over 6 minutes, for the timing of the threads"
    return [
        MemoryRow("Peak memory, averaging 6 min", short, 1e9),
        MemoryRow("Peak memory, averaging 60 min", long, min(1e9, 1.1 * short), note),
    ]


def measure():
    return [speed(), *memory()]
