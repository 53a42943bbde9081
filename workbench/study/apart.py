"""A step in a process of its own, at a low priority, so that other work goes on beside it.

On a thread it would share the interpreter and the one pool with that work, and could not be killed.
"""

import os
import pickle
import subprocess
import threading
import traceback
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any, NoReturn

from workbench.core.errors import WorkbenchError
from workbench.core.feedback import checkpoint, collecting_warnings, progress, reporting_to, warn
from workbench.core.running.processes import start_serving
from workbench.study.steps.step import STEPS, Step

_POLL, _NICENESS = 0.1, 10


def _talk(process: subprocess.Popen[bytes], task: object, news: SimpleQueue[Any]) -> None:
    assert process.stdin and process.stdout
    try:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            while True:
                news.put(pickle.load(process.stdout))
    finally:
        news.put(WorkbenchError("Its process ended unexpectedly, perhaps for want of memory."))


def run_apart(step: Step[Any], arguments: Mapping[str, Any]) -> Any:
    """Return the result of a built-in step, with its progress, warnings and errors as usual.

    Cancel ends the process at once.
    """
    process, news = start_serving(__name__), SimpleQueue[Any]()
    task = step.function.__module__, step.name, dict(arguments)
    talker = threading.Thread(target=_talk, args=(process, task, news), daemon=True)
    talker.start()
    try:
        while True:
            try:
                told = news.get(timeout=_POLL)
            except Empty:
                checkpoint()
                continue
            if isinstance(told, Exception):
                raise told
            if isinstance(told, float):
                progress(told)
                continue
            result, warnings = told
            for text in warnings:
                warn(text)
            return result
    finally:
        process.kill()
        talker.join()
        with suppress(OSError), process:  # Closes the pipes.
            pass
        process.wait()


def serve() -> NoReturn:
    """Run the step that comes on standard input. The process ends when that closes."""
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # A library that prints must not meet the pipe.
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    module, name, arguments = pickle.load(source)
    turn = threading.Lock()

    def end_with_the_parent() -> None:
        source.read()
        os._exit(0)

    def tell(news: object) -> None:
        with turn:
            pickle.dump(news, sink)
            sink.flush()

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    try:
        import_module(module)
        with reporting_to(lambda done: tell(float(done))), collecting_warnings() as warnings:
            tell((STEPS[name](**arguments), warnings))
    except WorkbenchError as error:
        tell(WorkbenchError(str(error)))
    except MemoryError:
        tell(WorkbenchError("There is not enough memory."))
    except Exception as error:
        failure = RuntimeError(f"{type(error).__name__}: {error}")
        failure.add_note(traceback.format_exc())  # For the log.
        tell(failure)
    os._exit(0)
