"""Recomputing long chains, and opening a study of six simulated hours again."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import Row
from tests.benchmarks.long_recording import long_recording
from tests.support.simulate import plain_raw, saved
from workbench import api

_RUNS = 6


def _recompute(folder, length, adjusts):
    """The seconds to bring up to date a chain whose first item has changed."""
    trigger = np.arange(2000) % 100 == 50
    samples = np.vstack([np.random.default_rng(0).normal(0, 1e-6, (2, 2000)), trigger])
    raw = plain_raw(samples, ["eeg", "eeg", "stim"], names=["Cz", "Pz", "STI101"])
    with api.Study.create(folder / f"{length}-{adjusts}.study") as study:
        with study.edit("Chain") as edit:
            path = saved(raw, folder / "a_raw.fif", overwrite=True)
            item = first = edit.run(api.average, path, ["A=1"], (-20, 60), (-20, 0))
            for _ in range(length):
                item = edit.run(api.set_baseline, item) if adjusts else edit.run(api.combine, item)
        begin = time.perf_counter()
        study.revise(first, window=(-20, 100))
        study.recompute()
        seconds = time.perf_counter() - begin
        assert study.result(item).conditions[-1].times[-1] > 0.09 and not study.graph.stale
    return seconds


def _six_hours(folder):
    """Each run is a copy of one hour, with a byte of its own in the middle of each part."""
    hour = long_recording(60)
    with api.Study.create(folder / "six.study") as study:
        for number in range(_RUNS):
            run = shutil.copytree(hour.parent, folder / f"run-{number}")
            for part in run.iterdir():
                with part.open("r+b") as file:
                    file.seek(part.stat().st_size // 2)
                    file.write(bytes([number]))
            os.sync()
            begin = time.perf_counter()
            recording = study.run(api.read, run / hour.name)
            seconds = time.perf_counter() - begin
        study.set_setting("view", {"workspace": "Browse", "selected": recording.number})
    return study.folder, seconds


def measure():
    with tempfile.TemporaryDirectory(prefix="meg-workbench-") as scratch:
        for adjusts, what in [(False, "steps"), (True, "adjustments")]:
            short = _recompute(Path(scratch), 125, adjusts)
            yield Row(f"Recompute a chain of 125 {what}", short)
            for length in (500, 2000):
                seconds = _recompute(Path(scratch), length, adjusts)
                yield Row(
                    f"Recompute a chain of {length} {what}",
                    seconds,
                    target=short * length / 125 * 1.5,
                )
        folder, digesting = _six_hours(Path(scratch))
        yield Row("An hour's recording joins a study, digested", digesting)
        command = [sys.executable, "-m", "tests.benchmarks.browsing", "reopened", str(folder)]
        figures = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))
        assert figures["digested"] == 0, figures
        yield Row("First page of a reopened study of six hours", figures["first page"], target=2)
