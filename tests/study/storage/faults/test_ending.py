"""The process is killed, or another one has the study."""

import errno
import json
import subprocess
import sys

import pytest

from tests.conftest import CHECKOUT
from tests.support.faults import cut_a_save_short, on_unix, small_study
from workbench import api
from workbench.cli.main import main


@pytest.fixture
def folder(tmp_path):
    return small_study(tmp_path / "a.study")


@pytest.mark.skipif(sys.platform != "linux", reason="the kills come from a timer of Linux")
@pytest.mark.slow
def test_no_confirmed_change_is_lost_at_200_kills(tmp_path, note_figure):
    command = [sys.executable, "-m", "tests.support.killing", tmp_path, "200"]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    note_figure("kills", done.stdout)
    assert seen["save"] == 100 and seen["in a transaction"] and seen["in a file"]


@pytest.mark.skipif(sys.platform != "linux", reason="the kills come from a timer of Linux")
@pytest.mark.slow
def test_nothing_is_lost_at_100_kills_of_a_migration(tmp_path, note_figure):
    command = [sys.executable, "-m", "tests.support.killing", "--migrating", tmp_path, "100"]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    note_figure("kills", done.stdout)
    assert json.loads(done.stdout)["in a transaction"]


@on_unix
def test_a_save_that_was_cut_short_is_taken_back(folder):
    cut_a_save_short(folder)
    with api.Study.open(folder) as study:
        assert len(study.graph) == 2 and study.undo()


def test_what_an_ended_creation_left_is_not_in_the_way(tmp_path):
    (tmp_path / "new" / ".writing-x").mkdir(parents=True)
    with api.Study.create(tmp_path / "new") as study:
        assert study.read_only is None and not (study.folder / ".writing-x").exists()


def test_a_live_process_holds_the_lock_and_a_killed_one_does_not(folder, capsys):
    script = (
        "import sys, filelock; (a := filelock.FileLock(sys.argv[1])).acquire(); print(); input()"
    )
    command = [sys.executable, "-u", "-c", script, folder / "study.lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert main(["disk-use", str(folder), "--clear", "all"]) == 2
        assert "open in another window or program. Close it there" in capsys.readouterr().err
        assert main(["pack", str(folder), "-o", str(folder.parent / "a.zip")]) == 0
        holder.kill()
    with api.Study.open(folder) as study:
        assert study.undo()


@on_unix
@pytest.mark.filterwarnings("ignore:flock")
def test_a_study_has_one_writer_where_the_file_system_has_no_flock(folder, monkeypatch):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", missing)
    (folder / "study.lock").unlink(missing_ok=True)  # There, the file itself is the lock.
    with api.Study.open(folder) as writer, api.Study.open(folder) as second:
        assert writer.undo()
        assert "open in another window" in second.read_only


def test_a_reader_leaves_the_study_free(folder):
    with api.Study.open(folder, read_only=True) as reader, api.Study.open(folder) as writer:
        assert writer.undo()
        with pytest.raises(api.StudyError, match="only for reading"):
            reader.undo()


@on_unix
def test_two_writers_never_mix_even_without_the_lock(folder):
    with api.Study.open(folder) as first:
        (folder / "study.lock").unlink()
        with api.Study.open(folder) as second:
            second.rename(second.graph[2], "Second")
        for change in (first.undo, lambda: api.clear_results(first)):
            with pytest.raises(api.StudyError, match=r"changed it meanwhile. Open it again"):
                change()
    with api.Study.open(folder) as study:
        assert study.graph[2].label == "Second"
