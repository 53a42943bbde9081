"""Segmenting a measured 1 mm T1, from its file to the folder of surfaces."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.harness import MemoryRow, Row

_CHECKOUT = Path(__file__).resolve().parents[2]
_SEGMENT_ALONE = """
import sys
from tests.benchmarks.harness import peak_memory
from workbench import api
api.write(api.segment(sys.argv[1]), sys.argv[2])
print(peak_memory())
"""


def measure():
    data = Path(os.environ.get("MEG_WORKBENCH_TEST_DATA") or _CHECKOUT.parent / "shared" / "data")
    t1 = data.resolve() / "subjects" / "sample_ecog" / "mri" / "T1.mgz"
    if not t1.is_file():
        print(f"Segmentation is left out: there is no {t1}.", file=sys.stderr)
        return []
    with tempfile.TemporaryDirectory() as folder:
        begin = time.perf_counter()
        command = [sys.executable, "-c", _SEGMENT_ALONE, str(t1), folder]
        peak = int(subprocess.check_output(command, cwd=_CHECKOUT))
        seconds = time.perf_counter() - begin
    return [
        Row("Segment a 256³ T1", seconds, target=60, note="in a new process, with its output"),
        MemoryRow("Peak memory, segmenting a 256³ T1", peak, 2e9),
    ]
