"""An open study's database: who may write to it, and its queries and transactions."""

import json
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from workbench.core.errors import StudyError
from workbench.io.files.study_folders import DATABASE, FORMAT_VERSION
from workbench.study.storage import database as sql
from workbench.study.storage.folders import IN_USE, WriterLock, create_study

_EXTENT = "SELECT count(*), total(state = 'done') FROM edits"
_OVERTAKEN = "another program has changed it meanwhile"
_NO_ROOM = "its disk has no room to bring it to the present format"
_NOT_MIGRATED = "it could not be brought to the present format"
PASSING = {
    _NO_ROOM: "Free some space and open it again, or save a copy on another disk",
    IN_USE: "Close it there and open it here again, or save a copy to go on",
    _OVERTAKEN: "Open it again",
}
"""The reasons for being read-only that opening the study again can end, with the way out."""


def is_study(path: Path) -> bool:
    return (path / DATABASE).is_file()


def unchangeable(reason: str) -> str:
    """Return the message for a study that is read-only for this reason."""
    return f"The study cannot be changed: {reason}. {PASSING.get(reason, 'Save a copy to go on')}."


class Connection:
    """A study's open database. `read_only` gives the reason why nothing can be saved, or None.

    A database with `damage` is never written.
    """

    def __init__(self, folder: Path, create: bool, read_only: bool) -> None:
        self.folder = folder
        self.read_only = "it was opened only for reading" if read_only else None
        self.damage: str | None = None
        self._mutex, self._lock = threading.Lock(), WriterLock(folder)
        with self.explained():
            if create:
                create_study(folder)
            elif folder.suffix.lower() == ".zip" and folder.is_file():
                raise StudyError(f"{folder} is an archive. Unpack it, and give the study's folder.")
            elif not is_study(folder):
                raise StudyError(f"{folder} is not a study: it has no {DATABASE}.")
            self._database = sql.open_database(folder)
            try:
                self._become_writer()
                self.format = sql.format_of(self._database)
            except BaseException:
                Connection.close(self)
                raise

    def _become_writer(self) -> None:
        if not sql.is_sound(self._database):
            self._found_damage("its database is damaged")
        self.read_only = self.read_only or self._lock.take()
        if not self.read_only and sql.is_held_in_memory(self._database):
            self.read_only = "a save that was cut short cannot be taken back on its disk"
        if not self.read_only:
            self._extent = self._database.execute(_EXTENT).fetchall()

    def _found_damage(self, damage: str) -> None:
        self.read_only = self.damage = damage

    def close(self) -> None:
        with self._mutex:
            self._database.close()
            self._lock.release()

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
            raise sql.explanation(self.folder, error) from error

    def query(self, statement: str, *values: Any) -> list[Any]:
        with self._mutex, self.explained():
            return self._database.execute(statement, values).fetchall()

    def readable(self, statement: str, *values: Any) -> list[Any]:
        """Return the rows as `query` does, but take those on damaged pages as absent."""
        try:
            return self.query(statement, *values)
        except StudyError as error:
            if not sql.is_corruption(error.__cause__):
                raise
            self._found_damage(self.damage or "its database is damaged")
            return []

    @contextmanager
    def snapshot(self) -> Iterator[sqlite3.Connection]:
        """Yield the database, which no program changes meanwhile."""
        with self._mutex:
            with self.explained():
                self._database.execute("BEGIN")
            try:
                yield self._database
            finally:
                self._database.rollback()

    def check_present(self) -> None:
        with self.explained():
            if not is_study(self.folder):
                raise StudyError(
                    f"The study {self.folder} was moved or deleted, or its disk is gone. Put it "
                    "back, or open it where it is now."
                )

    def check_writable(self) -> None:
        if self.read_only:
            raise StudyError(unchangeable(self.read_only))
        self.check_present()

    @contextmanager
    def saving(self) -> Iterator[sqlite3.Connection]:
        self.check_writable()
        with self._mutex, self.explained():
            with self._database as database:
                database.execute("BEGIN IMMEDIATE")
                # The lock fails if its file is deleted, and on shares whose locks are local.
                if database.execute(_EXTENT).fetchall() != self._extent:
                    self.read_only = _OVERTAKEN
                    raise StudyError(unchangeable(_OVERTAKEN))
                yield database
                extent = database.execute(_EXTENT).fetchall()
            self._extent = extent

    def rewrite(self, write: Callable[[sqlite3.Connection], None], is_needed: bool) -> None:
        """Migrate in one transaction; failing that, in a copy in memory if it `is_needed`."""
        if not self.read_only:
            try:
                with self.saving() as database:
                    write(database)
            except StudyError as error:
                if self.format == FORMAT_VERSION:
                    return  # The rest can be done another time.
                is_full = sql.lacks_room(error.__cause__)
                self.read_only = self.read_only or (_NO_ROOM if is_full else _NOT_MIGRATED)
            else:
                self.format = FORMAT_VERSION
                return
        if is_needed:
            with self._mutex, suppress(sqlite3.DatabaseError):  # A damaged one stays as it is.
                with (held := sql.copy_in_memory(self._database)):
                    write(held)
                self._database.close()
                self._database, self.format = held, FORMAT_VERSION

    def setting(self, name: str, default: Any) -> Any:
        rows = self.readable("SELECT value FROM settings WHERE name = ?", name)
        return parsed(rows[0][0], default) if rows else default

    def set_setting(self, name: str, value: Any) -> None:
        with self.saving() as database:
            database.execute(
                "INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, json.dumps(value))
            )


def parsed(text: Any, default: Any = None) -> Any:
    """Return the value of a JSON text, or `default` if that is damaged."""
    try:
        return json.loads(text)
    except (ValueError, TypeError, RecursionError):
        return default
