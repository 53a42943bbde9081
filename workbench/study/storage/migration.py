"""Bringing a study of format 1 to format 2, in one transaction.

Format 1 only sampled large files. Their items and recordings get whole fingerprints, and keep
their keys, so nothing goes stale. A file that is missing, or that is not waited for, keeps its
sampled fingerprint until `migrate` runs again and finds it.
"""

import hashlib
import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from workbench.core.data import ArraySource
from workbench.core.digests import content_digest
from workbench.core.errors import FileError, PluginError, StudyError
from workbench.core.feedback import aside, collecting_warnings, stage
from workbench.io.files.access import MNE_LOCK
from workbench.io.files.digests import LARGEST_SMALL, OF_LARGE
from workbench.io.files.sets import has_fingerprint, opened_as, size_within, whole_fingerprint
from workbench.io.files.study_folders import FORMAT_VERSION, STUDY_SIZE
from workbench.io.recordings import FileSource, read_recording
from workbench.study.graph import Graph, Item
from workbench.study.storage.codec import sources_named, with_sources
from workbench.study.storage.copies import identity_of
from workbench.study.storage.database import NEW_IN_FORMAT_2, sealed, unsealed
from workbench.study.storage.links import Link, links_of
from workbench.study.storage.mixed_files import FileSeparation, Origin, repinned, shared_key
from workbench.study.storage.store import Store
from workbench.study.versions import plugin_revision

_PENDING = "sampled fingerprints"
"""The setting that lists the fingerprints and identities of format 1 that may still be sampled."""


def open_store(folder: Path, read_only: bool, waiting: bool) -> Store:
    """Open a study and migrate it. Unless `waiting`, most large files are digested later."""
    store = Store(folder, False, read_only)
    try:
        with store.explained():
            store.digests.load()
            migrate(store, waiting)
    except BaseException:
        store.digests.places.clear()
        store.close()
        raise
    return store


def is_pending(store: Store) -> bool:
    return store.format < FORMAT_VERSION or bool(store.setting(_PENDING, []))


def migrate(store: Store, waiting: bool = True) -> None:
    """Do what is left of the migration. Unless `waiting`, only files that may have been mixed up
    are digested. A study that cannot be written is migrated in memory, and only for their sake.
    """
    waiting = waiting and not store.read_only
    is_first = store.format < FORMAT_VERSION
    if not (is_first or (waiting and is_pending(store))):
        return
    with store.digests.keeping():
        plan = _Upgrade(store)
        plan.look_at_files(everything=waiting)
        if plan.has_mixed if store.read_only else is_first or plan.has_news:
            store.rewrite(plan.writer(), is_needed=plan.has_mixed)


def digest_ahead(store: Store) -> bool:
    """Take the digests that `migrate` would wait for, and tell whether it then has work to do.

    The study can be used and changed meanwhile.
    """
    if store.read_only or not is_pending(store):
        return False
    with store.digests.keeping():
        plan = _Upgrade(store)
        plan.look_at_files(everything=True)
    return plan.has_news


def _may_be_large(fingerprint: str) -> bool:
    size = size_within(fingerprint).removeprefix("folder-")
    return size.isdecimal() and int(size) > LARGEST_SMALL


def _stand_in(name: str, path: Path) -> str:
    """Nothing shows that a missing file was a copy of another, so it counts as its own."""
    return hashlib.sha256(json.dumps([name, str(path)]).encode()).hexdigest()


class _Upgrade:
    def __init__(self, store: Store) -> None:
        self._store, self._history = store, store.history()
        self._is_first = store.format < FORMAT_VERSION
        items = [item for change in self._history for item in change.items.values() if item]
        self._reading = [item for item in items if item.fingerprints]
        paths: dict[str, set[Path]] = {}
        for path, mark in (link for item in self._reading for link in links_of(item)):
            if size_within(mark) != STUDY_SIZE:
                paths.setdefault(mark, set()).add(path)
        identities = store.copies.identities()
        pending = {*paths, *identities} if self._is_first else set(store.setting(_PENDING, []))
        self._paths = {mark: sorted(each) for mark, each in paths.items() if mark in pending}
        self._copies = {each: store.copies.of(each) for each in identities if each in pending}
        self._pending = {*self._paths, *self._copies}
        self._wholes: dict[Link, str] = {}
        self._mixed_links: dict[Link, str] = {}
        self._names: dict[FileSource, str] = {}
        self._renamed: dict[str, str] = {}
        self._mixed_recordings: dict[str, bool] = {}
        """By identity, whether the copies agree in all but their samples."""

    @property
    def has_news(self) -> bool:
        return bool(self._wholes or self._renamed)

    @property
    def has_mixed(self) -> bool:
        return bool(self._mixed_links or self._mixed_recordings)

    def look_at_files(self, everything: bool) -> None:
        marks = [mark for mark, paths in self._paths.items() if everything or len(paths) > 1]
        for done, mark in enumerate(marks):
            with stage(done / len(marks), (done + 1) / len(marks)):
                self._look_at_links(mark)
        for identity, copies in self._copies.items():
            if everything or len(copies) > 1:
                with aside():  # Their digests are known by now.
                    self._look_at_copies(identity)

    def _look_at_links(self, mark: str) -> None:
        paths, wholes = self._paths[mark], {}
        for done, path in enumerate(paths):
            with suppress(FileError), stage(done / len(paths), (done + 1) / len(paths)):
                if has_fingerprint(path, mark):
                    wholes[path, mark] = whole_fingerprint(path)
        self._wholes |= wholes
        if len(wholes) == len(paths) or mark in wholes.values():
            self._pending.remove(mark)
        is_sampled = {*wholes.values()} != {mark} if wholes else _may_be_large(mark)
        contents = {(at, mark): wholes.get((at, mark)) or _stand_in(mark, at) for at in paths}
        if self._is_first and is_sampled and len({*contents.values()}) > 1:
            self._mixed_links |= contents

    def _look_at_copies(self, identity: str) -> None:
        copies, names = self._copies[identity], {}
        for copy in copies:
            with suppress(FileError), collecting_warnings():
                copy.take_fingerprints()
                names[copy] = identity_of(copy)
        if names:
            marks = [mark for c in names for mark in (*c.fingerprints, *c.later_fingerprints)]
            is_sampled = any(mark.startswith(OF_LARGE) for mark in marks)
        else:
            readers = (item for item in self._reading if identity in self._identities_in(item))
            is_sampled = any(_may_be_large(mark) for item in readers for mark in item.fingerprints)
        everyone = {copy: names.get(copy) or _stand_in(identity, copy.parts[0]) for copy in copies}
        if self._is_first and is_sampled and len({*everyone.values()}) > 1:
            self._names |= everyone
            self._mixed_recordings[identity] = len(names) == len(copies) and _look_alike(copies)
            self._pending |= {everyone[copy] for copy in copies if copy not in names}
            self._pending.remove(identity)
        elif names:
            self._renamed[identity] = next(iter(names.values()))
            self._names |= names if is_sampled else dict.fromkeys(copies, self._renamed[identity])
            self._pending.remove(identity)

    def _identities_in(self, item: Item) -> set[str]:
        return sources_named(self._store.result_document(item.key))

    def _origins(self) -> dict[tuple[str, tuple[Path, ...]], Origin]:
        """Of each item that was given files, by its key and its files."""
        origins = {}
        for item in self._reading:
            contents = [self._mixed_links[e] for e in links_of(item) if e in self._mixed_links]
            shared = [] if item.sources else sorted(self._identities_in(item))
            mixed = [each for each in shared if each in self._mixed_recordings]
            own = {each: copy for each in mixed if (copy := _own_copy(item, self._copies[each]))}
            identities = {each: self._names[copy] for each, copy in own.items()}
            is_sure = mixed and all(each in own and self._mixed_recordings[each] for each in mixed)
            if contents or mixed:
                contents += [identities.get(each, each) for each in mixed]
                origins[item.key, item.files] = Origin(tuple(contents), identities, not is_sure)
        return origins

    def _with_wholes(self, item: Item) -> Item:
        if self._is_first and item.revision:
            with suppress(PluginError):  # From here on, a change of the plugin's data counts.
                if (
                    plugin_revision(item.step, item.parameters, item.files, with_data=False)
                    == item.revision
                ):
                    item = replace(
                        item, revision=plugin_revision(item.step, item.parameters, item.files)
                    )
        wholes = tuple(self._wholes.get(link, link[1]) for link in links_of(item))
        return replace(item, fingerprints=wholes) if wholes else item

    def _edits(self, separation: FileSeparation) -> Iterator[tuple[str, int]]:
        changes = self._history
        if self.has_mixed:
            changes = [
                each
                if each.state == "dropped"
                else replace(each, items=separation.separated(each.items))
                for each in changes
            ]
        done = (each.items for each in changes if each.state == "done")
        present = Graph({}).changed({n: item for items in done for n, item in items.items()})
        for old, change in zip(self._history, changes, strict=True):
            items = {n: item and self._with_wholes(item) for n, item in change.items.items()}
            if self.has_mixed:
                items = {n: item and repinned(item, present) for n, item in items.items()}
            if items != old.items:
                yield self._store.items_text(items, change.number), change.number

    def writer(self) -> Callable[[sqlite3.Connection], None]:
        """All that takes time or reads the store is done here, and not in the transaction."""
        origins = self._origins() if self.has_mixed else {}
        separation = FileSeparation(lambda item: origins.get((item.key, item.files), Origin()))
        try:
            edits = list(self._edits(separation))
        except (StudyError, TypeError, ValueError, LookupError) as error:
            raise StudyError(
                f"The history of {self._store.folder} is damaged. Restore it from a backup."
            ) from error
        names = reversed(self._names.items())  # The newest copy stays the last row.
        copies = [self._store.copies.row(copy, name) for copy, name in names]
        renamed = {old: new for old, new in self._renamed.items() if old != new}

        def write(database: sqlite3.Connection) -> None:
            for statement in NEW_IN_FORMAT_2:
                database.execute(statement)
            database.executemany("UPDATE edits SET changes = ? WHERE number = ?", edits)
            gone = [(each,) for each in self._renamed]
            database.executemany("DELETE FROM recordings WHERE identity = ?", gone)
            database.executemany("INSERT OR REPLACE INTO recordings VALUES (?, ?)", copies)
            for key, origin in separation.origins.items():
                _copy_result(database, shared_key(key), key, origin.identities)
            holding = "SELECT key FROM results WHERE instr(value, ?)"
            for key in {k for old in renamed for (k,) in database.execute(holding, (old,))}:
                _copy_result(database, key, key, renamed)
            database.execute("DELETE FROM settings WHERE name = ?", (_PENDING,))
            if self._pending:
                pending = _PENDING, json.dumps(sorted(self._pending))
                database.execute("INSERT INTO settings VALUES (?, ?)", pending)
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

        return write


def _copy_result(
    database: sqlite3.Connection, old: str, new: str, identities: dict[str, str]
) -> None:
    """A result that is cleared or damaged stays so."""
    rows = database.execute("SELECT value, warnings FROM results WHERE key = ?", (old,))
    for text, warnings in rows.fetchall():
        if document := unsealed(text, old):
            row = new, sealed(with_sources(document, identities), new), warnings
            database.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?)", row)


def _own_copy(item: Item, copies: list[FileSource]) -> FileSource | None:
    opened = [opened_as(path) for path, _ in links_of(item)]
    return next((c for c in copies if any(map(c.parts[0].is_relative_to, opened))), None)


def _look_alike(copies: list[FileSource]) -> bool:
    """The stored sensors and annotations are those of whichever copy was opened last."""
    with suppress(FileError), MNE_LOCK, collecting_warnings():
        read = [read_recording(each.parts[0], each.vendor, each.companions) for each in copies]
        bare = (replace(each, source=ArraySource(np.zeros((0, 0)))) for each in read)
        return len(set(map(content_digest, bare))) == 1
    return False
