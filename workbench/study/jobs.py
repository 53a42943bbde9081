"""Work that runs off the calling thread, with progress and cancel."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from workbench.core.errors import CancelledError, WorkbenchError
from workbench.core.feedback import collecting_warnings, naming_parts_to, reporting_to
from workbench.core.running.at_work import enlist
from workbench.study.plugins.catalogue import plugin_fault

logger = logging.getLogger(__name__)

_PATIENCE = 0.6
"""Seconds for which a cancelled job is waited for."""


@dataclass(eq=False)
class Job:
    """A piece of work for a `JobQueue`.

    When it is `finished`, it has a `result`, or an `error` for the user, or was `cancelled`.
    """

    title: str
    work: Callable[[], Any]
    fraction: float = 0.0
    result: Any = None
    error: str | None = None
    cancelled: bool = False
    warnings: list[str] = field(default_factory=list)
    finished: threading.Event = field(default_factory=threading.Event)
    stop_asked_at: float | None = None
    part: str = ""

    def cancel(self) -> None:
        """Ask the work to stop at its next report of progress."""
        if self.stop_asked_at is None:
            self.stop_asked_at = time.monotonic()

    def _report(self, fraction: float) -> None:
        if self.stop_asked_at is not None:
            raise CancelledError(f"{self.title} was cancelled.")
        self.fraction = fraction

    def _name_part(self, part: str) -> None:
        self.part = part

    def run(self) -> None:
        try:
            with (
                reporting_to(self._report),
                naming_parts_to(self._name_part),
                collecting_warnings() as self.warnings,
            ):
                self._report(0.0)
                self.result = self.work()
        except CancelledError:
            self.cancelled = True
        except Exception as error:
            self.error = explain(error)
        finally:
            self.finished.set()


def explain(error: Exception) -> str:
    """Return the error as one line for the user, and send its traceback to the log.

    A plugin's fault names its own file and line.
    """
    fault = plugin_fault(error)
    if isinstance(error, WorkbenchError):
        logger.info("Refused", exc_info=error)
        where = f" This arose in the plugin {fault.plugin} ({fault.place})." if fault else ""
        return " ".join(str(error).splitlines()) + where
    logger.error("Unexpected error", exc_info=error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use a shorter span or fewer channels."
    reason = " ".join(str(error).split())
    if fault:
        what = f"{type(error).__name__} in the plugin {fault.plugin} ({fault.place})"
        return f"{what}: {reason.rstrip('.')}." if reason else f"{what}."
    return f"Unexpected {type(error).__name__}: {reason}. The log file has the details."


class JobQueue:
    """A queue that runs jobs one by one, in order, and calls `on_finished` on its thread."""

    def __init__(self, name: str, on_finished: Callable[[Job], None]) -> None:
        self._name, self._executor = name, ThreadPoolExecutor(1, name, enlist)
        self._on_finished = on_finished
        self._jobs: list[Job] = []

    @property
    def pending(self) -> list[Job]:
        return [job for job in self._jobs.copy() if not job.finished.is_set()]

    def submit(self, job: Job) -> Job:
        self._jobs.append(job)
        self._executor.submit(self._run, job, self._executor)
        return job

    def _run(self, job: Job, executor: ThreadPoolExecutor) -> None:
        job.run()
        with suppress(ValueError):  # Its work and result may hold a whole study.
            self._jobs.remove(job)
        if executor is self._executor:  # Otherwise nobody waits for it any more.
            self._on_finished(job)

    def cancel_all(self) -> None:
        """Cancel the jobs and wait until they have stopped.

        A thread cannot be killed: one that is deep in a library, or in a plugin that reports no
        progress, is left to end by itself, and later jobs get a new one.
        """
        jobs = self.pending
        for job in jobs:
            job.cancel()
        for job in jobs:
            job.finished.wait((job.stop_asked_at or 0) + _PATIENCE - time.monotonic())
        if stuck := self.pending:
            for job in stuck:
                job.cancelled = True
            self._executor.shutdown(wait=False)
            self._executor, self._jobs = ThreadPoolExecutor(1, self._name, enlist), []

    def close(self) -> None:
        self.cancel_all()
        self._executor.shutdown()
