"""A benchmark's result, and the way that everything is timed."""

import re
import statistics
import time
from dataclasses import dataclass
from pathlib import Path

from workbench.core.running.memory import empty_caches
from workbench.core.running.parallel import thread_count


@dataclass(frozen=True)
class Row:
    """Seconds for `what`. The `target` is the least ratio, or without a peer the most seconds."""

    what: str
    ours: float
    peer: float | None = None
    target: float | None = None
    note: str = ""

    @property
    def ratio(self):
        return self.peer and self.peer / self.ours

    @property
    def met(self):
        if self.target is None:
            return True
        return self.ratio >= self.target if self.peer else self.ours <= self.target

    def cells(self):
        target = ""
        if self.target is not None:
            target = f"{self.target:g}x" if self.peer else f"within {_spelt(self.target)}"
            target += ": met" if self.met else ": MISSED"
        peer = (_spelt(self.peer), f"{self.ratio:.1f}x") if self.peer else ("", "")
        return self.what, _spelt(self.ours), *peer, target


@dataclass(frozen=True)
class MemoryRow:
    """Bytes for `what`, and the most that it may take."""

    what: str
    ours: float
    target: float
    note: str = ""

    @property
    def met(self):
        return self.ours <= self.target

    def cells(self):
        target = f"within {self.target / 1e6:.0f} MB: {'met' if self.met else 'MISSED'}"
        return self.what, f"{self.ours / 1e6:.0f} MB", "", "", target


def peak_memory():
    """The most bytes that this process has held in memory."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage starts from the parent's peak.
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _spelt(seconds):
    return f"{seconds * 1e3:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"


def timed(work, repeats=9):
    """The median seconds of `work()` after one run to warm up, and its last result."""
    result, times = work(), []
    for _ in range(repeats):
        begin = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - begin)
    return statistics.median(times), result


def timed_anew(work, repeats=9):
    """As `timed`, but nothing that an earlier run has set up is kept."""
    times = []
    for _ in range(repeats + 1):
        empty_caches()
        begin = time.perf_counter()
        work()
        times.append(time.perf_counter() - begin)
    return statistics.median(times[1:])


def at_its_best(work, repeats=3):
    """Time a peer's `work(n_jobs)` serially and on all cores: seconds, result and the better."""
    trials = [
        (*timed(lambda jobs=jobs: work(jobs), repeats), jobs)
        for jobs in sorted({1, thread_count()})
    ]
    return min(trials, key=lambda trial: trial[0])
