"""Copies of a study. They are made row by row, so that of a damaged one holds all that is sound."""

import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from workbench.core.errors import FileError, StudyError
from workbench.core.feedback import progress, warn
from workbench.io.files.study_folders import DATABASE
from workbench.study.storage.codec import Codec
from workbench.study.storage.database import is_corruption, new_database, sealed, unsealed
from workbench.study.storage.folders import NOT_COPIED, new_study
from workbench.study.storage.store import Store

_BLOCK = 1 << 22
_TABLES = {
    "results": "key, value, warnings",
    "recordings": "identity, source",
    "settings": "name, value",
    "versions": "key, versions",
    "digests": "place, memo",
}
"""Those beside the history. The first column names a row, and the second holds its document."""


def copy_study(store: Store, folder: Path) -> None:
    """Copy the study with its history and any recordings kept inside it, whole or not at all."""
    if folder.is_relative_to(store.folder):
        raise StudyError("A study cannot be copied into itself. Choose another folder.")
    store.check_present()
    theirs = Codec(folder)

    def seen_from_copy(path: Path) -> dict[str, str]:
        is_inside = path.is_relative_to(store.folder)
        return theirs.encoded_path(folder / path.relative_to(store.folder) if is_inside else path)

    with new_study(folder) as new:
        # The rows first: their arrays are on disk by then, even if another program is saving.
        copy_database(store, new / DATABASE, seen_from_copy)
        with (new / DATABASE).open("r+b") as file:
            os.fsync(file.fileno())
        _copy_files(store.folder, new)


def _copy_files(source: Path, target: Path) -> None:
    def refuse(error: OSError) -> None:
        raise FileError(
            f"{error.filename} cannot be read: {error.strerror}. Check its permissions."
        )

    skipped = shutil.ignore_patterns(*NOT_COPIED)
    files: list[Path] = []
    for parent, folders, names in os.walk(source, onerror=refuse, followlinks=True):
        left_out = skipped(parent, folders + names)
        folders[:] = set(folders) - left_out
        (target / Path(parent).relative_to(source)).mkdir(exist_ok=True)
        files += filter(Path.is_file, (Path(parent, name) for name in set(names) - left_out))
    done, total = 0, sum(file.stat().st_size for file in files)
    for file in files:
        if not os.access(file, os.R_OK):
            refuse(PermissionError(0, "permission denied", str(file)))
        with file.open("rb") as old, (target / file.relative_to(source)).open("wb") as new:
            while block := old.read(_BLOCK):
                progress(min(done / max(total, 1), 1.0))
                done += new.write(block)
            new.flush()
            os.fsync(new.fileno())


def copy_database(store: Store, path: Path, change: Callable[[Path], dict[str, str]]) -> None:
    """Write the database as it is now to a scratch `path`, with each path in it changed."""
    if store.damage:
        warn(f"The copy holds only what could be read: {store.damage}.")

    def changed(text: Any, owner: Any) -> str | None:
        document = unsealed(text, owner)
        return document and sealed(store.codec.with_paths(document, change), owner)

    history = store.history()  # First: another program saves results before their change.
    with closing(new_database(path)) as copy, copy, store.snapshot() as database:
        # A study of format 1 that could not be migrated gives a copy that will be.
        copy.execute(f"PRAGMA user_version = {store.format}")
        for each in history:
            text = changed(store.items_text(each.items, each.number), each.number)
            row = each.number, each.title, text, each.author, each.time, each.state
            copy.execute("INSERT INTO edits VALUES (?, ?, ?, ?, ?, ?)", row)
        for table, columns in _TABLES.items():
            marks = ", ".join("?" * len(columns.split()))
            for name, text, *rest in _readable_rows(database, table, columns):
                progress(0.0)
                if text := text if table in ("settings", "digests") else changed(text, name):
                    copy.execute(
                        f"INSERT OR IGNORE INTO {table} VALUES ({marks})", (name, text, *rest)
                    )


def _readable_rows(database: sqlite3.Connection, table: str, columns: str) -> Iterator[Any]:
    """A damaged page ends a scan, so the rows behind it are reached from the other end."""
    for order in ("ASC", "DESC"):
        try:
            numbers = f"SELECT rowid FROM {table} NOT INDEXED ORDER BY rowid {order}"
            for (number,) in database.execute(numbers):
                yield from _row(database, f"SELECT {columns} FROM {table} WHERE rowid = ?", number)
            return
        except (sqlite3.Error, UnicodeError) as error:
            if not is_corruption(error):
                raise


def _row(database: sqlite3.Connection, statement: str, number: int) -> list[Any]:
    try:
        return database.execute(statement, (number,)).fetchall()
    except sqlite3.Error as error:
        if not is_corruption(error):
            raise
        return []
