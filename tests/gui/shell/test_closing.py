"""Closing the window, or opening another study, while a job runs."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest
from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import QApplication

from workbench import api, places
from workbench.gui.desk.workers import Worker
from workbench.gui.shell.diagnostics import Diagnostics

# The jobs never end by themselves, so a process that waits for one does not either.
PROGRAM = """
import os, signal, sys, threading, time
from pathlib import Path
import numpy as np
from PySide6.QtCore import QTimer
from workbench import api, places
from workbench.gui.application import run_window

folder, job, way = sys.argv[1:]
places.start_logging()
begun = threading.Event()

def half_a_change(edit):
    recording = next(iter(edit.graph))
    edit.run(api.find_events, recording)
    begun.set()
    while True:
        if job == "reports":
            api.average(edit.result(recording), lowpass=40)
        np.linalg.svd(np.eye(200))

def shown(window):
    def leave():
        if job == "none" or begun.is_set():
            timer.stop()
            print("Leaving at", time.time(), flush=True)
            window.close() if way == "close" else os.kill(os.getpid(), getattr(signal, way))

    window.desk.open_study(Path(folder))
    window.menus.history.trigger()
    if job != "none":
        window.desk.edit("Endless", half_a_change)
    timer = QTimer(window, interval=20, timeout=leave)
    timer.start()

sys.exit(run_window([], shown))
"""


@pytest.fixture
def folder(simulated_raw, tmp_path):
    with api.Study.create(tmp_path / "first.study") as study:
        study.run(api.read, simulated_raw)
    return study.folder


def assert_untouched(folder):
    with api.Study.open(folder) as study:
        assert study.read_only is None and len(study.history) == 1
        assert [item.kind for item in study.graph] == ["recording"]


@pytest.mark.parametrize(
    ("job", "way"),
    [
        ("is deaf", "close"),
        pytest.param("reports", "close", marks=pytest.mark.slow),
        pytest.param("none", "close", marks=pytest.mark.slow),  # During the warm-up.
        pytest.param("reports", "SIGTERM", marks=pytest.mark.slow),
    ],
)
def test_the_program_ends_cleanly_during_a_job(folder, job, way):
    if way != "close" and psutil.WINDOWS:
        pytest.skip("Windows ends a process without asking it")
    done = subprocess.run(
        [sys.executable, "-X", "faulthandler", "-c", PROGRAM, folder, job, way],
        env=os.environ | {"PYTHONPATH": str(Path(api.__file__).parents[2])},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (0, "") and "Leaving" in done.stdout
    assert "ERROR" not in places.log_file().read_text()
    assert "geometry" in "".join(each.read_text() for each in places.settings_folder().iterdir())
    assert_untouched(folder)


@pytest.mark.parametrize("reports", [True, False])
def test_another_study_opens_during_a_job_which_changes_neither(user, folder, tmp_path, reports):
    api.Study.create(tmp_path / "second.study").close()
    user.open(folder)
    begun, freed, delivered = threading.Event(), threading.Event(), []

    def half_a_change(edit):
        edit.run(api.find_events, next(iter(edit.graph)))
        begun.set()
        while not freed.wait(0.01):
            if reports:
                api.progress(0.5)

    user.desk.edit("Endless", half_a_change, delivered.append, delivered.append)
    waiting = Diagnostics(user.window, user.desk)
    job = user.desk.worker.jobs[0]
    try:
        assert begun.wait(60)
        user.open(tmp_path / "second.study")
        assert user.window.windowTitle().startswith("second")
        assert any("Endless was cancelled" in text for text in user.messages)
        assert waiting.verdict.text() == "The check did not finish."
        user.desk.command("Next", lambda study: study.folder.name, delivered.append)
        user.wait()
    finally:
        freed.set()
    assert job.finished.wait(60)
    user.wait()
    assert delivered == ["second.study"] and not user.desk.study.history
    assert_untouched(folder)


def test_a_discarded_view_takes_its_thread_along(qapp):
    owner, begun = QObject(), threading.Event()

    def endless():
        begun.set()
        while True:
            api.progress(0)

    job = Worker(owner, "discarded").submit("", endless)
    assert begun.wait(60)
    owner.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    try:
        assert job.finished.wait(60) and job.cancelled
    finally:
        job.cancel()


def test_no_import_hook_looks_into_libraries_that_workers_import(tmp_path):
    (tmp_path / "lazy.py").write_text(
        "asked = []\n__getattr__ = lambda name: asked.append(name) or {}.x\n"
    )
    code = "from workbench.gui import application as a\n{}\nimport lazy\nprint(len(lazy.asked))"

    def probes(line):
        command = [
            sys.executable,
            "-c",
            f"import sys; sys.path.append({str(tmp_path)!r})\n{code.format(line)}",
        ]
        return int(subprocess.run(command, capture_output=True, check=True, text=True).stdout)

    assert probes("pass") > 0 and probes("a.prepare_qt()") == 0
