"""Scanning simulated recordings for spikes, from their files, each in a process of its own."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import MemoryRow, Row
from tests.benchmarks.long_recording import SFREQ, _Repeated
from tests.support.simulate import recording_of
from tests.support.spikes import simulated_spikes, tally, with_eeg
from workbench import api

_SCAN = """
import sys, time
from tests.benchmarks.harness import peak_memory
from workbench import api
begin = time.perf_counter()
spikes = api.find_spikes(sys.argv[1])
print(time.perf_counter() - begin, time.process_time(), peak_memory(), *spikes.onsets)
"""


@contextmanager
def spiking(minutes, has_eeg=False):
    """A file of one simulated minute, repeated, and the times of its spikes' peaks."""
    minute = simulated_spikes(sfreq=SFREQ, jumps=0)
    raw = with_eeg(minute.raw, minute.peaks[::2]) if has_eeg else minute.raw
    source = _Repeated(raw.get_data())
    recording = replace(recording_of(raw), source=source, n_samples=minutes * raw.n_times)
    with tempfile.TemporaryDirectory(prefix="meg-workbench-") as folder:
        api.write(recording, path := Path(folder) / "simulated_raw.fif")
        yield path, (minute.peaks + 60 * np.arange(minutes)[:, None]).ravel()


def _scan(minutes, has_eeg, most_seconds):
    with spiking(minutes, has_eeg) as (path, peaks):
        command = [sys.executable, "-c", _SCAN, str(path)]
        printed = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    seconds, cpu, memory, *onsets = map(float, printed.split())
    hits, false = tally(onsets, peaks)
    assert hits >= 0.9 * len(peaks) and false < 2 * minutes
    note = (
        f"one simulated minute, repeated; {hits} of {len(peaks)} found, {false} false; {cpu:.0f} "
        "s of CPU"
    )
    channels = "306 MEG and 64 EEG channels" if has_eeg else "306 channels"
    return [
        Row(
            f"Scan {minutes} min for spikes, {channels} at 1 kHz", seconds, None, most_seconds, note
        ),
        MemoryRow(f"Peak memory, scanning {minutes} min of {channels} for spikes", memory, 1e9),
    ]


def measure(minutes=60):
    return [*_scan(minutes, False, 120), *_scan(max(minutes // 6, 1), True, 15)]
