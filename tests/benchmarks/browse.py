"""Turning pages beside mne-qt-browser, and a simulated hour in the window."""

import json
import subprocess
import sys
from pathlib import Path

from tests.benchmarks.harness import MemoryRow, Row
from tests.benchmarks.long_recording import long_recording

_TARGETS = {"unfiltered 306": 8, "unfiltered 40": 3, "filtered 40": 5}


def _figures(who, minutes):
    command = [sys.executable, "-m", "tests.benchmarks.browsing", who, str(long_recording(minutes))]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))


def measure():
    ours, peer = _figures("ours", 6), _figures("peer", 6)
    for case, seconds in ours.items():
        band, count = case.split()
        yield Row(
            f"Turn a 10 s page, {count} channels, {band}", seconds, peer[case], _TARGETS.get(case)
        )
    short, long = _figures("whole_job", 6), _figures("whole_job", 60)
    yield Row("First page of 60 min", long["first page"], target=2)
    yield MemoryRow("Peak memory, window: browse and average 6 min", short["memory"], 1e9)
    yield MemoryRow(
        "Peak memory, window: browse and average 60 min",
        long["memory"],
        min(1e9, 1.1 * short["memory"]),
    )
