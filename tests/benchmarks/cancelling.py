"""The longest wait for Cancel in each long step, run as a study runs it."""

import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import Row
from tests.benchmarks.long_steps import CALLS, Inputs, prepared
from workbench.core.feedback import reporting_to
from workbench.core.running.interruptible import THREAD_NAME, interruptible


def _gaps(call):
    """The most seconds between two chances to leave, and of CPU between the step's own reports."""
    chances, reports = [time.perf_counter()], [time.process_time()]

    def listen(_fraction):
        chances.append(time.perf_counter())
        if threading.current_thread().name == THREAD_NAME:
            reports.append(time.process_time())

    with reporting_to(listen):
        interruptible(call)
    chances.append(time.perf_counter())
    reports.append(time.process_time())
    return np.diff(chances).max(), np.diff(reports).max()


def measure(names=CALLS):
    with tempfile.TemporaryDirectory() as folder:
        inputs = Inputs(seconds=120, folder=Path(folder))
        for name in names:
            wait, silence = _gaps(prepared(name, inputs))
            note = f"Once left, it may go on for {silence:.1f} s of CPU" if silence > 1 else ""
            yield Row(f"Cancel: {name}", wait, target=1, note=note)
