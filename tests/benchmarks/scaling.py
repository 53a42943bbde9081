"""Ten times the length, trials, sources and dipoles: CPU time and memory against the job."""

import time
import tracemalloc

from tests.benchmarks.harness import MemoryRow, Row
from tests.benchmarks.long_steps import Inputs, prepared

# Caches make large arrays slower by the element, and short times are not exact.
_SLACK, _FLOOR = 1.5, 0.05
# The shorter recording is long enough to fill the blocks that are read ahead.
_USUAL = {"seconds": 40, "spacing": 11, "dipoles": 24}
_GROWTHS = {
    "length": ({"seconds": 400}, ["suggest-bads", "covariance", "spectrum", "find-spikes"]),
    "trials": ({"seconds": 400}, ["average", "tfr", "virtual-sensor"]),
    "sources": ({"spacing": 5.1}, ["forward", "image", "image, LORETA", "image, MCE", "lcmv"]),
    "dipoles": ({"dipoles": 240}, ["fit-dipole", "dipole-table", "review-dipoles"]),
}
_STREAMED = {"suggest-bads", "covariance", "spectrum", "average"}


def _cost(call):
    """CPU seconds, and the most bytes that the call held at once."""
    tracemalloc.start()
    try:
        begin = time.process_time()
        call()
        return time.process_time() - begin, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure():
    usual = Inputs(**_USUAL)
    for what, (change, names) in _GROWTHS.items():
        large = Inputs(**_USUAL | change)
        for name in names:
            small = prepared(name, usual)
            small()
            (seconds, memory), (longer, more) = _cost(small), _cost(prepared(name, large))
            title = f"10x the {what}: {name}"
            note = f"From {seconds:.2f} s of CPU and {memory / 1e6:.0f} MB"
            yield Row(title, longer, target=_SLACK * 10 * max(seconds, _FLOOR))
            yield MemoryRow(title, more, _SLACK * memory * (1 if name in _STREAMED else 10), note)
