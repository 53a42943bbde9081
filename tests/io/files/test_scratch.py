"""What a process that is ended leaves in the temporary folder and beside its outputs."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from workbench.cli.main import main
from workbench.io.files import scratch
from workbench.io.files.access import writing

AT_WORK = """
import gzip, os, sys
from pathlib import Path
from workbench.io.files.access import unzipped, writing
from workbench.io.files.folders import writing_folder
from workbench.io.files.scratch import remove_own

out = Path(sys.argv[1])
(out / "a.gz").write_bytes(gzip.compress(b"Patient"))
with unzipped(out / "a.gz"), writing(out / "b") as file, writing_folder(out / "c", False) as new:
    (out / "a.gz").unlink()
    file.write_text("Patient")
    new.mkdir(parents=True)
    (new / "d").write_text("Patient")
    new.chmod(0o500)
    print(flush=True)
    input()
    remove_own()
    os._exit(0)
"""


@pytest.fixture
def places(tmp_path, monkeypatch):
    temporary, out = tmp_path / "temporary", tmp_path / "out"
    temporary.mkdir(), out.mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    return temporary, out


@contextmanager
def at_work(out):
    command = [sys.executable, "-c", AT_WORK, out]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


def left(places):
    return sorted(each for place in places for each in place.iterdir())


def by_a_command():
    assert main(["info", "nothing.fif"]) == 2


def by_first_use():
    use = "from workbench.io.files.scratch import scratch_folder\nwith scratch_folder(): pass"
    subprocess.run([sys.executable, "-c", use], check=True, timeout=60)


@pytest.mark.parametrize("start", [by_a_command, by_first_use])
def test_the_next_start_clears_up_after_a_killed_process_but_not_a_live_one(places, start):
    with at_work(places[1]):
        before = left(places)
        assert len(before) == 6
        assert os.name == "nt" or not any(each.stat().st_mode & 0o077 for each in before)
        start()
        assert left(places) == before
    assert left(places) == before
    start()
    assert not left(places)


def test_a_process_that_ends_without_its_job_leaves_nothing(places):
    with at_work(places[1]) as process:
        process.communicate(b"\n", timeout=60)
    assert not left(places)


@pytest.mark.skipif(os.name == "nt", reason="Each user has a temporary folder of their own.")
def test_the_leftovers_of_another_user_or_computer_stay(places, monkeypatch):
    with at_work(places[1]):
        before = left(places)
    for where, name, other in [(os, "geteuid", os.geteuid() + 1), (scratch.platform, "node", "x")]:
        with monkeypatch.context() as patch:
            patch.setattr(where, name, lambda other=other: other)
            scratch.clear_leftovers()
        assert left(places) == before


def test_a_damaged_note_removes_nothing(places):
    temporary, out = places
    notes = ["", "{", "3", json.dumps([scratch.platform.node(), str(out)])]
    for number, text in enumerate(notes):
        (temporary / f"meg-workbench-{number}.scratch").write_text(text)
    scratch.clear_leftovers()
    assert out.is_dir()


def test_saving_needs_no_temporary_folder(places):
    places[0].rmdir()
    with writing(places[1] / "a") as file:
        file.write_text("Saved")
    assert [each.read_text() for each in places[1].iterdir()] == ["Saved"]
