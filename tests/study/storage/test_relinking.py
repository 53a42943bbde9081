import os
import shutil

import numpy as np
import pytest

from tests.support import simulate
from tests.support.storage import keys, split_recording
from workbench import api


def states(study):
    return {each.path.name: each.state for each in api.study_files(study)}


def test_a_key_does_not_depend_on_where_the_recording_lies(study, items, tmp_path):
    with api.Study.create(tmp_path / "other.study") as other:
        recording = other.run(api.read, shutil.copy(items.path, tmp_path / "renamed_raw.fif"))
        assert other.run(api.find_events, recording).key == items.events.key
    assert recording.key == items.recording.key


def test_a_name_that_gives_the_hemisphere_counts(study, tmp_path):
    for side in ("lh", "rh"):
        (tmp_path / f"{side}.spot.label").write_text("#\n1\n7 0 0 0 1\n")
    left, right = (study.run(api.read, tmp_path / f"{side}.spot.label") for side in ("lh", "rh"))
    assert left.fingerprints == right.fingerprints and left.key != right.key


@pytest.mark.parametrize("fate", ["deleted", "overwritten", "without its last part"])
@pytest.mark.parametrize("lost", [0, 1])
def test_two_copies_lend_each_other_no_dead_path(study, tmp_path, lost, fate):
    first, samples = split_recording(tmp_path / "a")
    paths = first, shutil.copytree(first.parent, tmp_path / "b") / first.name
    read = [study.run(api.read, path) for path in paths]
    marked = [study.run(api.mark_bad, each, bad=[]) for each in read]
    for each in read + marked:
        study.result(each).read(0, 5)
    if fate == "without its last part":
        paths[lost].with_name("長_raw-2.fif").unlink()
    else:
        shutil.rmtree(paths[lost].parent)
    if fate == "overwritten":
        split_recording(paths[lost].parent, seed=1)
    with api.Study.open(study.folder) as again:
        for each in (read[1 - lost], marked[1 - lost]):
            for opened in (study, again):
                np.testing.assert_array_equal(opened.result(each).read(0, 30_000), samples)


def test_a_renamed_recording_is_found_in_a_folder_and_nothing_goes_stale(study, items, tmp_path):
    before, expected = keys(study), study.result(items.recording).read(0, 9)
    changes = len(study.history)
    deep = tmp_path / "disk" / "2024" / "x"
    deep.mkdir(parents=True)
    decoy = bytearray(items.path.read_bytes())
    decoy[len(decoy) // 2] ^= 1
    (deep.parent / items.path.name).write_bytes(decoy)
    os.mkfifo(deep / "pipe") if hasattr(os, "mkfifo") else None
    new = items.path.rename(deep / "b_raw.fif")
    assert states(study) == {"a_raw.fif": "missing"}
    assert api.relink(study, tmp_path / "disk") == [(items.path, new)]
    with api.Study.open(study.folder) as again:
        for each in (study, again):
            assert states(each) == {"b_raw.fif": "present"} and len(each.history) == changes
            np.testing.assert_array_equal(each.result(items.recording).read(0, 9), expected)
    study.revise(items.recording)
    assert keys(study) == before and not study.graph.stale
    assert api.relink(study, tmp_path) == []


def test_a_wrong_file_is_refused(study, items, tmp_path):
    items.path.unlink()
    wrong = simulate.saved(simulate.plain_raw(np.zeros(9)), tmp_path / "a_raw.fif")
    for place in (wrong, tmp_path):
        with pytest.raises(api.FileError, match=r"the content of a_raw\.fif"):
            api.relink(study, place)
    assert study.graph[items.recording].files == (items.path,)


def test_undone_items_are_relinked_with_renamed_split_parts(study, tmp_path):
    path, samples = split_recording(tmp_path / "a")
    recording = study.run(api.read, path)
    study.undo()
    moved = path.parent.rename(tmp_path / "b")
    last = (moved / "長_raw-2.fif").rename(tmp_path / "aside")
    assert [(each.state, each.in_use) for each in api.study_files(study)] == [("missing", False)]
    with pytest.raises(api.FileError, match="split parts"):
        api.relink(study, moved)
    last.rename(moved / "長_raw-1 next.fif")
    api.relink(study, moved)
    study.redo()
    np.testing.assert_array_equal(study.result(recording).read(0, 30_000), samples)


def test_only_the_version_that_was_overwritten_is_relinked(study, tmp_path):
    path = simulate.saved(simulate.plain_raw(np.ones(9)), tmp_path / "x_raw.fif")
    old = study.run(api.read, path)
    backup = path.rename(tmp_path / "backup_raw.fif")
    new = study.run(api.read, simulate.saved(simulate.plain_raw(np.zeros(9)), path))
    study.rename(old, "Before")
    assert [each.state for each in api.study_files(study)] == ["changed", "present"]
    api.relink(study, backup)
    assert (study.graph[old].files, study.graph[new].files) == ((backup,), (path,))
    assert [study.result(each).read(0, 9).sum() for each in (old, new)] == [9, 0]


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        ("other-systems/ctf", "somMDYO-18av.ds"),
        ("other-systems/bti", "c,rfDC"),
        ("other-systems/kit", "test.sqd"),
        ("subjects/sample/bem", "inner_skull.surf"),
    ],
)
def test_other_formats_are_relinked(study, data, tmp_path, folder, name):
    path = shutil.copytree(data / folder, tmp_path / "a") / name
    item = study.run(api.read, path)
    path.parent.rename(tmp_path / "b")
    assert api.relink(study, tmp_path) == [(path, tmp_path / "b" / name)]
    if item.holds(api.Recording):
        expected = api.read(data / folder / name).read(0, 9)
        np.testing.assert_array_equal(study.result(item).read(0, 9), expected)
    assert study.revise(item).key == item.key


def test_a_copy_of_a_moved_study_finds_the_recording(study, items, tmp_path):
    study.close()
    moved = study.folder.parent.rename(tmp_path / "moved")
    with api.Study.open(moved / study.folder.name) as again:
        again.copy_to(tmp_path / "copy")
    with api.Study.open(tmp_path / "copy") as copy:
        assert states(copy) == {"a_raw.fif": "present"}
        assert copy.result(items.recording).read(0, 9).shape[1] == 9
