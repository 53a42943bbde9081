import errno
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from tests.support import simulate
from workbench import api
from workbench.study.study import results_of


def test_a_study_reopens_as_it_was(study, items):
    study.revise(items.events, mask=1)
    study.rename(items.dipole, "棘波")
    study.undo()
    study.set_setting("view", {"time": 0.1})
    averages = study.result(items.averages)
    study.close()
    with api.Study.open(study.folder) as again:
        assert list(again.graph) == list(study.graph)
        assert again.history == study.history
        assert again.is_stale(items.dipole)
        assert again.setting("view") == {"time": 0.1}
        stored = again.result(items.averages)
        np.testing.assert_array_equal(stored.condition().data, averages.condition().data)
        np.testing.assert_array_equal(
            api.fit_dipole(stored, 100).position, again.result(items.dipole).position
        )
        again.redo()
        assert again.graph[items.dipole].label == "棘波"


def test_a_crash_loses_no_change_and_leaves_no_lock(tmp_path, simulated_raw):
    script = (
        "import os, sys; from workbench import api;"
        "study = api.Study.create(sys.argv[1]); study.run('events', sys.argv[2]); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "s", simulated_raw], check=True)
    with api.Study.open(tmp_path / "s") as study:
        assert study.read_only is None
        [events] = study.graph.holding(api.Events)
        np.testing.assert_array_equal(study.result(events).samples, simulate.ONSETS)


@pytest.mark.parametrize("with_recording", [True, False])
def test_a_moved_study_finds_its_recording(study, items, tmp_path, with_recording):
    expected = study.result(items.recording).read(0, 9)
    study.close()
    moved = tmp_path / "elsewhere"
    (study.folder.parent if with_recording else study.folder).rename(moved)
    with api.Study.open(moved / study.folder.name if with_recording else moved) as again:
        np.testing.assert_array_equal(again.result(items.recording).read(0, 9), expected)
        assert not again.is_stale(items.dipole)
        again.revise(items.averages, event="1")
        assert again.result(items.averages).condition().trials == 10


def test_a_copy_is_a_study_of_its_own(study, items, tmp_path):
    study.copy_to(tmp_path / "copy")
    with api.Study.open(tmp_path / "copy") as copy:
        copy.revise(items.averages, event="1")
        assert copy.result(items.averages).condition().trials == 10
    assert study.result(items.averages).condition().trials == 19


@pytest.mark.parametrize("fate", ["is gone", "has changed"])
def test_a_lost_recording_is_named_and_results_remain(study, items, fate):
    study.close()
    items.path.unlink()
    if fate == "has changed":
        simulate.saved(simulate.plain_raw(np.zeros(9)), items.path)
    with api.Study.open(study.folder) as again:
        assert again.result(items.averages).condition().trials == 19
        with pytest.raises(api.FileError, match=f"a_raw.fif {fate}"):
            again.result(items.recording).read(0, 9)


def test_a_second_opener_can_only_read(study, items):
    with api.Study.open(study.folder) as second:
        assert len(second.result(items.dipole)) == 1
        with pytest.raises(api.StudyError, match="open in another"):
            second.undo()
    assert study.undo()


def test_a_newer_format_is_refused(study):
    study.close()
    with closing(sqlite3.connect(study.folder / "study.sqlite")) as database:
        database.execute("PRAGMA user_version = 999")
    with pytest.raises(api.StudyError, match=r"newer.*format 999"):
        api.Study.open(study.folder)


def test_other_folders_are_refused(tmp_path):
    with pytest.raises(api.StudyError, match="not a study"):
        api.Study.open(tmp_path)
    (tmp_path / "study.sqlite").write_text("Something else, and long enough to be looked at." * 9)
    with pytest.raises(api.StudyError, match="not a database"):
        api.Study.open(tmp_path)
    with pytest.raises(api.StudyError, match="not empty"):
        api.Study.create(tmp_path)


@pytest.mark.parametrize("damage", ["changed", "missing", "no folder"])
def test_a_damaged_array_is_noticed_and_recomputed(study, items, damage):
    expected = study.result(items.averages).condition().data
    study.close()
    for path in (study.folder / "arrays").iterdir():
        path.write_bytes(path.read_bytes()[:-1] + b"?") if damage == "changed" else path.unlink()
    if damage == "no folder":
        shutil.rmtree(study.folder / "arrays")
    with api.Study.open(study.folder) as again:
        with pytest.raises(api.StudyError, match="damaged"):
            again.result(items.averages)
        assert again.is_stale(items.averages)
        again.recompute()
        assert not any(map(again.is_stale, again.graph))
    with api.Study.open(study.folder) as again:
        np.testing.assert_array_equal(again.result(items.averages).condition().data, expected)


def test_a_full_disk_leaves_the_study_unharmed(study, items, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(api.WorkbenchError, match="No space"):
        patch.setattr("os.fsync", full)
        study.revise(items.averages, event="1")
    study.close()
    with api.Study.open(study.folder) as again:
        assert again.result(items.averages).condition().trials == 19


def test_the_largest_results_of_a_large_study_are_not_read_ahead(
    simulated_raw, tmp_path, monkeypatch
):
    monkeypatch.setattr("workbench.study.storage.results._READ_AHEAD", 700_000)
    with api.Study.create(tmp_path / "a.study") as study:
        recording = study.run(api.read, simulated_raw)
        events = study.run(api.find_events, recording)
        noise = study.run(api.noise_covariance, recording)
        assert set(results_of(study).of_all(study.graph)) == {recording.key, events.key}
        assert study.result(noise).matrix.nbytes > 700_000
