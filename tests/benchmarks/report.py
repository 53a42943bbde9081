"""The demo's report, from starting a new process to the PDF."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.harness import Row, timed
from workbench.demo import build_demo


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        study, _ = build_demo(Path(scratch, "demo.study"))
        output = ["-o", Path(scratch, "report.pdf"), "--overwrite"]
        command = [sys.executable, "-m", "workbench", "report", study, *output]
        seconds, _ = timed(lambda: subprocess.run(command, capture_output=True, check=True), 1)
    yield Row("The demo's report as PDF, by the command", seconds, target=20)
