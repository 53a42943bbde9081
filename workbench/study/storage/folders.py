"""A study's folder: it appears whole or not at all, and has one writer."""

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from sqlite3 import Error as DatabaseError

from workbench.core.errors import FileError, StudyError
from workbench.io.files.access import sync_folder, unwritable, writing
from workbench.io.files.scratch import UNFINISHED, scratch_folder
from workbench.io.files.study_folders import DATABASE
from workbench.study.storage.database import new_database

LOCK = "study.lock"
NOT_COPIED = (f"{DATABASE}*", LOCK, f"{UNFINISHED}*")
IN_USE = "it is open in another window or program"


def _make_room(folder: Path) -> None:
    """What a program left when it was ended while making a study there does not count."""
    if folder.exists() and (
        not folder.is_dir()
        or any(not each.name.startswith(UNFINISHED) for each in folder.iterdir())
    ):
        raise StudyError(f"{folder} is not empty. Choose a new folder for the study.")
    remove_unfinished(folder)
    folder.parent.mkdir(parents=True, exist_ok=True)


def remove_unfinished(folder: Path) -> None:
    for leftover in folder.glob(f"{UNFINISHED}*"):
        shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def blaming(folder: Path) -> Iterator[None]:
    """Put a failure to write down to the new `folder` or file, and not to the study."""
    try:
        yield
    except OSError as error:
        raise unwritable(folder, error) from error
    except DatabaseError as error:
        raise FileError(
            f"{folder} cannot be written: {error}. Free some space, or choose another disk."
        ) from error


def create_study(folder: Path) -> None:
    with blaming(folder):
        _make_room(folder)
        folder.mkdir(exist_ok=True)
        with writing(folder / DATABASE, overwrite=False) as scratch, closing(new_database(scratch)):
            pass
        (folder / "arrays").mkdir(exist_ok=True)
    sync_folder(folder.parent)


@contextmanager
def new_study(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, which becomes `folder` on success. The caller syncs its files."""
    with blaming(folder):
        _make_room(folder)
        with scratch_folder(folder.parent) as scratch:
            new = Path(scratch, "study")
            new.mkdir()
            yield new
            for report in new.glob("reports/*"):  # As finalising left them.
                with suppress(OSError):
                    report.chmod(stat.S_IMODE(report.stat().st_mode) & ~0o222)
            for each, _, _ in os.walk(new):
                sync_folder(Path(each))
            if folder.exists():
                folder.rmdir()
            new.rename(folder)
    sync_folder(folder.parent)


class WriterLock:
    """The system releases it when its process ends, however that happens."""

    def __init__(self, folder: Path) -> None:
        import filelock

        self._folder, self._lock = folder, filelock.FileLock(folder / LOCK, thread_local=False)

    def take(self) -> str | None:
        """Take the lock. Return None, or the reason why the study cannot be written."""
        import filelock

        arrays = self._folder / "arrays"
        if not all(os.access(each, os.W_OK) for each in (self._folder, arrays) if each.exists()):
            return "its folder is read-only"
        if not os.access(self._folder / DATABASE, os.W_OK):
            return "its database is read-only"
        try:
            self._lock.acquire(timeout=0)
        except filelock.Timeout:
            return IN_USE
        except OSError as error:
            return f"its folder cannot be locked ({error.strerror or error})"
        remove_unfinished(arrays)
        return None

    def release(self) -> None:
        self._lock.release()
