"""What a study saves: rows of one SQLite file, and arrays that are written before those rows."""

import getpass
import json
import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, Literal, get_args

from workbench.core.errors import FileError, StudyError
from workbench.io.files.study_folders import DATABASE, FORMAT_VERSION
from workbench.study.graph import Item
from workbench.study.storage import database as sql
from workbench.study.storage.codec import PATH_MARK, ClearedError, Codec, DamagedError
from workbench.study.storage.copies import Copies
from workbench.study.storage.database import sealed, unsealed
from workbench.study.storage.folders import IN_USE, WriterLock, create_study
from workbench.study.storage.kept_digests import KeptDigests
from workbench.study.storage.migration import migrate

EditState = Literal["done", "undone", "dropped"]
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


def unchangeable(reason: str) -> str:
    """What to tell the user of a study that is read-only for this reason."""
    return f"The study cannot be changed: {reason}. {PASSING.get(reason, 'Save a copy to go on')}."


class Store:
    """`read_only` gives the reason why nothing can be saved, or None.

    A database with `damage` is never written. One of format 1 is migrated, which with "quick"
    leaves the digests of most large files for later.
    """

    def __init__(
        self,
        folder: Path,
        create: bool,
        read_only: bool = False,
        migration: Literal["whole", "quick", "none"] = "whole",
    ) -> None:
        self.folder = folder
        self.digests = KeptDigests(self)
        self.copies = Copies(self)
        self.codec = Codec(folder, self.copies)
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
                self.digests.load()
                if migration != "none":
                    migrate(self, waiting=migration == "whole")
            except BaseException:
                self.digests.places.clear()
                self.close()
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
        self.digests.save()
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
        """As `query`, but rows on damaged pages are as good as absent."""
        try:
            return self.query(statement, *values)
        except StudyError as error:
            if not sql.is_corruption(error.__cause__):
                raise
            self._found_damage(self.damage or "its database is damaged")
            return []

    @contextmanager
    def snapshot(self) -> Iterator[sqlite3.Connection]:
        """The database, which no program changes meanwhile."""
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

    def history(self) -> list[Change]:
        """All changes, or those before the first damaged one: the study was once just so."""
        columns = "SELECT number, title, changes, author, time, state FROM edits"
        rows = self.readable(f"{columns} ORDER BY 1")
        if self.damage:
            rows = []
            while row := self.readable(f"{columns} WHERE number = ?", len(rows) + 1):
                rows += row
        changes: list[Change] = []
        for number, row in zip(count(1), rows):
            if (change := self._change(number, *row)) is None:
                break
            changes.append(change)
        last = self.readable("SELECT max(number) FROM edits")
        if len(changes) < len(rows) or (self.damage and last != [(len(changes),)]):
            if not changes:
                raise StudyError(
                    f"The history of {self.folder} is damaged. Restore it from a backup."
                )
            self._found_damage(
                f"its history is damaged, and is shown only up to change {len(changes)}, "
                f"“{changes[-1].title}”"
            )
        return changes

    def _change(
        self, expected: int, number: int, title: str, text: str, *rest: Any
    ) -> Change | None:
        document = unsealed(text, number)
        is_text = all(isinstance(each, str) for each in (title, *rest))
        if document and is_text and number == expected and rest[-1] in get_args(EditState):
            with suppress(DamagedError, TypeError, ValueError, AttributeError):
                entries = self.codec.loads(document).items()
                return Change(number, title, {int(n): i and Item(**i) for n, i in entries}, *rest)
        return None

    def items_text(self, items: Mapping[int, Item | None], number: int) -> str:
        """The document of the change with that number."""
        entries = {str(n): item and asdict(item) for n, item in items.items()}
        return sealed(self.codec.dumps(entries), number)

    def append(self, title: str, items: Mapping[int, Item | None]) -> Change:
        number, signed = self._extent[0][0] + 1, (author(), now())
        text = self.items_text(items, number)
        with self.saving() as database:
            database.execute("UPDATE edits SET state = 'dropped' WHERE state = 'undone'")
            database.execute(
                "INSERT INTO edits VALUES (?, ?, ?, ?, ?, 'done')",
                (number, title.encode(errors="replace").decode(), text, *signed),
            )
        return Change(number, title, dict(items), *signed, "done")

    def set_state(self, change: Change, state: EditState) -> None:
        with self.saving() as database:
            database.execute("UPDATE edits SET state = ? WHERE number = ?", (state, change.number))

    def result_text(self, result: Any) -> str:
        """The document of a result. Its arrays are on disk by then."""
        self.check_writable()
        with self.explained():
            (self.folder / "arrays").mkdir(exist_ok=True)  # Archivers may drop empty folders.
            try:
                return self.codec.dumps(result)
            except FileError as error:
                if isinstance(cause := error.__cause__, OSError) and sql.lacks_room(cause):
                    raise cause from None  # The name of an array's file would tell nothing.
                raise

    def save_result(
        self, key: str, text: str, warnings: tuple[str, ...], versions: Mapping[str, str]
    ) -> None:
        row = key, sealed(text, key), json.dumps(warnings)
        made_by = key, sealed(self.codec.dumps(dict(versions)), key)
        with self.saving() as database:
            database.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?)", row)
            database.execute("INSERT OR REPLACE INTO versions VALUES (?, ?)", made_by)

    def versions(self, key: str) -> dict[str, str]:
        """Those that computed the result; none if it is of format 1, or their row is damaged."""
        if self.format == FORMAT_VERSION:
            for (text,) in self.readable("SELECT versions FROM versions WHERE key = ?", key):
                with suppress(DamagedError, TypeError, ValueError):
                    return dict(self.codec.loads(unsealed(text, key) or ""))
        return {}

    def result_document(self, key: str) -> str:
        """Empty if the result is cleared or damaged."""
        rows = self.readable("SELECT value FROM results WHERE key = ?", key)
        return (rows and unsealed(rows[0][0], key)) or ""

    def load_result(self, key: str) -> tuple[Any, tuple[str, ...]]:
        for text, notes in self.readable("SELECT value, warnings FROM results WHERE key = ?", key):
            document, warnings = unsealed(text, key), parsed(notes)
            if document is None or not isinstance(warnings, list):
                raise DamagedError(
                    "A stored result is damaged (its row has changed). Recompute it."
                )
            return self.codec.loads(document), tuple(warnings)
        if self.damage:
            raise DamagedError("A stored result is damaged. Save a copy, and recompute it there.")
        raise ClearedError("The result was cleared from the study. Recompute it.")

    def result_keys(self) -> set[str]:
        return {key for (key,) in self.readable("SELECT key FROM results")}

    def setting(self, name: str, default: Any) -> Any:
        rows = self.readable("SELECT value FROM settings WHERE name = ?", name)
        return parsed(rows[0][0], default) if rows else default

    def set_setting(self, name: str, value: Any) -> None:
        with self.saving() as database:
            database.execute(
                "INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, json.dumps(value))
            )

    def change_result_paths(
        self, database: sqlite3.Connection, change: Callable[[Path], dict[str, str]]
    ) -> None:
        holding = "SELECT key, value FROM results WHERE instr(value, ?)"
        for key, text in database.execute(holding, (PATH_MARK,)).fetchall():
            if document := unsealed(text, key):
                text = sealed(self.codec.with_paths(document, change), key)
                database.execute("UPDATE results SET value = ? WHERE key = ?", (text, key))


def parsed(text: Any, default: Any = None) -> Any:
    """The value of a JSON text, or `default` if that is damaged."""
    try:
        return json.loads(text)
    except (ValueError, TypeError, RecursionError):
        return default
