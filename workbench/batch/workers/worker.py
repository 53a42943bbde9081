"""A process that works on one case after another, so that a crash costs no more than that case.

It is a fresh program on pipes rather than a child of `multiprocessing`, which would run the
caller's script again, and which Dask's daemonic workers may not use.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import IO, Self

from workbench.batch.outcome import Outcome
from workbench.batch.workers.task import Task
from workbench.core.errors import CancelledError
from workbench.io.files.scratch import clear_leftovers

WORKER_FLAG = "--batch-worker"
POLL_SECONDS = 0.2

Report = Callable[[Outcome], None]

_ATTEMPTS = 2
_LIBRARY_THREADS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"),
)
# glibc then reuses freed arrays. Having the system clear new ones took an eighth of the time.
_ALLOCATOR = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
}


def _start(threads: int) -> subprocess.Popen[bytes]:
    environment = _ALLOCATOR | dict(os.environ) | {"MEG_WORKBENCH_THREADS": str(threads)}
    for name in _LIBRARY_THREADS:
        lower = environment.get(name, "").isdecimal() and 0 < int(environment[name]) < threads
        environment[name] = environment[name] if lower else str(threads)
    program = [sys.executable]
    if not getattr(sys, "frozen", False):
        program += ["-P", "-m", "workbench"]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    return subprocess.Popen(
        [*program, WORKER_FLAG],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        # Ctrl-C is for the parent, which then ends its workers.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _listen(pipe: IO[bytes], messages: SimpleQueue[Outcome | None]) -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))
    messages.put(None)


def _ending(code: int) -> str:
    if code == -9:
        return "was killed, most likely for want of memory. Use fewer jobs, or more memory"
    return f"crashed ({(code < 0 and signal.strsignal(-code)) or f'exit code {code}'})"


class WorkerProcess:
    """The process starts with the first task, and again after a crash."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._process: subprocess.Popen[bytes] | None = None
        self._messages: SimpleQueue[Outcome | None] = SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._end()

    def _end(self, grace: float = 0) -> int:
        """End the process, and return its exit code."""
        process, self._process = self._process, None
        if not process:
            return 0
        with suppress(subprocess.TimeoutExpired):
            process.wait(grace)
        process.kill()
        with suppress(OSError):
            assert process.stdin
            process.stdin.close()
        code = process.wait()
        clear_leftovers()
        return code

    def _attempt(self, task: Task, report: Report, wanted: Callable[[], bool]) -> Outcome | None:
        if not self._process:
            self._process, self._messages = _start(self._threads), SimpleQueue()
            pipes = self._process.stdout, self._messages
            threading.Thread(target=_listen, args=pipes, daemon=True).start()
        assert self._process.stdin
        with suppress(OSError):  # It has died, as the listener is about to tell.
            self._process.stdin.write(pickle.dumps(task))
            self._process.stdin.flush()
        while wanted():
            try:
                message = self._messages.get(timeout=POLL_SECONDS)
            except Empty:
                if self._process.poll() is None:
                    continue
                return None
            if not message or message.state != "running":
                return message
            report(message)
        raise CancelledError("The batch was cancelled.")

    def run(self, task: Task, report: Report, wanted: Callable[[], bool]) -> Outcome:
        """Work on the task for as long as it is `wanted`. After a crash, it is resumed once."""
        start, log = time.perf_counter(), task.folder.log(task.case)
        report(task.running(0.0))
        for _ in range(_ATTEMPTS):
            try:
                if outcome := self._attempt(task, report, wanted):
                    return outcome
            except OSError as error:
                return task.failed(f"No worker process could be started: {error.strerror}.")
            code = self._end(grace=2)
        details = f" {log} has the details." if log.is_file() and log.stat().st_size else ""
        cause = f"Tried twice, and each time its process {_ending(code)}.{details}"
        return replace(task.failed(cause), seconds=time.perf_counter() - start)
