"""Inside a worker process: tasks come in on standard input, and outcomes go out."""

import faulthandler
import gc
import logging
import os
import pickle
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO, NoReturn

from workbench.batch.outcome import Outcome
from workbench.batch.workers.task import Task, carry_out
from workbench.core.feedback import reporting_to
from workbench.io.files.scratch import remove_own

_REPORT_SECONDS = 0.25
_RARELY = 1000


def _receive(source: BinaryIO, tasks: SimpleQueue[Task]) -> None:
    """The pipe closes when the parent ends, however it does. A study bears a sudden end."""
    try:
        while True:
            tasks.put(pickle.load(source))
    finally:
        remove_own()
        os._exit(0)


@contextmanager
def _output_to(log: Path) -> Iterator[None]:
    """Send prints, tracebacks and the stack at a crash to the log, and drop it if there are
    none."""
    with suppress(OSError):
        log.parent.mkdir(exist_ok=True)
        with log.open("ab") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
    yield
    sys.stderr.flush()
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
    with suppress(OSError):
        if not log.stat().st_size:
            log.unlink()


def _work(task: Task, sink: BinaryIO) -> None:
    reported = time.monotonic()

    def send(outcome: Outcome) -> None:
        sink.write(pickle.dumps(outcome))
        sink.flush()

    def report(fraction: float) -> None:
        nonlocal reported
        if time.monotonic() - reported > _REPORT_SECONDS:
            reported = time.monotonic()
            send(task.running(float(fraction)))

    log = task.folder.log(task.case)
    with _output_to(log), reporting_to(report):
        outcome = carry_out(task)
    send(replace(outcome, cause=outcome.cause.replace("The log file has", f"{log} has")))


def serve() -> NoReturn:
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1, 2):  # A plugin that prints or reads must not meet the pipes.
        os.dup2(nowhere, stream)
    sys.stdout = sys.stderr = os.fdopen(2, "w", 1, "utf-8", "backslashreplace", closefd=False)
    faulthandler.enable()
    logging.getLogger("workbench").handlers = [logging.StreamHandler()]
    tasks: SimpleQueue[Task] = SimpleQueue()
    threading.Thread(target=_receive, args=(source, tasks), daemon=True).start()
    # Old objects are searched between cases only, and what the first case imported never again.
    gc.set_threshold(*gc.get_threshold()[:2], _RARELY)
    _work(tasks.get(), sink)
    gc.collect()
    gc.freeze()
    while True:
        _work(tasks.get(), sink)
        gc.collect()
