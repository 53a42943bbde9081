"""The demo, and its report alone, each from the start of a new process."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.harness import Row, timed


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        study, begin = Path(scratch, "demo.study"), time.perf_counter()
        demo = [sys.executable, "-m", "workbench", "demo", "--no-gui", "--out", study]
        subprocess.run(demo, capture_output=True, check=True)
        whole = time.perf_counter() - begin
        output = ["-o", Path(scratch, "report.pdf"), "--overwrite"]
        command = [sys.executable, "-m", "workbench", "report", study, *output]
        seconds, _ = timed(lambda: subprocess.run(command, capture_output=True, check=True), 1)
    yield Row("The whole demo, to PDF and DICOM", whole, target=180)
    yield Row("The demo's report as PDF, by the command", seconds, target=20)
