"""The disk is full, the folder is read-only or gone, or a recording changes while it is open."""

import os
import shutil
from contextlib import nullcontext
from itertools import count

import numpy as np
import pytest

from tests.support import faults, storage
from tests.support.faults import contents, on_unix, small_recording, small_study
from workbench import api
from workbench.cli.main import main
from workbench.io.files import digests

_JOBS = {
    "save": lambda study, _: study.revise(study.graph[2], segment=2000),
    "open": lambda study, _: study.run(api.read, study.folder.parent / "b_raw.fif"),
    "undo": lambda study, _: study.undo(),
    "create": lambda _, out: api.Study.create(out).close(),
    "copy": lambda study, out: study.copy_to(out),
    "pack": lambda study, out: api.pack_study(study, out.with_suffix(".zip")),
}


def _succeeds_or_loses_nothing(study, job, restricted):
    before, out = study.history, study.folder.with_name("out")
    try:
        with restricted:
            _JOBS[job](study, out)
    except api.WorkbenchError as error:
        assert "Free some space" in str(error) and ".npy" not in str(error)
        assert not list(study.folder.parent.rglob(".writing-*"))
        assert not contents(out) and not out.with_suffix(".zip").exists()
        with api.Study.open(study.folder, read_only=True) as saved:
            assert saved.history == study.history == before
            assert all(map(saved.result, saved.graph))
        return False
    with api.Study.open(study.folder, read_only=True) as saved:
        assert saved.history == study.history and all(map(saved.result, saved.graph))
    return True


@on_unix
@pytest.mark.parametrize("job", _JOBS)
def test_a_write_that_is_refused_loses_nothing(tmp_path, job):
    small_recording(tmp_path / "b_raw.fif", seed=1)
    with api.Study.open(small_study(tmp_path / "a.study")) as study:
        sizes = (int(4096 * (1.4**k - 1)) for k in count())
        tries = (_succeeds_or_loses_nothing(study, job, faults.files_limited_to(n)) for n in sizes)
        assert next(k for k, succeeded in enumerate(tries) if succeeded) > 0


@on_unix
@pytest.mark.slow
@pytest.mark.parametrize("job", _JOBS)
def test_a_disk_that_fills_at_each_page_in_turn(tmp_path, job):
    with faults.small_disk(tmp_path / "disk", "2m") as disk:
        small_recording(disk / "b_raw.fif", seed=1)
        with api.Study.open(small_study(disk / "a.study")) as study:
            for pages in range(300):
                faults.fill(disk, leaving=4096 * pages)
                if _succeeds_or_loses_nothing(study, job, nullcontext()):
                    break
        assert 0 < pages < 299


@on_unix
def test_a_study_on_a_full_disk_can_be_read_copied_and_cleared(tmp_path, capsys):
    with faults.small_disk(tmp_path / "disk", "2m") as disk:
        with api.Study.open(small_study(disk / "a.study")) as study:
            for segment in (2000, 3000, 4000):
                study.revise(study.graph[2], segment=segment)
                study.undo()
            study.rename(study.graph[2], "Kept")
        faults.fill(disk, leaving=0)
        with api.Study.open(study.folder) as study:
            study.copy_to(tmp_path / "copy")
        assert main(["pack", str(study.folder), "-o", str(disk / "a.zip")]) == 2
        assert "Free some space" in capsys.readouterr().err
        assert main(["disk-use", str(study.folder), "--clear", "unused"]) == 0
        for folder in (study.folder, tmp_path / "copy"):
            with api.Study.open(folder) as study:
                assert study.result(study.graph[2]) and study.undo().title.startswith("Rename")


@on_unix
@pytest.mark.parametrize("fault", ["all", "folder", "arrays", "database", "hot journal"])
def test_a_read_only_study_is_read_and_its_copy_goes_on(fault, capsys):
    with faults.public_folder() as public:
        folder = small_study(public / "a.study")
        (folder / "pinned").mkdir()
        assert main(["disk-use", str(folder)]) == 0
        if fault == "hot journal":
            faults.cut_a_save_short(folder)
        for path in [folder, *folder.rglob("*")]:
            path.chmod(0o777)
        if one := {"folder": ".", "arrays": "arrays", "database": "study.sqlite"}.get(fault):
            (folder / one).chmod(0o555)
        else:
            faults.write_protect(folder)
        before = contents(folder)
        with faults.unprivileged():
            with api.Study.open(folder) as study:
                expected = storage.numbers(study, public)
                with pytest.raises(api.StudyError, match=r"is read-only. Save a copy"):
                    study.undo()
                study.copy_to(public / "copy")
            assert main(["disk-use", str(folder), "--clear", "all"]) == 2
            assert "is read-only. Save a copy" in capsys.readouterr().err
            with api.Study.open(public / "copy") as copy:
                assert storage.numbers(copy, public) == expected and len(expected) == 2
                assert copy.undo() and os.access(copy.folder / "pinned", os.W_OK)
            if fault == "all":
                with pytest.raises(api.FileError, match=r"denied. Choose another folder"):
                    api.Study.create(folder / "arrays" / "inner")
        assert contents(folder) == before


@on_unix
def test_a_study_that_is_moved_while_open_says_so_and_goes_on_when_back(tmp_path):
    with api.Study.open(small_study(tmp_path / "a.study")) as study:
        study.folder.rename(tmp_path / "b.study")
        with pytest.raises(api.StudyError, match=r"moved or deleted.*Put it back"):
            study.undo()
        (tmp_path / "b.study").rename(study.folder)
        assert study.undo()


@pytest.mark.parametrize("part", [0, 2])
@pytest.mark.parametrize("is_open", [True, False])
@pytest.mark.parametrize("fate", ["is gone", "has changed", "cut short"])
def test_old_and_new_samples_never_mix(study, tmp_path, part, is_open, fate):
    path, samples = storage.split_recording(tmp_path / "data")
    item = study.run(api.read, path)
    file = [path, *sorted(path.parent.glob("*-?.fif"))][part]
    content = file.read_bytes()
    if is_open:
        study.result(item).read(0, 9)
    with api.Study.open(study.folder) as other:
        recording = (study if is_open else other).result(item)
        middle = len(content) // 2
        file.write_bytes(content[:middle] + (b"?" + content[middle + 1 :]) * (fate != "cut short"))
        os.utime(file, (1e9, 1e9))
        if fate == "is gone":
            file.unlink()
        with pytest.raises(api.FileError, match=None if fate == "cut short" else fate):
            study.run(api.spectrum, item, channels="eeg") if is_open else recording.read(0, 9)
        assert len(study.graph) == 1
        file.write_bytes(content)
        np.testing.assert_array_equal(recording.read(0, 30_000), samples)


def test_a_large_file_that_was_written_to_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "LARGEST_SMALL", 1000)
    samples = small_recording(path := tmp_path / "a_raw.fif")
    recording = api.read(path)
    path.rename(tmp_path / "away")
    with pytest.raises(api.FileError, match=r"is gone. Put it back"):
        recording.read(0, 9)
    (tmp_path / "away").rename(path)
    np.testing.assert_array_equal(recording.read(0, 3000), samples)
    os.utime(path, (1e9, 1e9))
    with pytest.raises(api.FileError, match="written to while it was open"):
        recording.read(0, 9)


@pytest.mark.slow
def test_a_changed_ctf_recording_is_noticed(data, tmp_path):
    source = min(data.rglob("*.meg4"), key=lambda each: each.stat().st_size).parent
    folder = shutil.copytree(source, tmp_path / source.name, copy_function=shutil.copyfile)
    recording = api.read(folder)
    recording.read(0, 9)
    [file] = folder.glob("*.meg4")
    file.write_bytes(file.read_bytes()[:8] + bytes(file.stat().st_size - 8))
    with pytest.raises(api.FileError, match="has changed"):
        recording.read(0, 9)
