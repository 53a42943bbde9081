"""The studies of large recordings that release 1 made: see fixtures/make_format_1_large.py."""

import json
import sqlite3
import zipfile
from contextlib import closing

from tests.fixtures import frozen
from tests.support.large_files import is_mended
from workbench import api


def unzipped(folder):
    """Gives `folder`, with one.study, both.study, group.study, recipe.toml and data/."""
    with zipfile.ZipFile(frozen.LARGE_OF_RELEASE_1) as archive:
        archive.extractall(folder)
    return folder


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


def format_of(folder):
    with closing(sqlite3.connect(folder / "study.sqlite")) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def named(study, label):
    return next(item for item in study.graph if item.label == label)


def assert_whole(study):
    """Nothing of one.study or both.study is lost or stale, and each recording reads its file."""
    assert frozen.history(study) == expected(study.folder.parent)[study.folder.stem]
    assert not any(map(study.is_stale, study.graph))
    assert all(study.result(item) is not None for item in study.graph)
    assert api.final_reports(study)[0].read(study).startswith(b"%PDF")
    assert {each.state for each in api.study_files(study)} == {"present"}
    for item in study.graph.holding(api.Recording):
        assert is_mended(study.result(item)) == item.label.startswith("mended")
