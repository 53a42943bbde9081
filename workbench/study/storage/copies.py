"""Where the samples of a study's recordings are. Results name a recording by content alone."""

import hashlib
import json
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from workbench.core.errors import FileError
from workbench.io.files.access import fingerprint
from workbench.io.files.digests import Stamp, stamp_of
from workbench.io.files.sets import files_read
from workbench.io.recordings import FileSource
from workbench.study.storage.codec import Codec, DamagedError
from workbench.study.storage.connection import Connection
from workbench.study.storage.database import sealed, unsealed
from workbench.study.storage.kept_digests import KeptDigests


class Copies:
    """The known copies of each recording.

    The newest one that can be read serves all its results.
    """

    def __init__(self, store: Connection, digests: KeptDigests) -> None:
        self._store, self._digests, self._codec = store, digests, Codec(store.folder)
        self._mutex = threading.RLock()
        self._identities: WeakKeyDictionary[FileSource, str] = WeakKeyDictionary()
        self._in_use: WeakValueDictionary[str, FileSource] = WeakValueDictionary()
        self._watched: dict[Path, Stamp | None] = {}
        self._has_changed = False

    def identify(self, source: FileSource) -> str:
        """Return the name under which `find` gives this source, or a copy of it."""
        if source not in self._identities:
            source.note_digests_in(self._digests.places)
            try:
                with self._digests.keeping():
                    source.take_fingerprints()
            except FileError:
                # One from another study has its fingerprints, and is taken without its files.
                if not all(source.fingerprints + source.later_fingerprints):
                    raise
        with self._mutex:
            if source not in self._identities:
                identity = identity_of(source)
                row = self.row(source, identity)
                with self._store.saving() as database:
                    database.execute("INSERT OR REPLACE INTO recordings VALUES (?, ?)", row)
                self._identities[source] = identity
                self._has_changed |= len(self._copies(identity)) > 1
            return self._identities[source]

    def row(self, source: FileSource, identity: str) -> tuple[str, str]:
        return identity, sealed(self._codec.dumps(source), identity)

    def identities(self) -> list[str]:
        return [
            name for (name,) in self._store.readable("SELECT DISTINCT identity FROM recordings")
        ]

    def of(self, identity: str) -> list[FileSource]:
        """Return the known copies, the newest first."""
        return list(self._copies(identity).values())

    def find(self, identity: str) -> FileSource:
        with self._mutex:
            if (source := self._in_use.get(identity)) is None:
                copies = self.of(identity)
                if not copies:
                    raise DamagedError("The study's note of a recording is damaged. Recompute it.")
                source = copies[0]
                if len(copies) > 1:
                    self._watched |= {
                        file: stamp_of(file) for each in copies for file in _files(each)
                    }
                    source = next(filter(_is_readable, copies), source)
                self._in_use[identity], self._identities[source] = source, identity
            return source

    def take_over(self, source: FileSource, former: Iterable[str] = ()) -> None:
        """Add a copy in place of those that can no longer be read.

        It also serves the `former` identities, which format 1 gave it.
        """
        own = self.identify(source)
        others = set(former) - {own}
        copies = {row: each for name in (own, *others) for row, each in self._copies(name).items()}
        dead = [(row,) for row, each in copies.items() if not _is_readable(each)]
        rows = [self.row(source, name) for name in others]
        with self._store.saving() as database:
            database.executemany("DELETE FROM recordings WHERE rowid = ?", dead)
            database.executemany("INSERT OR REPLACE INTO recordings VALUES (?, ?)", rows)

    def choose_anew(self) -> bool:
        """Return whether a copy has come or gone, so that results in memory may be outdated."""
        with self._mutex:
            if not self._has_changed and all(
                stamp_of(f) == was for f, was in self._watched.items()
            ):
                return False
            self.forget()
            return True

    def forget(self) -> None:
        with self._mutex:
            self._has_changed = False
            self._watched.clear()
            self._in_use.clear()

    def _copies(self, identity: str) -> dict[int, FileSource]:
        rows = self._store.readable(
            "SELECT rowid, source FROM recordings WHERE identity = ? ORDER BY 1 DESC", identity
        )
        copies = {}
        for row, text in rows:
            with suppress(DamagedError):  # Opening the recording again mends it.
                copies[row] = self._codec.loads(unsealed(text, identity) or "")
                copies[row].note_digests_in(self._digests.places)
        return copies


def identity_of(source: FileSource) -> str:
    """Return the name of a recording's content. Its fingerprints must have been taken."""
    companions = {role: fingerprint(file) for role, file in source.companions.items()}
    facts = [source.vendor, source.fingerprints[0], source.n_samples, companions]
    facts += source.later_fingerprints
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _files(source: FileSource) -> list[Path]:
    files = [*source.parts, *source.companions.values()]
    with suppress(FileError):
        files += files_read(source.parts[0])
    return files


def _is_readable(source: FileSource) -> bool:
    with suppress(FileError):
        source.read(source.n_samples - 1, source.n_samples, np.array([0]))
        return True
    return False
