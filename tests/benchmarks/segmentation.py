"""Segmenting a measured 1 mm T1, and making its cortex, from its file to the folder of surfaces."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.harness import MemoryRow, Row

_CHECKOUT = Path(__file__).resolve().parents[2]
_STEP_ALONE = """
import sys
from tests.benchmarks.harness import peak_memory
from workbench import api
api.write(getattr(api, sys.argv[1])(sys.argv[2]), sys.argv[3])
print(peak_memory())
"""


def _rows(step, t1, what, most_seconds, most_bytes):
    with tempfile.TemporaryDirectory() as folder:
        begin = time.perf_counter()
        command = [sys.executable, "-c", _STEP_ALONE, step, str(t1), folder]
        peak = int(subprocess.check_output(command, cwd=_CHECKOUT))
        seconds = time.perf_counter() - begin
    return [
        Row(what, seconds, target=most_seconds, note="in a new process, with its output"),
        MemoryRow(f"{what}: peak memory", peak, most_bytes),
    ]


def measure():
    data = Path(os.environ.get("MEG_WORKBENCH_TEST_DATA") or _CHECKOUT.parent / "shared" / "data")
    t1 = data.resolve() / "subjects" / "sample_ecog" / "mri" / "T1.mgz"
    if not t1.is_file():
        print(f"Segmentation is left out: there is no {t1}.", file=sys.stderr)
        return []
    return [
        *_rows("segment", t1, "Segment a 256³ T1", 60, 2e9),
        *_rows("cortex", t1, "Segment a 256³ T1 and make its cortex", 180, 3e9),
    ]
