"""Scratch folders, which hold a patient's data and so must not outlast their process.

Each has a note in the temporary folder, which says where it is and which its process keeps locked.
The system frees the lock however the process ends, so a note that can be locked marks a leftover.
"""

import atexit
import json
import os
import platform
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO

UNFINISHED = ".writing-"
_PREFIX, _NOTE = "meg-workbench-", ".scratch"
# Seconds for which a note is spared if its folder's disk is away, or if it is of another computer,
# whose locks may not show here.
_PATIENCE = 7 * 86_400
_own: dict[Path, tuple[int, str]] = {}  # Each folder in use, with its process and token.


@contextmanager
def scratch_folder(beside: Path | None = None) -> Iterator[Path]:
    """Yield a new folder that its owner alone can read.

    It is a temporary one, or a hidden one in the folder `beside`. It is removed after use, or at
    the next start if the process is ended meanwhile.
    """
    _clear_once()
    token = os.urandom(8).hex()
    if beside is None:
        folder = Path(tempfile.gettempdir(), _PREFIX + token)
    else:
        folder = beside.absolute() / (UNFINISHED + token)
    with ExitStack() as stack:
        with suppress(OSError):  # A full temporary folder must not stop saving on another disk.
            stack.enter_context(_noted(folder, token))
        folder.mkdir(0o700)
        _own[folder] = os.getpid(), token
        try:
            yield folder
        finally:
            _remove(folder)
            _own.pop(folder, None)


def _note(token: str) -> Path:
    return Path(tempfile.gettempdir(), _PREFIX + token + _NOTE)


@contextmanager
def _noted(folder: Path, token: str) -> Iterator[None]:
    note = _note(token)
    descriptor = os.open(note, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with open(descriptor, "wb", buffering=0) as file:
            _lock(file, wait=True)  # Until then it is empty, and an empty note is left alone.
            file.write(json.dumps([platform.node(), str(folder)]).encode())
            yield
    finally:
        if not os.path.exists(folder):  # Or the next start tries again.
            _remove(note)


def _lock(file: IO[bytes], wait: bool) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


def _remove(path: Path) -> None:
    with suppress(OSError):
        if not path.is_dir():
            return path.unlink()
    shutil.rmtree(path, ignore_errors=True)
    if path.is_dir() and not path.is_symlink():  # Something in it is read-only.
        for inner, folders, files in os.walk(path):
            for each in (Path(inner, name) for name in [*folders, *files]):
                with suppress(OSError):
                    if not each.is_symlink():
                        each.chmod(stat.S_IRWXU)
        shutil.rmtree(path, ignore_errors=True)


def _is_ours(found: os.stat_result) -> bool:
    return sys.platform == "win32" or found.st_uid == os.geteuid()


def _clear(note: Path) -> None:
    """Raises OSError while the note's process lives."""
    found = note.lstat()
    if not (stat.S_ISREG(found.st_mode) and _is_ours(found) and found.st_size):
        return
    if sys.platform == "win32":
        note.rename(note)  # Windows refuses this while the file is open.
    with note.open("r+b") as file:
        _lock(file, wait=False)
        computer, place = json.load(file)
    folder, token = Path(place), note.stem.removeprefix(_PREFIX)
    is_old = time.time() - found.st_mtime > _PATIENCE
    is_scratch = folder.name in (_PREFIX + token, UNFINISHED + token)
    if is_scratch and (computer == platform.node() or is_old):
        _remove(folder)
        if not os.path.lexists(folder) and (folder.parent.is_dir() or is_old):
            note.unlink()


def clear_leftovers() -> None:
    """Remove the scratch folders of this user's processes that have ended."""
    with suppress(OSError):
        for note in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*{_NOTE}"):
            with suppress(OSError, ValueError, TypeError):
                _clear(note)


_clear_once = cache(clear_leftovers)


@atexit.register
def remove_own() -> None:
    """Remove what is still in use, as the process ends without waiting for its threads."""
    for folder, (process, token) in _own.copy().items():
        if process == os.getpid():
            _remove(folder)
            with suppress(OSError):
                if not folder.exists():
                    _note(token).unlink()
