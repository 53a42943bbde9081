"""Studies that release 1 made of recordings over 16 MiB, two of which it took for one."""

import os
import shutil
import sqlite3
from contextlib import closing

import filelock
import pytest

from tests.fixtures import frozen
from tests.support import faults, release_1
from tests.support.faults import contents, on_unix
from tests.support.large_files import ONSETS, counting_reads, is_mended, mend
from tests.support.release_1 import assert_whole, format_of, named
from workbench import api
from workbench.core.errors import CancelledError
from workbench.core.feedback import reporting_to
from workbench.report.contents import Contents
from workbench.report.parts import log
from workbench.study.provenance import versions_of

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


@pytest.fixture
def old(tmp_path):
    return release_1.unzipped(tmp_path)


def doubted(study):
    return {item.label for item in study.graph if "another file" in study.why_outdated(item)}


def trials(study, label):
    return study.result(named(study, label)).condition().trials


def test_a_study_is_migrated_once_and_then_notices_one_trigger(old, monkeypatch):
    with api.Study.open(old / "one.study") as study:
        assert_whole(study)
        outdated = {item.step: why for item in study.graph if (why := study.why_outdated(item))}
        assert outdated.keys() == {"events"} and "another version" in outdated["events"]
        assert format_of(study.folder) == 2
        assert versions_of(study, study.graph[1]) == {}
        study.run("events", study.graph[1], mask=1)
        text = str(log.software(Contents(study)))
        assert "computed [1]–[6] are not recorded" in text and "other results were" in text
    read = counting_reads(monkeypatch)
    with api.Study.open(old / "one.study") as study:
        assert not is_mended(study.result(study.graph[1])) and api.study_files(study)
    assert read == []
    mend(old / "data" / "before_raw.fif")
    with api.Study.open(old / "one.study") as study:
        assert api.study_files(study)[0].state == "changed"
        with pytest.raises(api.FileError, match="has changed"):
            is_mended(study.result(study.graph[2]))


def test_files_that_shared_a_fingerprint_are_told_apart(old):
    with api.Study.open(old / "both.study") as study:
        assert_whole(study)
        assert not Contents(study).stale
        kinds = "events", "average", "grand"
        assert doubted(study) == {f"{a} {b}" for a in ("before", "mended") for b in kinds}
        new = [study.run("events", named(study, f"{a} marked")) for a in ("before", "mended")]
        assert [len(study.result(each)) for each in new] == [len(ONSETS), len(ONSETS) + 1]
        assert not any(map(study.why_outdated, new))
        heir = study.run("grand-average", [named(study, "mended average")] * 3)
        assert heir.label in doubted(study) and trials(study, "mended average") == len(ONSETS)
        study.recompute(heir)
        assert trials(study, "mended average") == len(ONSETS) + 1
        assert doubted(study) == {"mended grand", *(f"before {kind}" for kind in kinds)}
        assert "pin-view" in [each.step for each in Contents(study).stale]


def test_undo_and_redo_reach_every_state(old):
    with api.Study.open(old / "both.study") as study:
        while study.undo():
            assert not any(map(study.is_stale, study.graph))
        while study.redo():
            for item in study.graph.holding(api.Recording):
                is_of_mended = "mended" in study.graph.original(item).label
                assert is_mended(study.result(item)) == is_of_mended
        assert named(study, "Undone") and not any(map(study.is_stale, study.graph))


def test_a_group_stays_fresh_when_its_members_are_migrated(old):
    expected = release_1.expected(old)
    for name in ("one", "both"):
        api.Study.open(old / f"{name}.study").close()
    with api.Study.open(old / "group.study") as group:
        assert frozen.stored_values(group, expected["fields"]) == expected["group"]
        assert [each.state for each in api.study_files(group)] == ["present"] * 2


def test_clearing_keeps_what_the_items_need(old, tmp_path):
    with api.Study.open(old / "both.study") as study:
        assert api.disk_use(study).clearable["unused"] > 0
        api.clear_results(study, "all")
        assert_whole(study)
    with api.Study.open(api.unpack_study(frozen.ARCHIVE, tmp_path / "a.study")) as study:
        subject = next(each for each in study.graph if each.label == "simulated")
        before = set(study.graph.stale)
        api.clear_results(study, [subject])
        study.recompute(subject)
        assert study.graph[subject].key == subject.key and study.graph.stale == before


@pytest.mark.parametrize("name", ["one", "both"])
def test_a_missing_recording_is_relinked_later(old, name):
    moved = old / "moved" / "renamed_raw.fif"
    moved.parent.mkdir()
    (old / "data" / "before_raw.fif").rename(moved)
    with api.Study.open(old / f"{name}.study") as study:
        assert format_of(study.folder) == 2 and not any(map(study.is_stale, study.graph))
        with pytest.raises(api.FileError, match="is gone"):
            is_mended(study.result(study.graph[1]))
        if name == "one":  # Whereas the other study knows the mended file as another.
            with pytest.raises(api.FileError, match="cannot tell which"):
                api.relink(study, old)
        assert api.relink(study, moved if name == "one" else old)[0][1] == moved
        assert_whole(study)
    mend(moved)
    with api.Study.open(old / f"{name}.study") as study:
        assert api.study_files(study)[0].state == "changed"
        with pytest.raises(api.FileError, match="has changed"):
            is_mended(study.result(study.graph[1]))


def test_the_first_page_need_not_wait_and_the_digest_can_be_cancelled(old, monkeypatch):
    def cancel(_fraction):
        raise CancelledError("Cancelled.")

    read, folder = counting_reads(monkeypatch), old / "one.study"
    with pytest.raises(CancelledError), reporting_to(cancel):
        api.Study.open(folder)
    assert format_of(folder) == 1
    read.clear()
    with api.Study.open(folder, wait_for_digests=False) as study:
        assert not is_mended(study.result(study.graph[1])) and format_of(folder) == 2
    assert read == []
    api.Study.open(folder).close()
    assert "before_raw.fif" in read


@pytest.mark.parametrize("reason", ["asked", "locked", "damaged"])
def test_one_that_cannot_be_written_is_read_and_its_copy_is_migrated(old, reason):
    folder = old / "both.study"
    if reason == "damaged":
        with closing(sqlite3.connect(folder / "study.sqlite")) as database, database:
            database.execute("UPDATE edits SET changes = replace(changes, 'Undone', 'Undonx')")
    with filelock.FileLock(folder / ("study.lock" if reason == "locked" else "../other.lock")):
        before = contents(folder)
        with api.Study.open(folder, read_only=reason == "asked") as study:
            assert study.read_only and len(doubted(study)) == 6
            assert [is_mended(study.result(study.graph[n])) for n in (1, 6)] == [False, True]
            study.copy_to(old / "copy.study")
        assert contents(folder) == before
    with api.Study.open(old / "copy.study") as copy:
        assert not copy.read_only and not any(map(copy.is_stale, copy.graph))
        assert [is_mended(copy.result(copy.graph[n])) for n in (1, 6)] == [False, True]


def test_one_that_was_packed_unmigrated_is_migrated_where_it_is_unpacked(old):
    with api.Study.open(old / "one.study", read_only=True) as study:
        assert versions_of(study, study.graph[1]) == {}
        archive = api.pack_study(study, old / "sent.zip")
    assert format_of(study.folder) == 1
    shutil.rmtree(study.folder)
    with api.Study.open(api.unpack_study(archive, study.folder)) as study:
        assert_whole(study)
        assert "xxh3" in study.graph[1].fingerprints[0]


@on_unix
def test_a_full_disk_leaves_it_readable_and_as_it_was(old):
    folder = old / "both.study"
    before = contents(folder)
    with faults.files_limited_to(4096), api.Study.open(folder) as study:
        assert "no room" in study.read_only
        assert_whole(study)
    assert contents(folder) == before


def test_a_recipe_of_release_1_still_knows_its_patient(old):
    def marks(path):
        with api.Study.create(old / f"{path.stem}.study") as study:
            api.apply_recipe(api.read_recipe(old / "recipe.toml"), study, path)
            return [
                a.label for a in study.result(study.graph.chain(study.graph[1])[-1]).annotations
            ]

    other = shutil.copy(old / "data" / "before_raw.fif", old / "other_raw.fif")
    with other.open("r+b") as file:
        file.seek(-1000, os.SEEK_END)
        file.write(b"\x3f")
    assert marks(old / "data" / "before_raw.fif") == ["BAD_simulated"] and marks(other) == []
