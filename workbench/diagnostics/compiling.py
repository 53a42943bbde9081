"""Compiling every kernel ahead, so that no analysis waits for the compiler.

numba compiles one function at a time in a process, so several processes share the modules out.
"""

import gc
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import NamedTuple, NoReturn

from workbench.core.errors import FileError, WorkbenchError
from workbench.core.feedback import progress
from workbench.core.running.jit_cache import kernel_cache_folder, shared_kernel_folder
from workbench.core.running.parallel import thread_count
from workbench.core.running.processes import start_serving
from workbench.diagnostics.kernel_table import kernel_uses, make_ready

_POLL, _MOST_PROCESSES, _NICENESS = 0.1, 8, 10


class CompiledKernels(NamedTuple):
    """How many kernels were `compiled` now, of the `total` that are ready, and into which `folder`.

    A kernel counts once for each set of types that it is called with.
    """

    compiled: int
    total: int
    folder: Path

    def __str__(self) -> str:
        if not self.compiled:
            return f"All {self.total} kernels were compiled already."
        return f"Compiled {self.compiled} of {self.total} kernels into {self.folder}."


def compile_kernels(shared: bool = False) -> CompiledKernels:
    """Compile the program's and the bundled plugins' kernels for this processor; return the count.

    They go into your cache, or if `shared` into the installation's folder, where all its users
    find them. Those that are there already are kept, also when this is cancelled.
    """
    folder = (shared_kernel_folder() if shared else kernel_cache_folder()).absolute()
    _check_writable(folder, shared)
    sizes = Counter(use.module for use in kernel_uses())
    waiting, answers = iter(dict(sizes.most_common())), SimpleQueue[int | str]()
    count = min(max(thread_count(), 2), _MOST_PROCESSES)
    processes = [start_serving(__name__, NUMBA_CACHE_DIR=str(folder)) for _ in range(count)]

    def feed(process: subprocess.Popen[bytes]) -> None:
        assert process.stdin and process.stdout
        for module in waiting:
            try:
                process.stdin.write(f"{module}\n".encode())
                process.stdin.flush()
                answers.put(json.loads(process.stdout.readline()))
            except (OSError, ValueError):
                answers.put(f"The process that compiled {module} ended unexpectedly.")
                return

    counts: list[int] = []
    with ThreadPoolExecutor(count) as feeders:
        try:
            feeders.map(feed, processes)
            while len(counts) < len(sizes):
                progress(len(counts) / len(sizes))
                with suppress(Empty):
                    if isinstance(answer := answers.get(timeout=_POLL), str):
                        raise WorkbenchError(answer)
                    counts.append(answer)
        finally:
            for process in processes:
                process.kill()
            feeders.shutdown()
            for process in processes:
                with suppress(OSError), process:  # Closes the pipes.
                    pass
                process.wait()
    if shared:
        _let_all_read(folder)
    return CompiledKernels(sum(counts), sizes.total(), folder)


def compile_afterwards(modules: Iterable[str]) -> None:
    """Have these modules' kernels compiled by a process that may outlast this one by seconds."""
    with suppress(FileError, OSError):
        _check_writable(kernel_cache_folder(), shared=False)
        process = start_serving(__name__)
        assert process.stdin
        with process.stdin:
            process.stdin.write("".join(f"{each}\n" for each in modules).encode())


def _check_writable(folder: Path, shared: bool) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        way = (
            "Run this as the owner of the installation, or leave out --shared."
            if shared
            else "Name another folder in NUMBA_CACHE_DIR."
        )
        raise FileError(f"{folder} cannot be written: {error.strerror}. {way}") from error


def _let_all_read(folder: Path) -> None:
    """Whatever the owner's umask. Others must not write there, since everyone runs that code."""
    for path in (folder.parent, folder, *folder.rglob("*")):
        with suppress(PermissionError):  # Another administrator's.
            path.chmod(0o755 if path.is_dir() else 0o644)


def serve() -> NoReturn:
    """Compile each module that is named on standard input, and answer with a count or a fault."""
    sink = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # A library that prints must not meet the pipe.
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    gc.disable()  # It would take a fifth of the time, and the process is short.
    for line in sys.stdin:
        answer: int | str
        try:
            answer = sum(make_ready(use) for use in kernel_uses() if use.module == line.strip())
        except Exception as error:
            cause = " ".join(str(error).split())[:300]
            answer = f"{line.strip()} cannot be compiled: {type(error).__name__}: {cause}"
        with suppress(OSError):  # Nobody may be listening.
            print(json.dumps(answer), file=sink, flush=True)
    os._exit(0)
