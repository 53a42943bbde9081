"""A file counts by all that it holds, and is read for that only once."""

import os
import shutil
import time

import numpy as np
import pytest

from tests.support import large_files, storage
from tests.support.large_files import ONSETS, counting_reads, is_mended, mend, mended
from workbench import api
from workbench.batch.folder import BatchFolder
from workbench.batch.workers.task import Task, carry_out
from workbench.core.digests import content_digest
from workbench.core.errors import CancelledError
from workbench.core.feedback import reporting_to
from workbench.io import formats
from workbench.io.files import digests
from workbench.io.files.sets import whole_fingerprint

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return large_files.write_large(tmp_path_factory.mktemp("large") / "before_raw.fif")


@pytest.fixture
def before(original, tmp_path):
    return shutil.copy(original, tmp_path / original.name)


def flip(path, at):
    status = path.stat()
    with path.open("r+b") as file:
        file.seek(at)
        byte = file.read(1)[0]
        file.seek(at)
        file.write(bytes([byte ^ 1]))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_any_bit_counts_even_if_the_time_is_put_back(tmp_path):
    (path := tmp_path / "a.bin").write_bytes(bytes(size := 2**24 + 2**20 + 5))
    seen = {whole_fingerprint(path)}
    places = [0, 2**20 - 1, 2**24, size - 1, *np.random.default_rng(0).integers(size, size=4)]
    for at in places:
        flip(path, at)
        seen.add(whole_fingerprint(path))
    assert len(seen) == len(places) + 1


def test_a_write_within_one_tick_of_a_coarse_clock_is_noticed(tmp_path, monkeypatch):
    (path := tmp_path / "a.bin").write_bytes(b"one")
    second = time.time_ns() // 10**9 * 10**9 + 10**9
    monkeypatch.setattr(digests.Stamp, "of", lambda _: digests.Stamp(3, second, second, 1))
    first = whole_fingerprint(path)
    path.write_bytes(b"two")
    assert whole_fingerprint(path) != first


def test_digesting_reports_progress_and_goes_on_after_cancel(tmp_path):
    def cancel(fraction):
        if fraction > 0.5:
            raise CancelledError("Cancelled.")

    (path := tmp_path / "a.bin").write_bytes(np.random.default_rng(0).bytes(2**24 + 99))
    with pytest.raises(CancelledError), reporting_to(cancel):
        whole_fingerprint(path)
    with reporting_to((seen := []).append):
        resumed = whole_fingerprint(path)
    assert 0.5 < seen[0] < seen[-1] == 1
    assert resumed == whole_fingerprint(shutil.copy(path, tmp_path / "b.bin"))


def test_a_file_that_is_being_written_is_refused(before):
    writing = reporting_to(lambda _: (time.sleep(0.02), os.utime(before)))
    with pytest.raises(api.FileError, match="is being written"), writing:
        whole_fingerprint(before)


def test_outside_a_study_nothing_is_digested(before, monkeypatch):
    read = counting_reads(monkeypatch)
    assert api.average(formats.read(before), "1", (-10, 10)).condition().trials == len(ONSETS)
    assert read == []
    names = [content_digest(formats.read(each)) for each in (before, mended(before), before)]
    assert names[0] == names[2] != names[1]


def test_a_mended_copy_gets_its_own_results(study, before):
    items = [study.run("read", path) for path in (before, mended(before))]
    events = [study.result(study.run("events", item)) for item in items]
    assert list(map(len, events)) == [len(ONSETS), len(ONSETS) + 1]
    with api.Study.open(study.folder) as again:
        assert [is_mended(again.result(item)) for item in items] == [False, True]


def test_reopening_digests_nothing_until_a_file_is_touched(before, tmp_path, monkeypatch):
    def digested():
        read = counting_reads(monkeypatch)
        with api.Study.open(study.folder) as again:
            assert all(again.result(item).read(0, 9).size for item in again.graph)
            assert {each.state for each in api.study_files(again)} == {"present"}
        monkeypatch.undo()
        return read

    with api.Study.create(tmp_path / "a.study") as study:
        study.run("read", before)
        study.run("read", storage.split_recording(tmp_path / "split")[0])
    assert digested() == []
    os.utime(before)
    assert digested() == [before.name] and digested() == []


@pytest.mark.parametrize("is_open", [True, False])
def test_a_change_in_place_is_noticed_everywhere(before, original, tmp_path, monkeypatch, is_open):
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run("read", before)
        recording = study.result(item)
        assert not is_mended(recording)
    mend(before)
    counting_reads(monkeypatch)
    with api.Study.open(study.folder) as study:
        with pytest.raises(api.FileError, match="has changed"):
            is_mended(recording if is_open else study.result(item))
        assert [each.state for each in api.study_files(study)] == ["changed"]
        with pytest.raises(api.FileError, match="changed since it was read"):
            api.pack_study(study, tmp_path / "a.zip")
        with pytest.raises(api.FileError, match="does not have the content"):
            api.relink(study, shutil.copy(before, tmp_path / "b_raw.fif"))
        assert api.relink(study, original) and not is_mended(study.result(item))


def test_a_file_that_changes_under_its_step_gives_no_result(study, before, monkeypatch):
    read = formats.read
    monkeypatch.setattr(formats, "read", lambda path, *rest: read(mend(path), *rest))
    with pytest.raises(api.FileError, match="changed while it was being read"):
        study.run("read", before)
    assert not len(study.graph)


def test_a_recipe_keeps_its_decisions_from_a_mended_copy(study, before, tmp_path):
    study.adjust(study.run("read", before), "mark-bad", bad=["EEG 001"])
    recipe = api.parse_recipe(api.recipe_text(study))
    for path in (before, mended(before)):
        with api.Study.create(tmp_path / path.stem) as other:
            api.apply_recipe(recipe, other, path)
            bads = [each.parameters.get("bad") for each in other.graph]
            assert (("EEG 001",) in bads) == (path == before)


def test_a_rerun_batch_digests_only_a_changed_file(before, tmp_path, monkeypatch):
    recipe = '[steps.events]\nstep = "events"\nrecording = "recording"\n'
    task = Task(recipe, None, api.Case("a", before), BatchFolder(tmp_path / "out"))
    assert carry_out(task).state == "done"
    read = counting_reads(monkeypatch)
    assert carry_out(task).reused and read == []
    mend(before)
    outcome = carry_out(task)
    assert not outcome.reused and read == [before.name]
    with api.Study.open(outcome.study) as study:
        assert len(study.result(*study.graph.holding(api.Events))) == len(ONSETS) + 1
