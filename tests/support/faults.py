"""Real faults of the machine, for tests that run on Unix: a full disk and a lack of rights."""

import os
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.support import simulate
from workbench import api

on_unix = pytest.mark.skipif(os.name != "posix", reason="the fault is made with Unix calls")
_NOBODY = 65534


def small_recording(path, seed=0):
    """Ten channels of noise, whose spectra take an array file. Returns the samples."""
    samples = np.random.default_rng(seed).integers(-99, 99, (10, 3000))
    path.parent.mkdir(parents=True, exist_ok=True)
    simulate.saved(simulate.plain_raw(samples), path, overwrite=True)
    return samples


def small_study(folder):
    """A recording beside the folder, and its spectra, which are item 2."""
    small_recording(folder.parent / "a_raw.fif")
    with api.Study.create(folder) as study:
        study.run(api.spectrum, folder.parent / "a_raw.fif", channels="eeg")
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextmanager
def files_limited_to(size):
    """The system refuses each write of this process that reaches past `size` bytes of a file."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def small_disk(folder, size):
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("no right to mount a small disk")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(disk, leaving):
    """Make a file that takes all the room but `leaving` bytes."""
    filler = disk / "filler"
    filler.unlink(missing_ok=True)
    room = os.statvfs(disk)
    filler.write_bytes(bytes(max(room.f_bavail * room.f_frsize - leaving, 0)))
    return filler


@contextmanager
def public_folder():
    """Those of pytest are closed to other users."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        yield Path(folder).resolve()


def write_protect(folder):
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o555 if path.is_dir() else 0o444)


@contextmanager
def unprivileged():
    """Permissions do not bind root. What the block needs must have been imported before it."""
    if os.geteuid():
        yield
        return
    os.setresuid(_NOBODY, _NOBODY, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)


def cut_a_save_short(folder):
    """End a process in a transaction that has reached the file, so that its journal is hot."""
    script = (
        "import os, sqlite3, sys; base = sqlite3.connect(sys.argv[1]);"
        "base.execute('PRAGMA cache_size = 1'); base.execute('DELETE FROM edits');"
        "base.execute(\"INSERT INTO settings VALUES ('x', zeroblob(300000))\");"
        "os.kill(os.getpid(), 9)"
    )
    ended = subprocess.run([sys.executable, "-c", script, folder / "study.sqlite"])
    assert ended.returncode == -signal.SIGKILL and (folder / "study.sqlite-journal").exists()
