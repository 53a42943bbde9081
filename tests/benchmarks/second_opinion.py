"""The kurtosis beamformer on a long file, a page of the source montage, and a seizure's onset."""

import subprocess
import sys
import time
import warnings
from pathlib import Path

from tests.benchmarks.harness import MemoryRow, Row, timed
from tests.benchmarks.spike_detection import spiking
from tests.support.seizures import sphere_seizure
from tests.support.simulate import recording_of
from workbench import api

_SCAN = """
import sys, time
from tests.benchmarks.harness import peak_memory
from workbench import api
begin = time.perf_counter()
spikes = api.kurtosis_spikes(sys.argv[1])
print(time.perf_counter() - begin, peak_memory(), len(spikes))
"""


def measure(minutes=10):
    with spiking(minutes) as (path, peaks), warnings.catch_warnings(action="ignore"):
        command = [sys.executable, "-W", "ignore", "-c", _SCAN, str(path)]
        printed = subprocess.check_output(command, cwd=Path(__file__).parents[2])
        montage = api.source_montage(path)
        page = timed(lambda: montage.read(20_000, 30_000))[0]
        recording, begin = recording_of(sphere_seizure(onset=42, seconds=65)), time.perf_counter()
        api.seizure_image(recording, onset=42e3)
        onset = time.perf_counter() - begin
    seconds, memory, count = map(float, printed.split())
    assert count >= len(peaks) / 4
    what = f"{minutes} min of 306 channels at 1 kHz"
    return [
        Row(f"Kurtosis of {what}", seconds, note=f"{count:.0f} candidates of {len(peaks)} spikes"),
        MemoryRow(f"Peak memory, kurtosis of {what}", memory, 1e9),
        Row("Read 10 s of the source montage, 306 channels at 1 kHz", page),
        Row("Image a seizure's onset, 306 channels at 200 Hz", onset),
    ]
