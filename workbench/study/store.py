"""A study's folder: one SQLite file, and arrays that are written before the rows that name them."""

import getpass
import json
import os
import shutil
import sqlite3
import stat
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from workbench.core.errors import StudyError
from workbench.study.codec import PATH_MARK, ClearedError, Codec, DamagedError
from workbench.study.copies import Copies
from workbench.study.graph import Item

FORMAT_VERSION = 1
DATABASE = "study.sqlite"
_APPLICATION_ID = 0x4D454757  # "MEGW"
_SCHEMA = f"""
BEGIN;
CREATE TABLE results (key TEXT PRIMARY KEY, value TEXT NOT NULL, warnings TEXT NOT NULL);
CREATE TABLE edits (
    number INTEGER PRIMARY KEY, title TEXT NOT NULL, changes TEXT NOT NULL,
    author TEXT NOT NULL, time TEXT NOT NULL, state TEXT NOT NULL
);
CREATE TABLE recordings (identity TEXT NOT NULL, source TEXT NOT NULL, UNIQUE (identity, source));
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""

DOCUMENTS = {"results": "value", "edits": "changes", "recordings": "source"}
"""The tables that hold documents of the codec, and in which column."""
NOT_COPIED = (f"{DATABASE}*", "study.lock", ".writing-*")

EditState = Literal["done", "undone", "dropped"]


@dataclass(frozen=True)
class Change:
    """One entry of the history. `items` maps numbers to their new state, or to None if removed.

    An undone change is "dropped" by the next one: it stays on record but cannot be redone.
    """

    number: int
    title: str
    items: dict[int, Item | None]
    author: str
    time: str
    state: EditState


def author() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):
        return "unknown"


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def is_study(path: Path) -> bool:
    return (path / DATABASE).is_file()


class Store:
    """`read_only` gives the reason why nothing can be saved, or None."""

    def __init__(self, folder: Path, create: bool) -> None:
        self.folder = folder
        self.copies = Copies(self)
        self.codec = Codec(folder, self.copies)
        self._mutex = threading.Lock()
        with self.explained():
            if create:
                self._create()
            elif folder.suffix.lower() == ".zip" and folder.is_file():
                raise StudyError(f"{folder} is an archive. Unpack it, and give the study's folder.")
            elif not is_study(folder):
                raise StudyError(f"{folder} is not a study: it has no {DATABASE}.")
            address = (folder / DATABASE).as_uri() + "?mode=rw"
            self._database = sqlite3.connect(address, uri=True, check_same_thread=False)
        try:
            self._check_format()
        except StudyError:
            self._database.close()
            raise
        self.read_only = self._lock()

    def _create(self) -> None:
        if self.folder.exists() and any(self.folder.iterdir()):
            raise StudyError(f"{self.folder} is not empty. Choose a new folder for the study.")
        (self.folder / "arrays").mkdir(parents=True)
        with closing(sqlite3.connect(self.folder / DATABASE)) as database:
            database.executescript(_SCHEMA)

    def _check_format(self) -> None:
        if self.query("PRAGMA application_id") != [(_APPLICATION_ID,)]:
            raise StudyError(f"{self.folder / DATABASE} is not the database of a study.")
        [(version,)] = self.query("PRAGMA user_version")
        if version > FORMAT_VERSION:
            raise StudyError(
                f"{self.folder} was saved by a newer MEG Workbench (format {version}; this one "
                f"reads up to {FORMAT_VERSION}). Update the program to open it."
            )

    def _lock(self) -> str | None:
        import filelock

        # The system releases this lock when its process ends, however that happens.
        self._file_lock = filelock.FileLock(self.folder / "study.lock", thread_local=False)
        try:
            self._file_lock.acquire(timeout=0)
        except filelock.Timeout:
            return "it is open in another window or program"
        except OSError:
            return "its folder is read-only"
        return None if os.access(self.folder / DATABASE, os.W_OK) else "its database is read-only"

    def close(self) -> None:
        with self._mutex:
            self._database.close()
            self._file_lock.release()

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            reason = getattr(error, "strerror", None) or error
            raise StudyError(
                f"The study {self.folder} cannot be read or saved: {reason}."
            ) from error

    def query(self, statement: str, *values: Any) -> list[Any]:
        with self._mutex, self.explained():
            return self._database.execute(statement, values).fetchall()

    def check_writable(self) -> None:
        if self.read_only:
            raise StudyError(
                f"The study cannot be changed: {self.read_only}. Save a copy to go on."
            )

    @contextmanager
    def saving(self) -> Iterator[sqlite3.Connection]:
        self.check_writable()
        with self._mutex, self.explained(), self._database:
            yield self._database

    def history(self) -> list[Change]:
        rows = self.query(
            "SELECT number, title, changes, author, time, state FROM edits ORDER BY 1"
        )
        try:
            return [Change(n, title, self._items(text), *rest) for n, title, text, *rest in rows]
        except (DamagedError, TypeError, ValueError) as error:
            raise StudyError(f"The history of {self.folder} is damaged.") from error

    def _items(self, text: str) -> dict[int, Item | None]:
        return {int(n): item and Item(**item) for n, item in self.codec.loads(text).items()}

    def items_text(self, items: Mapping[int, Item | None]) -> str:
        return self.codec.dumps({str(n): item and asdict(item) for n, item in items.items()})

    def append(self, title: str, items: Mapping[int, Item | None]) -> Change:
        text = self.items_text(items)
        signed = author(), now()
        with self.saving() as database:
            database.execute("UPDATE edits SET state = 'dropped' WHERE state = 'undone'")
            row = database.execute(
                "INSERT INTO edits VALUES (NULL, ?, ?, ?, ?, 'done')",
                (title.encode(errors="replace").decode(), text, *signed),
            )
        return Change(row.lastrowid or 0, title, dict(items), *signed, "done")

    def set_state(self, change: Change, state: EditState) -> None:
        with self.saving() as database:
            database.execute("UPDATE edits SET state = ? WHERE number = ?", (state, change.number))

    def result_text(self, result: Any) -> str:
        """The document of a result. Its arrays are on disk by then."""
        self.check_writable()
        with self.explained():
            (self.folder / "arrays").mkdir(exist_ok=True)  # Archivers may drop empty folders.
            return self.codec.dumps(result)

    def save_result(self, key: str, text: str, warnings: tuple[str, ...]) -> None:
        row = key, text, json.dumps(warnings)
        with self.saving() as database:
            database.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?)", row)

    def load_result(self, key: str) -> tuple[Any, tuple[str, ...]]:
        for value, warnings in self.query("SELECT value, warnings FROM results WHERE key = ?", key):
            return self.codec.loads(value), tuple(json.loads(warnings))
        raise ClearedError("The result was cleared from the study. Recompute it.")

    def result_keys(self) -> set[str]:
        return {key for (key,) in self.query("SELECT key FROM results")}

    def setting(self, name: str, default: Any) -> Any:
        rows = self.query("SELECT value FROM settings WHERE name = ?", name)
        return json.loads(rows[0][0]) if rows else default

    def set_setting(self, name: str, value: Any) -> None:
        with self.saving() as database:
            database.execute(
                "INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, json.dumps(value))
            )

    def copy_to(self, folder: Path) -> None:
        """Copy the study with its history, and with any recordings kept inside it."""
        if folder.exists() and any(folder.iterdir()):
            raise StudyError(f"{folder} is not empty. Choose a new folder for the study.")
        if folder.is_relative_to(self.folder):
            raise StudyError("A study cannot be copied into itself. Choose another folder.")
        with self.explained():
            skipped = shutil.ignore_patterns(*NOT_COPIED)
            shutil.copytree(
                self.folder,
                folder,
                ignore=skipped,
                copy_function=shutil.copyfile,
                dirs_exist_ok=True,
            )
            for each in (folder, folder / "arrays"):  # The original may be read-only.
                each.chmod(each.stat().st_mode | stat.S_IWUSR)
        theirs = Codec(folder)

        def seen_from_copy(path: Path) -> dict[str, str]:
            is_inside = path.is_relative_to(self.folder)
            return theirs.encoded_path(
                folder / path.relative_to(self.folder) if is_inside else path
            )

        self.copy_database(folder / DATABASE, seen_from_copy)

    def copy_database(self, path: Path, change: Callable[[Path], dict[str, str]]) -> None:
        """Write the database as it is now, with each path in it changed."""
        with self.explained(), closing(sqlite3.connect(path)) as copy:
            with self._mutex:
                self._database.backup(copy)
            with copy:
                for table in DOCUMENTS:
                    self.change_paths(copy, table, change)
            copy.execute("VACUUM")  # Freed pages would still hold the old paths.

    def change_paths(
        self, database: sqlite3.Connection, table: str, change: Callable[[Path], dict[str, str]]
    ) -> None:
        column = DOCUMENTS[table]
        holding = f"SELECT rowid, {column} FROM {table} WHERE instr({column}, ?)"
        for row, text in database.execute(holding, (PATH_MARK,)).fetchall():
            database.execute(
                f"UPDATE OR REPLACE {table} SET {column} = ? WHERE rowid = ?",
                (self.codec.with_paths(text, change), row),
            )
