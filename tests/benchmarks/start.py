"""From starting a new process to the help text, and to the window's first paint."""

import subprocess
import sys

from tests.benchmarks.harness import Row, timed

# Leaving at once keeps the time to shut down out of the figure.
_WINDOW = (
    "import os; import workbench.cli; from workbench.gui.application import run_window;"
    "run_window([], on_shown=lambda window: os._exit(0)); os._exit(1)"
)


def _seconds(*arguments):
    command = [sys.executable, *arguments]
    options = {"stdout": subprocess.PIPE, "check": True, "timeout": 120}
    return timed(lambda: subprocess.run(command, **options), repeats=5)[0]


def measure():
    yield Row("Start: meg-workbench --help", _seconds("-m", "workbench", "--help"), target=1)
    yield Row("Start: the window, until its first paint", _seconds("-c", _WINDOW), target=3)
