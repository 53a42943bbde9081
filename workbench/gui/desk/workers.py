"""Jobs whose outcome comes back on the GUI thread."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import QObject, Qt, Signal

from workbench.study.jobs import Job, JobQueue

Then = Callable[[Any], object]
Failed = Callable[[str], object]


class Worker(QObject):
    """A thread that runs jobs in order."""

    started = Signal(object)
    finished = Signal(object)
    _done = Signal(object)

    def __init__(self, parent: QObject, name: str) -> None:
        super().__init__(parent)
        self._queue = JobQueue(f"workbench-{name}", self._done.emit)
        self._waiting: dict[Job, tuple[Then | None, Failed | None]] = {}
        self._done.connect(self._deliver, Qt.ConnectionType.QueuedConnection)
        # A view that is thrown away takes its thread along. Qt calls no method of a dying object.
        self.destroyed.connect(partial(JobQueue.close, self._queue))

    @property
    def jobs(self) -> list[Job]:
        """The jobs whose outcome has not been delivered yet."""
        return list(self._waiting)

    def submit(
        self,
        title: str,
        work: Callable[[], Any],
        then: Then | None = None,
        failed: Failed | None = None,
    ) -> Job:
        """Queue `work`, and return its job.

        `then` gets its result, and `failed` its error's message.
        """
        job = Job(title, work)
        self._waiting[job] = then, failed
        self._queue.submit(job)
        self.started.emit(job)
        return job

    def replace(
        self, work: Callable[[], Any], then: Then | None = None, failed: Failed | None = None
    ) -> Job:
        """Submit work for a view, and return its job.

        The newest request wins: earlier ones stop, and are not shown.
        """
        self.forget()
        return self.submit("", work, then, failed)

    def forget(self) -> None:
        """Cancel the waiting jobs, and deliver none of their outcomes."""
        for job in self._waiting:
            job.cancel()
        self._waiting.clear()

    def _deliver(self, job: Job) -> None:
        if job not in self._waiting:
            return
        then, failed = self._waiting.pop(job)
        self.finished.emit(job)
        if job.error and failed:
            failed(job.error)
        elif then and not (job.error or job.cancelled):
            then(job.result)

    def cancel_all(self) -> None:
        """Stop the jobs. Whoever waits for one to finish hears of it, but gets no result."""
        jobs, self._waiting = self._waiting, {}
        self._queue.cancel_all()
        for job in jobs:
            self.finished.emit(job)

    def close(self) -> None:
        """Stop the thread, and deliver no more outcomes."""
        self._waiting.clear()
        self._queue.close()
