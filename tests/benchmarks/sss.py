"""SSS and tSSS of a simulated recording, from file to file."""

import subprocess
import sys
from pathlib import Path

import mne

from tests.benchmarks.harness import MemoryRow, Row, timed
from tests.benchmarks.long_recording import long_recording
from tests.support.sss import ORIGIN, ratio
from workbench import api

_ALONE = """
import sys
from tests.benchmarks.harness import peak_memory
from workbench import api
api.write(api.sss(sys.argv[1], (0, 0, 40), temporal=10_000), sys.argv[2], overwrite=True)
print(peak_memory())
"""


def with_mne(path, output, temporal):
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    options = {"st_duration": temporal and temporal / 1e3, "st_overlap": False, "verbose": "error"}
    cleaned = mne.preprocessing.maxwell_filter(raw, (0, 0, 0.04), **options)
    cleaned.save(output, overwrite=True, verbose="error")


def speed(name, temporal, target):
    path = long_recording(100 / 60)
    ours, theirs = path.with_name("ours_raw_sss.fif"), path.with_name("theirs_raw_sss.fif")
    seconds, _ = timed(
        lambda: api.write(
            api.sss(path, ORIGIN, temporal=temporal, detect_bads=False), ours, overwrite=True
        ),
        3,
    )
    peer, _ = timed(lambda: with_mne(path, theirs, temporal), 1)
    samples = (mne.io.read_raw(each, verbose="error").get_data("meg") for each in (ours, theirs))
    note = (
        f"regularised{', 10 s windows without overlap' * bool(temporal)}; ratio "
        f"{ratio(*samples):.0e}"
    )
    return Row(f"{name} of 100 s, 306 channels at 1 kHz, file to file", seconds, peer, target, note)


def peak_bytes(seconds):
    """In a process of its own, so that nothing else counts."""
    path = long_recording(seconds / 60)
    command = [sys.executable, "-c", _ALONE, path, path.with_name("alone_raw_sss.fif")]
    return int(subprocess.check_output(command, cwd=Path(__file__).parents[2]))


def measure():
    memory = [MemoryRow(f"Peak memory, tSSS of {n} s", peak_bytes(n), 1e9) for n in (100, 1000)]
    return [speed("SSS", None, 7), speed("tSSS", 10_000, 3), *memory]
