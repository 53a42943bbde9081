"""What a study saves: rows of one SQLite file, and arrays that are written before those rows."""

import getpass
import json
import sqlite3
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, Literal, get_args

from workbench.core.errors import FileError, StudyError
from workbench.core.messages import restored, stored
from workbench.io.files.study_folders import FORMAT_VERSION
from workbench.study.graph import Item
from workbench.study.storage import database as sql
from workbench.study.storage.codec import PATH_MARK, ClearedError, Codec, DamagedError
from workbench.study.storage.connection import Connection, parsed
from workbench.study.storage.copies import Copies
from workbench.study.storage.database import sealed, unsealed
from workbench.study.storage.kept_digests import KeptDigests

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


def _fields(item: Item) -> dict[str, Any]:
    return asdict(item) | {"warnings": stored(item.warnings)}


def _item(fields: dict[str, Any]) -> Item:
    item = Item(**fields)
    return replace(item, warnings=restored(item.warnings))


class Store(Connection):
    """The history and the results of a study, in whichever format it has."""

    def __init__(self, folder: Path, create: bool, read_only: bool = False) -> None:
        super().__init__(folder, create, read_only)
        self.digests = KeptDigests(self)
        self.copies = Copies(self, self.digests)
        self.codec = Codec(folder, self.copies)

    def close(self) -> None:
        self.digests.save()
        super().close()

    def history(self) -> list[Change]:
        """Return all changes, or those before the first damaged one: the study was once just so."""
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
                return Change(number, title, {int(n): i and _item(i) for n, i in entries}, *rest)
        return None

    def items_text(self, items: Mapping[int, Item | None], number: int) -> str:
        """Return the document of the change with that number."""
        entries = {str(n): item and _fields(item) for n, item in items.items()}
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

    def extend(self, change: Change, items: Mapping[int, Item | None]) -> Change:
        """Add to an earlier change, and return it as it then is."""
        change = replace(change, items=change.items | dict(items))
        text = self.items_text(change.items, change.number)
        with self.saving() as database:
            database.execute("UPDATE edits SET changes = ? WHERE number = ?", (text, change.number))
        return change

    def set_state(self, change: Change, state: EditState) -> None:
        with self.saving() as database:
            database.execute("UPDATE edits SET state = ? WHERE number = ?", (state, change.number))

    def result_text(self, result: Any) -> str:
        """Return the document of a result. Its arrays are on disk by then."""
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
        row = key, sealed(text, key), json.dumps(stored(warnings))
        made_by = key, sealed(self.codec.dumps(dict(versions)), key)
        with self.saving() as database:
            database.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?)", row)
            database.execute("INSERT OR REPLACE INTO versions VALUES (?, ?)", made_by)

    def versions(self, key: str) -> dict[str, str]:
        """Return the versions that computed the result; none in format 1 or if damaged."""
        if self.format == FORMAT_VERSION:
            for (text,) in self.readable("SELECT versions FROM versions WHERE key = ?", key):
                with suppress(DamagedError, TypeError, ValueError):
                    return dict(self.codec.loads(unsealed(text, key) or ""))
        return {}

    def result_document(self, key: str) -> str:
        """Return the result's stored document; "" if it is cleared or damaged."""
        rows = self.readable("SELECT value FROM results WHERE key = ?", key)
        return (rows and unsealed(rows[0][0], key)) or ""

    def load_result(self, key: str) -> tuple[Any, tuple[str, ...]]:
        for text, notes in self.readable("SELECT value, warnings FROM results WHERE key = ?", key):
            document, warnings = unsealed(text, key), parsed(notes)
            if document is None or not isinstance(warnings, list):
                raise DamagedError(
                    "A stored result is damaged (its row has changed). Recompute it."
                )
            return self.codec.loads(document), restored(warnings)
        if self.damage:
            raise DamagedError("A stored result is damaged. Save a copy, and recompute it there.")
        raise ClearedError("The result was cleared from the study. Recompute it.")

    def result_keys(self) -> set[str]:
        return {key for (key,) in self.readable("SELECT key FROM results")}

    def change_result_paths(
        self, database: sqlite3.Connection, change: Callable[[Path], dict[str, str]]
    ) -> None:
        holding = "SELECT key, value FROM results WHERE instr(value, ?)"
        for key, text in database.execute(holding, (PATH_MARK,)).fetchall():
            if document := unsealed(text, key):
                text = sealed(self.codec.with_paths(document, change), key)
                database.execute("UPDATE results SET value = ? WHERE key = ?", (text, key))
