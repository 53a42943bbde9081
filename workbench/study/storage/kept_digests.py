"""The digests of a study's files, kept in it so that the next program need not read them again."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from workbench.core.errors import StudyError
from workbench.io.files.digests import Memo, noting, recall, remembered
from workbench.io.files.study_folders import connect
from workbench.study.storage.connection import Connection
from workbench.study.storage.database import sealed, unsealed

_ROWS = "SELECT place, memo FROM digests"


class KeptDigests:
    """The digests of files, kept between sessions.

    They only save time, so a failure to read or to write them is no error.
    """

    def __init__(self, store: Connection) -> None:
        self._store = store
        self._saved: dict[str, Memo] = {}
        self.places: set[str] = set()
        """Those of `io.files.digests` that belong to the study's files."""

    def load(self) -> None:
        with suppress(StudyError):
            self._saved = _memos(self._store.query(_ROWS))
        recall(self._saved)

    @contextmanager
    def keeping(self) -> Iterator[None]:
        """Save the digests that are taken or used inside, also if the work is then cancelled."""
        try:
            with noting(self.places):
                yield
        finally:
            self.save()

    def save(self) -> None:
        memos = ((place, remembered(place)) for place in self.places.copy())
        new = {place: memo for place, memo in memos if memo and memo != self._saved.get(place)}
        if new:
            rows = [(at, sealed(json.dumps(memo._asdict()), at)) for at, memo in new.items()]
            with suppress(StudyError):
                with self._store.saving() as database:
                    database.executemany("INSERT OR REPLACE INTO digests VALUES (?, ?)", rows)
                self._saved |= new


def recall_digests(folder: Path) -> None:
    """Use what the study in `folder` remembers, if there is one, without opening it."""
    with suppress(sqlite3.Error, StudyError), closing(connect(folder)) as database:
        recall(_memos(database.execute(_ROWS)))


def _memos(rows: Iterable[Any]) -> dict[str, Memo]:
    memos = {}
    for place, text in rows:
        # Unlike other documents, one without its checksum does not pass.
        if (document := unsealed(text, place)) and document != text:
            with suppress(ValueError, TypeError):
                memos[place] = Memo(**json.loads(document))
    return memos
