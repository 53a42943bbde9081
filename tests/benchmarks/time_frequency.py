"""Power and the phase-locking factor of a whole head, from a simulated recording's file."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

import mne
import numpy as np

from tests.benchmarks.harness import MemoryRow, Row, timed
from tests.benchmarks.long_recording import long_recording
from tests.support import oracle
from workbench import api
from workbench.core.running.parallel import thread_count

_MINUTES = 100.1 / 60
# mne refuses wavelets whose ten standard deviations exceed the trial, as 7 cycles at 11 Hz do.
_LOWEST, _HIGHEST = 12, 51
_ALONE = """
import sys
from tests.benchmarks.harness import peak_memory
from workbench import api
result = api.tfr(sys.argv[1], ["All=1,2"], window=(-400, 599), frequencies=(12, 51, 1))
power, plf = result.read("power"), result.read("plf")
print(peak_memory())
"""


def recipe(path):
    return api.tfr(path, ["All=1,2"], window=(-400, 599), frequencies=(_LOWEST, _HIGHEST, 1))


def whole_head(path):
    result = recipe(path)
    assert result.trials == 100
    return result.read("power"), result.read("plf")


def one_channel(path):
    result, begin = recipe(path), time.perf_counter()
    result.read("power", [100])
    return time.perf_counter() - begin


def with_mne(path):
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    events = mne.find_events(raw, verbose="error")
    trials = mne.Epochs(raw, events, None, -0.4, 0.599, baseline=(None, None), verbose="error")
    return mne.time_frequency.tfr_array_morlet(
        trials.get_data("meg", verbose="error"),
        1000.0,
        np.arange(_LOWEST, _HIGHEST + 1),
        output="avg_power_itc",
        n_jobs=thread_count(),
        verbose="error",
    )


def measure():
    path = long_recording(_MINUTES)
    seconds, (power, plf) = timed(lambda: whole_head(path), 3)
    single = statistics.median(one_channel(path) for _ in range(5))
    peak = subprocess.check_output(
        [sys.executable, "-c", _ALONE, str(path)], cwd=Path(__file__).parents[2]
    )
    begin, theirs = time.perf_counter(), with_mne(path)  # So long a run needs no warming up.
    peer = time.perf_counter() - begin
    error = max(oracle.relative_error(power, theirs.real), oracle.relative_error(plf, theirs.imag))
    note = f"mne with FFTs, n_jobs={thread_count()}; relative difference {error:.0e}"
    what = "Power and PLF: 306 channels, 100 trials, 1,000 samples, 40 frequencies"
    return [
        Row(what, seconds, peer, 10, note),
        Row("Power and PLF of the first channel", single, target=0.1, note="with its reading"),
        MemoryRow("Peak memory, power and PLF of 306 channels", int(peak), 1e9),
    ]
