"""A study's SQLite file: making and opening it, its rows' checksums, and what its errors mean."""

import re
import shutil
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path
from typing import Any

from workbench.core.errors import StudyError
from workbench.io.files.access import is_disk_full
from workbench.io.files.scratch import scratch_folder
from workbench.io.files.study_folders import (
    APPLICATION_ID,
    DATABASE,
    FORMAT_VERSION,
    connect,
    refuse_newer,
)

NEW_IN_FORMAT_2 = (
    "CREATE TABLE IF NOT EXISTS versions (key TEXT PRIMARY KEY, versions TEXT NOT NULL)",
    "CREATE TABLE IF NOT EXISTS digests (place TEXT PRIMARY KEY, memo TEXT NOT NULL)",
)
_SCHEMA = f"""
BEGIN;
CREATE TABLE results (key TEXT PRIMARY KEY, value TEXT NOT NULL, warnings TEXT NOT NULL);
CREATE TABLE edits (
    number INTEGER PRIMARY KEY, title TEXT NOT NULL, changes TEXT NOT NULL,
    author TEXT NOT NULL, time TEXT NOT NULL, state TEXT NOT NULL
);
CREATE TABLE recordings (identity TEXT NOT NULL, source TEXT NOT NULL, UNIQUE (identity, source));
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
{";".join(NEW_IN_FORMAT_2)};
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
DOCUMENTS = {"results": "value", "edits": "changes", "recordings": "source"}
"""The tables that hold documents of the codec, and in which column."""

_SEAL = re.compile(r', "check": "[0-9a-f]{8}"}')
_SEAL_LENGTH = 22

FULL_DISK = "Free some space (Disk use can clear results), or save a copy on another disk"


def sealed(document: str, owner: Any) -> str:
    """Return the document with a checksum, since SQLite keeps none. `owner` names its row."""
    check = zlib.crc32(f"{owner} {document}".encode())
    return f'{document[:-1]}, "check": "{check:08x}"}}'


def unsealed(text: Any, owner: Any) -> str | None:
    """Return the document without its checksum; None if it is damaged, or another row's.

    One without a checksum passes.
    """
    if not isinstance(text, str):
        return None
    if not _SEAL.fullmatch(text[-_SEAL_LENGTH:]):
        return text
    document = text[:-_SEAL_LENGTH] + "}"
    return document if sealed(document, owner) == text else None


def new_database(path: Path) -> sqlite3.Connection:
    """Create an empty database at a scratch path, and return its connection.

    It keeps no journal, and the caller syncs it.
    """
    database = sqlite3.connect(path)
    try:
        database.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {_SCHEMA}")
    except BaseException:
        database.close()
        raise
    return database


def open_database(folder: Path) -> sqlite3.Connection:
    path = folder / DATABASE
    try:
        return _checked(connect(folder), folder)
    except sqlite3.OperationalError as error:
        journal = path.with_name(f"{DATABASE}-journal")
        if _kind(error) == sqlite3.SQLITE_BUSY or not journal.is_file():
            raise
    # A save was cut short, and cannot be rolled back where the folder is read-only.
    with scratch_folder() as scratch:
        for file in (path, journal):
            shutil.copyfile(file, Path(scratch, file.name))
        with closing(sqlite3.connect(Path(scratch, DATABASE))) as copy:
            held = copy_in_memory(copy)
    return _checked(held, folder)


def is_held_in_memory(database: sqlite3.Connection) -> bool:
    return not database.execute("PRAGMA database_list").fetchone()[2]


def format_of(database: sqlite3.Connection) -> int:
    return database.execute("PRAGMA user_version").fetchone()[0]


def copy_in_memory(database: sqlite3.Connection) -> sqlite3.Connection:
    held = sqlite3.connect(":memory:", check_same_thread=False)
    held.text_factory = database.text_factory
    database.backup(held)
    return held


def is_sound(database: sqlite3.Connection) -> bool:
    try:
        database.execute("PRAGMA writable_schema = RESET")
        if database.execute("PRAGMA integrity_check(1)").fetchall() == [("ok",)]:
            # Deleting the journal is the commit, and only EXTRA syncs that. macOS needs the second.
            database.executescript("PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON")
            return True
    except (sqlite3.Error, UnicodeError) as error:
        if not is_corruption(error):
            raise
    database.execute("PRAGMA writable_schema = ON")
    return False


def _checked(database: sqlite3.Connection, folder: Path) -> sqlite3.Connection:
    database.text_factory = lambda content: content.decode(errors="replace")
    try:
        database.execute("PRAGMA writable_schema = ON")  # Reads what is left of a truncated file.
        if database.execute("PRAGMA application_id").fetchone() != (APPLICATION_ID,):
            raise StudyError(
                f"{folder / DATABASE} is not the database of a study, or is damaged. Restore it "
                "from a backup."
            )
        refuse_newer(database, folder)
    except BaseException:
        database.close()
        raise
    return database


def _kind(error: BaseException | None) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def is_corruption(error: BaseException | None) -> bool:
    """Return whether the error means that the database is damaged.

    Our statements are fixed, so a plain error means that a table or a column is gone.
    """
    kinds = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR
    return isinstance(error, UnicodeError) or _kind(error) in kinds


def lacks_room(error: BaseException | None) -> bool:
    """Return whether the error may mean a full disk.

    SQLite reports a quota or a limit on file size as a failure of the disk.
    """
    return is_disk_full(error) or _kind(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


def explanation(folder: Path, error: BaseException) -> StudyError:
    """Return an error with the cause and the way out, for what SQLite or the system raised."""
    kind, reason = _kind(error), getattr(error, "strerror", None) or error
    if is_corruption(error):
        return StudyError(
            f"The database of {folder} is damaged ({reason}). Restore it from a backup."
        )
    if kind == sqlite3.SQLITE_BUSY:
        way_out = "Another program is using its database: close that, and try again"
    elif kind == sqlite3.SQLITE_IOERR:
        way_out = f"The disk is full or cannot be reached. {FULL_DISK}"
    elif lacks_room(error):
        way_out = FULL_DISK
    else:
        way_out = "Check the folder's permissions and its disk, or use a copy in another folder"
    return StudyError(f"The study {folder} cannot be read or saved: {reason}. {way_out}.")
