"""Tasks on the workers of a Dask scheduler. Only text and paths travel; data stay on the storage.

Each Dask task starts a `WorkerProcess` of its own, so a crash takes down neither the Dask worker
nor the other tasks on it, and a task can be stopped, which a thread of Dask's cannot.
"""

import logging
import os
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from workbench import __version__
from workbench.batch.folder import BatchFolder
from workbench.batch.outcome import Outcome
from workbench.batch.workers.task import Task
from workbench.batch.workers.worker import POLL_SECONDS, WorkerProcess
from workbench.core.errors import CancelledError, InputError
from workbench.core.feedback import progress

T = TypeVar("T")

_STORAGE_SECONDS = 5  # A network file system may show a new file late.
_NOT_INSTALLED = f"lacks MEG Workbench. Install version {__version__} there."


def _version_fault(version: str) -> str:
    if version == __version__:
        return ""
    return f"has MEG Workbench {__version__}, not {version}. Install the same version everywhere."


def _worker_fault(version: str, lease: str) -> str:
    """Runs on a worker: why it cannot take part, or nothing."""
    if fault := _version_fault(version):
        return fault
    deadline, folder = time.monotonic() + _STORAGE_SECONDS, Path(lease).parent
    while not (os.path.exists(lease) and os.access(folder, os.W_OK)):
        if time.monotonic() > deadline:
            return (
                f"cannot write to {folder.parent}. All workers need the recordings and that "
                "folder on shared storage, under the same paths."
            )
        time.sleep(POLL_SECONDS)
        with suppress(OSError):
            os.listdir(folder)  # Refreshes what the machine has cached of it.
    return ""


def _work(packed: bytes, version: str, lease: str) -> bytes | str:
    """Runs on a worker, which may have joined late: the outcome, or why there is none."""
    from distributed import get_worker

    host = get_worker()
    if fault := _worker_fault(version, lease):
        return f"The worker {host.address} {fault}"
    task = pickle.loads(packed)
    if not task.case.recording.exists():
        return (
            f"The worker {host.address} cannot see {task.case.recording}. Put it on shared storage."
        )
    chosen = os.environ.get("MEG_WORKBENCH_THREADS", "")

    def report(outcome: Outcome) -> None:
        host.log_event(Path(lease).name, [task.case.name, outcome.fraction])

    with WorkerProcess(max(1, int(chosen)) if chosen.isdecimal() else 1) as worker:
        try:
            return pickle.dumps(worker.run(task, report, lambda: os.path.exists(lease)))
        except CancelledError as error:
            return str(error)


def _patiently(call: Callable[[], T], discard: Callable[[T], object] = id) -> T:
    """Wait for a call that may hang. If the user cancels, its late result goes to `discard`."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        while not wait([future], POLL_SECONDS).done:
            progress(0)
    except BaseException:
        future.add_done_callback(lambda late: late.exception() or discard(late.result()))
        raise
    return future.result()


def _client(kind: Any, address: str) -> Any:
    """A client that failed to start must be closed, or it holds up the exit for a minute."""
    client = kind.__new__(kind)
    try:
        client.__init__(address, set_as_default=False)
    except Exception:
        with suppress(Exception):
            client.close(timeout=2)
        raise
    return client


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. In the project\'s folder, run `pip install ".[dask]"`; or use '
            "jobs."
        ) from None
    # What goes wrong is told once, in our own line.
    loggers = map(logging.getLogger, ("distributed", "distributed.client"))
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        try:
            connect = partial(_client, distributed.Client, address)
            client = _patiently(connect, distributed.Client.close)
        except CancelledError:
            raise
        except Exception as error:
            reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise InputError(
                f"No Dask scheduler can be reached at {address} ({reason}). Check the address, "
                "that it is running, and Dask's TLS settings."
            ) from error
        with closing(client):
            yield client
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def _leased(folder: BatchFolder) -> Iterator[Path]:
    """A file that proves the storage shared. Tasks stop when it goes, also those of a dead run."""
    for earlier in folder.private.glob("*.lease"):
        earlier.unlink(missing_ok=True)
    lease = folder.private / f"{uuid.uuid4().hex}.lease"
    lease.touch()
    try:
        yield lease
    finally:
        lease.unlink(missing_ok=True)


def _check(client: Any, lease: Path) -> bool:
    """Refuse a cluster that cannot do the work. Returns whether it has workers yet."""
    try:
        client.run_on_scheduler(_version_fault, __version__)
    except (ImportError, AttributeError):
        raise InputError(f"The scheduler {_NOT_INSTALLED}") from None
    faults = client.run(_worker_fault, __version__, str(lease), on_error="return")
    for address, fault in faults.items():
        # Dask hands on an error in unpickling as the text of a plain Exception.
        if isinstance(fault, Exception) and not isinstance(fault, OSError):
            raise InputError(f"The worker {address} {_NOT_INSTALLED}")
        if fault and isinstance(fault, str):  # One that has just died is Dask's to replace.
            raise InputError(f"The worker {address} {fault}")
    return bool(faults)


def _outcome(task: Task, future: Any) -> Outcome:
    from distributed import KilledWorker

    try:
        result = future.result()
    except KilledWorker:
        return task.failed("Each Dask worker that took it died. See the workers' logs.")
    except Exception as error:
        reason = " ".join(str(error).split())
        return task.failed(f"Dask could not run it: {type(error).__name__}: {reason}")
    return task.failed(result) if isinstance(result, str) else pickle.loads(result)


def on_scheduler(tasks: Sequence[Task], address: str) -> Generator[Outcome | None]:
    """Yield each change of state, and None while there is none. Closing it stops the tasks."""
    if not tasks:
        return
    by_name = {task.case.name: task for task in tasks}
    news: SimpleQueue[tuple[str, float]] = SimpleQueue()
    # The tasks are withdrawn before the lease, or waiting ones would start only to find it gone.
    with _leased(tasks[0].folder) as lease, _connected(address) as client:
        if not _patiently(partial(_check, client, lease)):
            for task in tasks:
                yield replace(task.waiting, cause="The scheduler has no workers yet.")
        client.subscribe_topic(lease.name, lambda event: news.put(event[1]))
        futures = {
            name: client.submit(
                _work, pickle.dumps(task), __version__, str(lease), key=f"meg-{uuid.uuid4().hex}"
            )
            for name, task in by_name.items()
        }
        while futures:
            ended = [name for name, future in futures.items() if future.done()]
            if client.status != "running" or any(futures[name].cancelled() for name in ended):
                raise InputError(
                    f"The scheduler at {address} was lost, or dropped the work. Run again to "
                    "resume."
                )
            for name in ended:
                yield _outcome(by_name[name], futures.pop(name))
            try:
                name, fraction = news.get(timeout=POLL_SECONDS)
            except Empty:
                yield None
            else:
                yield by_name[name].running(fraction) if name in futures else None
