"""Kills a process at seeded moments while it saves, and checks what it leaves.

    python -m tests.support.killing FOLDER MOMENTS [SEED]
    python -m tests.support.killing --migrating FOLDER MOMENTS [SEED]

It forks, so it runs as a process of its own, which has no threads.
"""

import ctypes
import json
import os
import random
import shutil
import signal
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np

from tests.support import release_1
from tests.support.faults import small_recording
from workbench import api
from workbench.study.storage.store import Store
from workbench.study.study import store_of

_TIMERS = ctypes.CDLL("librt.so.1")


@api.record("killing-noise")
class Noise:
    seed: int
    large: np.ndarray
    small: np.ndarray


@api.step("Noise")
def killing_noise(seed: int) -> Noise:
    numbers = np.random.default_rng(seed).random(16_000)
    return Noise(seed, numbers[:15_000], numbers[15_000:])


def state(study):
    labels = [[item.label, item.key] for item in study.graph]
    return [labels, [each.state for each in study.history], study.setting("count")]


def assert_whole(study, samples, cleared=False):
    assert study.read_only is None, study.read_only
    assert not list(study.folder.glob("arrays/.writing-*"))
    if cleared:
        study.recompute()
    for item in study.graph:
        result = study.result(item)
        if item.holds(Noise):
            expected = killing_noise(**item.parameters)
            assert np.array_equal(result.large, expected.large)
            assert np.array_equal(result.small, expected.small)
        else:
            assert np.array_equal(result.read(0, 3000), samples)


_CHANGES = [
    lambda study: study.run(killing_noise, 10),
    lambda study: study.revise(study.graph[2], seed=11),
    lambda study: study.rename(study.graph[3], "Renamed"),
    lambda study: study.undo(),
    lambda study: study.set_setting("count", 1),
    lambda study: study.redo(),
    lambda study: study.remove(study.graph[3]),
    lambda study: study.undo(),
    lambda study: study.run(killing_noise, 12),
]


class Killed:
    def run(self, job, delay):
        """Kill the job `delay` s after its start. Gives the number of its confirmations."""
        self.reset(job)
        reader, writer = os.pipe()
        if not (child := os.fork()):
            try:
                self.work(job, lambda: kill_me_in(delay), lambda: os.write(writer, b"."))
            except BaseException:
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        os.close(writer)
        with open(reader, "rb") as pipe:
            confirmed = len(pipe.read())
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) in (0, -signal.SIGKILL)
        return confirmed


class Trials(Killed):
    """Each job has a `work`, which is killed, and a `check`, given how often that confirmed."""

    def __init__(self, folder):
        self.model, self.here = folder / "model", folder / "trial"
        self.study, self.new, self.zip = (self.here / name for name in ("a.study", "new", "a.zip"))
        self.samples = small_recording(self.here / "data" / "a_raw.fif")
        with api.Study.create(self.study) as study:
            study.run(api.read, self.here / "data" / "a_raw.fif")
            for seed in range(4):
                study.run(killing_noise, seed)
            study.revise(study.graph[5], seed=5)
            api.pack_study(study, self.here / "packed.zip")
            shutil.copytree(self.here, self.model)
            self.states = [state(study)]
            for change in _CHANGES:
                change(study)
                self.states.append(state(study))

    def reset(self, job):
        shutil.rmtree(self.here)
        shutil.copytree(self.model, self.here)
        if job == "relink":
            (self.here / "data").rename(self.here / "moved")

    def work(self, job, start, confirm):
        with api.Study.open(self.study) as study:
            start()
            if job == "save":
                for change in _CHANGES[:-1]:
                    change(study)
                    confirm()
            {
                "save": lambda: _CHANGES[-1](study),
                "create": lambda: api.Study.create(self.new),
                "copy": lambda: study.copy_to(self.new),
                "pack": lambda: api.pack_study(study, self.zip),
                "unpack": lambda: api.unpack_study(self.here / "packed.zip", self.new),
                "clear": lambda: api.clear_results(study, "all"),
                "relink": lambda: api.relink(study, self.here / "moved"),
            }[job]()
            confirm()

    def check(self, job, confirmed):
        with api.Study.open(self.study) as study:
            allowed = self.states[confirmed : confirmed + 2] if job == "save" else self.states[:1]
            assert state(study) in allowed
            assert store_of(study).query("PRAGMA integrity_check") == [("ok",)]
            if job == "relink":
                assert not (api.relink(study, self.here / "moved") and confirmed)
            assert_whole(study, self.samples, cleared=job == "clear")
            study.run(killing_noise, 99)
        if job == "pack" and (confirmed or self.zip.exists()):
            api.unpack_study(self.zip, self.new)
        if (confirmed and job in ("create", "copy", "unpack")) or (
            self.new / "study.sqlite"
        ).exists():
            with api.Study.open(self.new) as made:
                assert state(made) == ([[], [], None] if job == "create" else self.states[0])
                assert_whole(made, self.samples)
        else:
            api.Study.create(self.new).close()  # Nothing is in the way of another try.


class Migrations(Killed):
    """The job "open" is killed at any time, and "write" after its transaction has begun."""

    def __init__(self, folder):
        self.study, self.model = release_1.unzipped(folder) / "both.study", folder / "model"
        shutil.copytree(self.study, self.model)

    def reset(self, _job):
        shutil.rmtree(self.study)
        shutil.copytree(self.model, self.study)

    def work(self, job, start, confirm):
        rewrite = Store.rewrite
        if job == "write":
            Store.rewrite = lambda *given, **named: (start(), rewrite(*given, **named))
        else:
            start()
        api.Study.open(self.study).close()
        confirm()

    def check(self, _job, confirmed):
        assert release_1.format_of(self.study) in ((2,) if confirmed else (1, 2))
        with api.Study.open(self.study) as study:
            assert study.read_only is None
            release_1.assert_whole(study)
            assert store_of(study).query("PRAGMA integrity_check") == [("ok",)]


def kill_me_in(seconds):
    """By a timer of Linux itself, which strikes inside SQLite too, however busy the machine is."""
    event, timer = (ctypes.c_int * 16)(0, 0, signal.SIGKILL), ctypes.c_void_p()
    when = (ctypes.c_long * 4)(0, 0, *divmod(int(seconds * 1e9) + 1, 10**9))
    assert _TIMERS.timer_create(time.CLOCK_MONOTONIC, event, ctypes.byref(timer)) == 0
    assert _TIMERS.timer_settime(timer, 0, when, None) == 0


def main(folder, moments, seed=0):
    """Only kills that land before the job's end count, so each job's span follows its length."""
    trials, chance, seen = Trials(Path(folder)), random.Random(seed), Counter()
    others = ["create", "copy", "pack", "unpack", "clear", "relink"]
    jobs = [job for other in others for job in ("save", other)]
    spans = dict.fromkeys(others, 0.05) | {"save": 0.2}
    for moment in range(moments):
        job, is_hit = jobs[moment % len(jobs)], False
        while not is_hit:
            confirmed = trials.run(job, chance.uniform(0, spans[job]))
            seen["in a transaction"] += (trials.study / "study.sqlite-journal").exists()
            seen["in a file"] += any(trials.here.rglob(".writing-*"))
            trials.check(job, confirmed)
            is_hit = confirmed < (len(_CHANGES) if job == "save" else 1)
            spans[job] *= 1.2 if is_hit else 0.5
            seen["after the end"] += not is_hit
        seen[job] += 1
    print(json.dumps(seen))


def kill_migrations(folder, moments, seed=0):
    trials, chance, seen = Migrations(Path(folder)), random.Random(seed), Counter()
    trials.check("open", 0)  # What this imports need not be imported by each child.
    spans = {"open": 0.1, "write": 0.01}
    while seen["open"] + seen["write"] < moments:
        job = "open" if seen["open"] < seen["write"] else "write"
        confirmed = trials.run(job, chance.uniform(0, spans[job]))
        seen["in a transaction"] += (trials.study / "study.sqlite-journal").exists()
        trials.check(job, confirmed)
        spans[job] *= 0.5 if confirmed else 1.2
        seen["after the end" if confirmed else job] += 1
    print(json.dumps(seen))


if __name__ == "__main__":
    if sys.argv[1] == "--migrating":
        kill_migrations(sys.argv[2], *map(int, sys.argv[3:]))
    else:
        main(sys.argv[1], *map(int, sys.argv[2:]))
