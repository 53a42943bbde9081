"""A study as a file that another study reads. Its changes count, and where the cursor was does
not."""

import hashlib
import re
import sqlite3
from contextlib import closing
from pathlib import Path

DATABASE = "study.sqlite"
STUDY_SIZE = "study"
"""Stands for the size in a study's fingerprint, since viewing or clearing it changes its bytes."""


def study_of(path: Path) -> Path | None:
    """The folder of the study that `path` is, or whose database it is."""
    folder = path.parent if path.name == DATABASE else path
    return folder if (folder / DATABASE).is_file() else None


def study_digest(folder: Path) -> str:
    """Of the changes in force and the keys of their results, so without any path."""
    digest, address = hashlib.sha256(), (folder / DATABASE).resolve().as_uri() + "?mode=rw"
    with closing(sqlite3.connect(address, uri=True)) as database:
        done = "SELECT title, time, changes FROM edits WHERE state = 'done' ORDER BY number"
        for title, time, changes in database.execute(done):
            keys = re.findall(r'"key": "([0-9a-f]{64})"', changes)
            digest.update(" ".join([title, time, *keys, "\n"]).encode())
    return digest.hexdigest()[:32]
