import hashlib
import json
import shutil
import sqlite3
import stat
import zipfile
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from tests.support import simulate
from tests.support.mri import write_dicom
from tests.support.storage import keys, numbers, split_recording
from workbench import api
from workbench.core.feedback import reporting_to
from workbench.demo import build_demo
from workbench.io.files import archives
from workbench.report.archive import keep


def carried(study, tmp_path, originals):
    """The study, unpacked where none of its `originals` exists."""
    archive = api.pack_study(study, tmp_path / "x.study.zip")
    study.close()
    shutil.rmtree(originals)
    return api.Study.open(api.unpack_study(archive, tmp_path / "far" / "y.study"))


def assert_repeats(study, expected_keys, expected, scratch):
    assert not any(map(study.is_stale, study.graph))
    assert numbers(study, scratch) == expected
    results = api.disk_use(study).results
    assert {each.kept for each in results} == {"", "needed for browsing"}
    api.clear_results(study, [each.item for each in results if not each.kept])
    for item in study.graph.in_order:
        if item.files or study.is_stale(item):
            study.revise(item)
    assert keys(study) == expected_keys
    assert numbers(study, scratch) == expected


def test_a_packed_study_opens_elsewhere_and_gives_the_same_numbers(study, items, tmp_path):
    work = study.folder.parent
    study.run(api.read, split_recording(work / "split")[0])
    Image.new("RGB", (4, 4), "red").save(work / "view.png")
    study.run(api.pin_view, work / "view.png", 'A "view"\nof it')
    (work / "dicom").mkdir()
    write_dicom(work / "dicom", np.arange(8**3).reshape(8, 8, 8), np.eye(4))
    study.run(api.read, work / "dicom")
    study.run(api.read, sorted((work / "dicom").iterdir())[2])
    final = keep(study, 1, ".html", b"<p>final", False)
    undone = study.run(api.read, simulate.saved(simulate.plain_raw(np.ones(9)), work / "u_raw.fif"))
    study.undo()
    (work / "private.txt").write_text("not read")
    before = keys(study), numbers(study, tmp_path)
    with carried(study, tmp_path, work) as there:
        assert final.read(there) == b"<p>final"
        there.redo()
        assert there.result(undone).read(0, 9).sum() == 9
        there.undo()
        assert_repeats(there, *before, tmp_path)
    with zipfile.ZipFile(tmp_path / "x.study.zip") as zipped:
        assert not any("private" in name for name in zipped.namelist())
        assert str(tmp_path).encode() not in zipped.read("study.sqlite")


@pytest.mark.slow
def test_companions_subjects_and_calibration_come_along(study, data, tmp_path):
    work = study.folder.parent
    systems = shutil.copytree(data / "other-systems", work / "systems")
    for name in ("ctf/somMDYO-18av.ds/somMDYO-18av.meg4", "bti", "bti/c,rfDC", "kit/test.sqd"):
        study.run(api.read, systems / name)
    subject = shutil.copytree(data / "subjects/sample/bem", work / "sample" / "bem").parent
    (subject / "bem/inner_skull.surf").rename(work / "linked")
    (subject / "bem/inner_skull.surf").symlink_to(work / "linked")
    study.run(api.read, subject)
    room, calibration, cross_talk = (
        shutil.copy(data / "maxfilter" / name, work)
        for name in ("test_move_anon_erm_raw.fif", "sss_cal_3053.dat", "ct_sparse.fif")
    )
    study.run(api.sss, room, frame="device", calibration=calibration, cross_talk=cross_talk)
    before = keys(study), numbers(study, tmp_path)
    samples = [study.result(each).read(0, 9) for each in study.graph.holding(api.Recording)]
    with carried(study, tmp_path, work) as there:
        for item, expected in zip(there.graph.holding(api.Recording), samples, strict=True):
            np.testing.assert_array_equal(there.result(item).read(0, 9), expected)
        assert_repeats(there, *before, tmp_path)


def test_an_unpacked_study_reads_its_own_files_and_packs_again(study, items, tmp_path):
    first = api.unpack_study(api.pack_study(study, tmp_path / "a.study.zip"))
    assert first == tmp_path / "a.study"
    other = simulate.saved(simulate.plain_raw(np.ones(9)), tmp_path / items.path.name)
    with api.Study.open(first) as again:
        assert again.result(items.recording).source.parts[0].is_relative_to(first)
        again.run(api.read, other)
        with carried(again, tmp_path, first) as there:
            files = api.study_files(there)
    assert [each.state for each in files] == ["present"] * 2


def test_a_missing_file_is_refused_or_left_out_and_relinked_later(study, items, tmp_path):
    aside = items.path.rename(tmp_path / "aside.fif")
    with pytest.raises(api.FileError, match=r"a_raw\.fif.*Relink"):
        api.pack_study(study, tmp_path / "x.zip")
    with pytest.warns(api.WorkbenchWarning, match=r"Left out.*a_raw\.fif"):
        api.pack_study(study, tmp_path / "x.zip", skip_missing=True)
    with api.Study.open(api.unpack_study(tmp_path / "x.zip")) as there:
        assert there.result(items.averages).condition().trials == 19
        api.relink(there, aside)
        assert there.result(items.recording).read(0, 9).shape[1] == 9


def test_a_cancelled_packing_or_unpacking_leaves_nothing(study, items, tmp_path):
    def cancel(fraction):
        if fraction > 0.5:
            raise api.CancelledError

    out = tmp_path / "out"
    out.mkdir()
    archive = api.pack_study(study, tmp_path / "x.zip")
    with reporting_to(cancel):
        with pytest.raises(api.CancelledError):
            api.pack_study(study, out / "x.zip")
        with pytest.raises(api.CancelledError):
            api.unpack_study(archive, out / "x.study")
    assert not any(out.iterdir())


@pytest.fixture
def members(study, tmp_path):
    """The content of a small archive, by name."""
    study.run(api.read, simulate.saved(simulate.plain_raw(np.ones(9)), tmp_path / "s_raw.fif"))
    with zipfile.ZipFile(api.pack_study(study, tmp_path / "good.zip")) as zipped:
        return {name: zipped.read(name) for name in zipped.namelist()}


def zipped_anew(members, tmp_path, listed=True, mode=0, method=zipfile.ZIP_DEFLATED):
    if listed:
        sums = {name: hashlib.sha256(content).hexdigest() for name, content in members.items()}
        del sums[archives.MANIFEST]
        members = members | {archives.MANIFEST: json.dumps({"format": 1, "sha256": sums})}
    with zipfile.ZipFile(tmp_path / "new.zip", "w") as zipped:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = mode << 16
            zipped.writestr(entry, content, method)
    return tmp_path / "new.zip"


def assert_refused(archive, reason):
    out = archive.parent / "out"
    with pytest.raises(api.FileError, match=reason):
        api.unpack_study(archive, out / "x.study")
    assert not any(out.iterdir())


def test_an_archive_that_was_compressed_anew_opens(members, tmp_path):
    with api.Study.open(api.unpack_study(zipped_anew(members, tmp_path))) as study:
        assert study.result(study.graph[1]).read(0, 9).sum() == 9


@pytest.mark.parametrize("name", ["../x", "a/../../x", "{}/out/x", "..\\x", "C:x", "a/.. /x"])
def test_names_that_lead_outside_are_refused(members, tmp_path, name):
    assert_refused(zipped_anew(members | {name.format(tmp_path): b"x"}, tmp_path), "leads outside")


def test_links_bombs_and_damage_are_refused(members, tmp_path, monkeypatch):
    assert_refused(zipped_anew(members, tmp_path, mode=stat.S_IFLNK), "is a link")
    assert_refused(zipped_anew(members, tmp_path, method=zipfile.ZIP_BZIP2), "unusual")
    assert_refused(zipped_anew(members | {"zeros": bytes(1 << 26)}, tmp_path), "100 times")
    assert_refused(zipped_anew(members | {"more": b""}, tmp_path, False), "'more' is not listed")
    changed = members | {"files/1/s_raw.fif": b"other"}
    assert_refused(zipped_anew(changed, tmp_path, False), "does not have its checksum")
    newer = members | {archives.MANIFEST: '{"format": 2}'}
    assert_refused(zipped_anew(newer, tmp_path, False), "newer")
    assert_refused(zipped_anew({"a": b""}, tmp_path, False), "not a packed study")
    assert_refused(zipped_anew(members | {"study.sqlite": b"x" * 999}, tmp_path), "holds no study")
    good = tmp_path / "good.zip"
    (tmp_path / "cut.zip").write_bytes(good.read_bytes()[:-99])
    assert_refused(tmp_path / "cut.zip", "cut short")
    for limit, words in [("MOST_FILES", "2 files"), ("MOST_BYTES", "TiB")]:
        with monkeypatch.context() as patch:
            patch.setattr(archives, limit, 2)
            assert_refused(good, words)


def test_a_database_that_refers_outside_is_refused(members, tmp_path):
    path = tmp_path / "changed.sqlite"
    path.write_bytes(members["study.sqlite"])
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE edits SET changes = replace(changes, 'files/1', '../../..')")
    assert_refused(zipped_anew(members | {"study.sqlite": path.read_bytes()}, tmp_path), "outside")


def test_nothing_is_overwritten(study, members, tmp_path):
    with pytest.raises(api.FileError, match="exists already"):
        api.pack_study(study, tmp_path / "good.zip")
    with pytest.raises(api.StudyError, match="into itself"):
        api.pack_study(study, study.folder / "x.zip")
    with pytest.raises(api.StudyError, match="not empty"):
        api.unpack_study(tmp_path / "good.zip", study.folder)
    with pytest.raises(api.StudyError, match="Unpack it"):
        api.Study.open(tmp_path / "good.zip")


@pytest.mark.slow
def test_the_whole_demo_is_carried_cleared_and_recomputed(tmp_path):
    study = api.Study.open(build_demo(tmp_path / "demo.study")[0])
    before = keys(study), numbers(study, tmp_path)
    with carried(study, tmp_path, study.folder) as there:
        assert_repeats(there, *before, tmp_path)


@pytest.mark.slow
def test_a_file_past_four_gigabytes_is_streamed(tmp_path):
    import tracemalloc

    size, out = (1 << 32) + 5, tmp_path / "out"
    with (tmp_path / "large").open("wb") as file:
        file.seek(size - 3)
        file.write(b"end")
    out.mkdir()
    tracemalloc.start()
    try:
        archives.write_archive({"large": tmp_path / "large"}, tmp_path / "x.zip")
        archives.extract_archive(tmp_path / "x.zip", out)
        assert tracemalloc.get_traced_memory()[1] < 16e6
        with (out / "large").open("rb") as file:
            assert file.seek(-3, 2) == size - 3 and file.read() == b"end"
    finally:
        tracemalloc.stop()
        shutil.rmtree(tmp_path)


@pytest.mark.parametrize("name", ["ctf/somMDYO-18av.ds", "bti/c,rfDC", "kit/test.sqd"])
def test_a_recording_brings_its_head_position(study, data, tmp_path, name):
    item = study.run(api.read, data / "other-systems" / name)
    folder = api.unpack_study(api.pack_study(study, tmp_path / "x.zip"))
    with api.Study.open(folder) as there:
        assert there.revise(item).files[0].is_relative_to(folder)
        assert numbers(there, tmp_path) == numbers(study, tmp_path)
