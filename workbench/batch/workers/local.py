"""Tasks on worker processes of this machine."""

import threading
from collections.abc import Generator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue

from workbench.batch.outcome import Outcome
from workbench.batch.workers.task import Task
from workbench.batch.workers.worker import POLL_SECONDS, WorkerProcess
from workbench.core.errors import CancelledError
from workbench.core.running.parallel import thread_count
from workbench.study.jobs import explain


def on_processes(tasks: Sequence[Task], jobs: int) -> Generator[Outcome | None]:
    """Yield each change of state, and None while there is none. Closing it ends the workers."""
    jobs = min(jobs, len(tasks))
    queue: SimpleQueue[Task] = SimpleQueue()
    news: SimpleQueue[Outcome] = SimpleQueue()
    stopped = threading.Event()
    for task in tasks:
        queue.put(task)

    def attend() -> None:
        with WorkerProcess(max(1, thread_count() // jobs)) as worker, suppress(Empty):
            while not stopped.is_set():
                task = queue.get_nowait()
                try:
                    news.put(worker.run(task, news.put, lambda: not stopped.is_set()))
                except CancelledError:
                    return
                except Exception as error:
                    news.put(task.failed(explain(error)))

    threads = [threading.Thread(target=attend, daemon=True) for _ in range(jobs)]
    for thread in threads:
        thread.start()
    try:
        left = len(tasks)
        while left:
            try:
                outcome = news.get(timeout=POLL_SECONDS)
            except Empty:
                yield None
                continue
            left -= outcome.state != "running"
            yield outcome
    finally:
        stopped.set()
        for thread in threads:
            thread.join()
