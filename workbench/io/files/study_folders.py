"""A study as a file: its format, and a fingerprint that only its changes alter."""

import hashlib
import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path, PurePath

from workbench.core.errors import StudyError

DATABASE = "study.sqlite"
FORMAT_VERSION = 2
APPLICATION_ID = 0x4D454757  # "MEGW"
STUDY_SIZE = "study"
"""Stands for the size in a study's fingerprint, since viewing or clearing it changes its bytes."""
_PATIENCE = 20.0
"""Seconds to wait for another program, which may be copying the database."""


def address_of(path: PurePath) -> str:
    """Return the URI of an absolute path. SQLite takes no host, so a share's stays in the path."""
    address = path.as_uri()
    return address if address.startswith("file:///") else address.replace("file://", "file:////", 1)


def connect(folder: Path) -> sqlite3.Connection:
    """Return a connection to the study's database.

    A newer study is refused untouched, although an ordinary connection may write even to read.
    """
    address = address_of((folder / DATABASE).absolute())
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{address}?immutable=1", uri=True)) as untouched,
    ):
        refuse_newer(untouched, folder)
    return sqlite3.connect(f"{address}?mode=rw", _PATIENCE, uri=True, check_same_thread=False)


def refuse_newer(database: sqlite3.Connection, folder: Path) -> None:
    [owner] = database.execute("PRAGMA application_id").fetchone()
    [version] = database.execute("PRAGMA user_version").fetchone()
    if owner == APPLICATION_ID and version > FORMAT_VERSION:
        raise StudyError(
            f"{folder} was saved by a newer MEG Workbench (format {version}; this one reads up to "
            f"{FORMAT_VERSION}). Update the program to open it."
        )


def study_of(path: Path) -> Path | None:
    """Return the folder of the study that `path` is, or whose database it is."""
    folder = path.parent if path.name == DATABASE else path
    return folder if (folder / DATABASE).is_file() else None


def study_digest(folder: Path) -> str:
    """Return a digest of the changes in force and the keys of their results, without any path."""
    digest = hashlib.sha256()
    with closing(connect(folder)) as database:
        done = "SELECT title, time, changes FROM edits WHERE state = 'done' ORDER BY number"
        for title, time, changes in database.execute(done):
            # Without the ending that migrating may give a key.
            keys = re.findall(r'"key": "([0-9a-f]{64})["-]', changes)
            digest.update(" ".join([title, time, *keys, "\n"]).encode())
    return digest.hexdigest()[:32]
