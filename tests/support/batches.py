"""Recipes for batches, a plugin that misbehaves on request, and Dask on the loopback address."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from tests.support import plugins
from workbench import api

AVERAGE = """
[steps.average]
step = "average"
recording = "recording"
event = ["1"]
window = [-100, 200]
"""
DIPOLE = AVERAGE + '[steps.dipole]\nstep = "fit-dipole"\ndata = "average"\ntime = 100\n'
PROBE = '[steps.probe]\nstep = "probe"\ndata = "average"\n'

_PLUGIN = '''
import ctypes, json, os, psutil, resource, time
from workbench.core.running.parallel import thread_count

@api.step("Probe")
def probe(data: api.Averages, act: str = "", tag: str = "") -> api.Averages:
    """Note the call, and misbehave as asked."""
    from threadpoolctl import threadpool_info

    home = Path(os.environ["MEG_WORKBENCH_HOME"])
    threads = [thread_count(), int(os.environ["NUMBA_NUM_THREADS"])]
    threads += [each["num_threads"] for each in threadpool_info()]
    memory = psutil.Process().memory_info().rss
    with (home / "calls").open("a") as file:
        print(json.dumps(dict(tag=tag, pid=os.getpid(), threads=threads, memory=memory)), file=file)
    if act == "crash":
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ctypes.string_at(0)
    if act == "raise":
        print("chatter")
        raise ZeroDivisionError("a fault")
    while act == "hold" and not (home / "go").exists():
        time.sleep(0.02)
    return data
'''


def recipe(folder, text):
    (path := folder / "recipe.toml").write_text(text)
    return path


def install_probe():
    plugins.put("probing.py", _PLUGIN, plugins.HEADING)


def calls(home):
    """What the probe noted, a dictionary for each call."""
    lines = (home / "calls").read_text().splitlines(True) if (home / "calls").exists() else []
    return [json.loads(line) for line in lines if line.endswith("\n")]


def probed(paths, **acts):
    """Decisions that tag each case with its number, from 1; `n2="crash"` sets the second's act."""
    return {
        path.stem: {"probe": {"tag": str(number), "act": acts.get(f"n{number}", "")}}
        for number, path in enumerate(paths, 1)
    }


def decisions_file(folder, decisions):
    import tomlkit

    (path := folder / "decisions.toml").write_text(tomlkit.dumps(decisions))
    return path


def until(condition):
    deadline = time.monotonic() + 240  # Only so that a fault does not hang the suite.
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def numbers(folder):
    """The averages and dipoles of a study, all of whose results must be sound."""
    with api.Study.open(folder) as study:
        results = [study.result(item) for item in study.graph]
        assert not any(map(study.is_stale, study.graph))
    arrays = [e.data for r in results if isinstance(r, api.Averages) for e in r.conditions]
    arrays += [a for r in results if isinstance(r, api.Dipoles) for a in (r.position, r.moment)]
    return np.concatenate([np.ravel(each) for each in arrays])


@contextmanager
def started(*arguments, **options):
    """A Python process, which is ended with its children."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in psutil.Process(process.pid).children(recursive=True):
                    with suppress(psutil.NoSuchProcess):
                        each.kill()
                process.kill()


def command(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A shell's background jobs inherit an ignored SIGINT, unlike a command in a terminal.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL) if os.name == "posix" else None
    return started("-m", "workbench", "run", *arguments, **pipes, preexec_fn=heed)


# Even without its dashboard, Dask serves HTTP, by default on every interface.
_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@contextmanager
def scheduler(folder, *options):
    """Its address, and its process."""
    file = Path(folder, "scheduler.json")
    arguments = "scheduler", *_LOOPBACK, "--port", 0, "--scheduler-file", file, *options
    with started("-m", "dask", *arguments) as process:
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"], process


def worker(address, folder, *options):
    arguments = "worker", address, *_LOOPBACK, "--nthreads", 1, "--local-directory", folder
    return started("-m", "dask", *arguments, *options, env=os.environ.copy())


def wait_for_workers(address, count):
    from distributed import Client

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=240)
