"""Damaged rows and pages, a newer format, and results whose code or source has changed."""

import random
import shutil
import sqlite3
import warnings
from contextlib import closing

import pytest

from tests.support import faults, storage
from tests.support.faults import contents, on_unix, small_study
from workbench import api, places
from workbench.cli.main import main
from workbench.study.plugins.catalogue import find_plugin


@pytest.fixture
def folder(tmp_path):
    return small_study(tmp_path / "a.study")


def alter(folder, script):
    with closing(sqlite3.connect(folder / "study.sqlite")) as database:
        database.executescript(script)


@pytest.mark.parametrize(
    "script",
    [
        "UPDATE results SET value = replace(value, '500.0', '600.0')",
        "UPDATE results SET value = x'ff00'",
        "UPDATE results SET value = (SELECT min(value) FROM results) || ''",
        "UPDATE results SET warnings = '['",
        "UPDATE recordings SET source = replace(source, '3000', '2000')",
        "DELETE FROM recordings",
    ],
)
def test_a_damaged_row_is_marked_and_recomputed(folder, tmp_path, script):
    with api.Study.open(folder) as study:
        expected = storage.numbers(study, tmp_path)
    alter(folder, script)
    with api.Study.open(folder) as study:
        with pytest.raises(api.StudyError, match=r"damaged.*Recompute it"):
            storage.numbers(study, tmp_path)
        assert any(map(study.is_stale, study.graph)) and api.disk_use(study).total
        study.recompute()
    with api.Study.open(folder) as study:
        assert storage.numbers(study, tmp_path) == expected


def test_a_damaged_history_is_shown_up_to_the_damage(folder, tmp_path, capsys):
    with api.Study.open(folder) as study:
        for label in ("One", "Two", "Three"):
            study.rename(study.graph[2], label)
    alter(folder, "UPDATE edits SET changes = replace(changes, 'Two', 'Twx')")
    before = contents(folder)
    with api.Study.open(folder) as study:
        assert study.graph[2].label == "One"
        with pytest.raises(api.StudyError, match=r"only up to change 2.*Save a copy"):
            study.undo()
    assert main(["pack", str(folder), "-o", str(tmp_path / "b.zip")]) == 0
    assert "only what could be read" in capsys.readouterr().err and contents(folder) == before
    with api.Study.open(api.unpack_study(tmp_path / "b.zip")) as copy:
        assert copy.graph[2].label == "One" and copy.undo()


def _spoilt(content, chance):
    at, kind = chance.randrange(len(content)), chance.choice(["bit", "bit", "head", "page", "end"])
    page = at - at % 4096
    if kind == "end":
        return content[:at]
    if kind == "page":
        return content[:page] + bytes(4096) + content[page + 4096 :]
    at = page + at % (200 if page == 0 else 16) if kind == "head" else at
    return content[:at] + bytes([content[at] ^ 1 << chance.randrange(8)]) + content[at + 1 :]


@pytest.mark.parametrize("rounds", [12, pytest.param(400, marks=pytest.mark.slow)])
def test_a_damaged_database_gives_no_wrong_number(folder, tmp_path, rounds, note_figure):
    with api.Study.open(folder) as study:
        for segment in (100, 200, 300, 400):
            study.run(api.spectrum, study.graph[1], channels="eeg", segment=segment)
        expected = storage.numbers(study, tmp_path)
    content, chance, fates = (folder / "study.sqlite").read_bytes(), random.Random(rounds), []
    for _ in range(rounds):
        (folder / "study.sqlite").write_bytes(spoilt := _spoilt(content, chance))
        shutil.rmtree(tmp_path / "copy", ignore_errors=True)
        try:
            study = api.Study.open(folder)
        except api.StudyError as error:
            assert "from a backup" in str(error) or "newer" in str(error)
            assert (folder / "study.sqlite").read_bytes() == spoilt
            fates.append("refused")
            continue
        with study, warnings.catch_warnings():
            warnings.simplefilter("ignore", api.WorkbenchWarning)
            fates.append("copied" if study.read_only else "opened")
            if study.read_only:
                study.copy_to(tmp_path / "copy")
        with api.Study.open(tmp_path / "copy" if study.read_only else folder) as mended:
            mended.recompute()
            assert len(mended.graph) == len(study.graph)
            assert storage.numbers(mended, tmp_path).items() <= expected.items()
    note_figure("fates", {fate: fates.count(fate) for fate in set(fates)})
    assert {"opened", "copied"} <= set(fates)


@pytest.mark.parametrize("mode", ["DELETE", "WAL", pytest.param("hot", marks=on_unix)])
def test_a_newer_study_is_left_untouched(folder, mode, capsys):
    alter(folder, "PRAGMA user_version = 3;" + "PRAGMA journal_mode = WAL" * (mode == "WAL"))
    if mode == "hot":
        faults.cut_a_save_short(folder)
    (folder / "study.lock").unlink(missing_ok=True)
    (folder / "arrays" / ".writing-x").mkdir()
    before = contents(folder), folder.stat().st_mtime_ns
    assert main(["disk-use", str(folder), "--clear", "all"]) == 2
    assert "format 3; this one reads up to 2). Update" in capsys.readouterr().err
    group = api.Study.create(folder.with_name("group"))
    with group, pytest.raises(api.WorkbenchError, match="newer"):
        group.run(api.from_study, folder, "2")
    assert (contents(folder), folder.stat().st_mtime_ns) == before
    assert (folder / "arrays" / ".writing-x").exists()


def test_a_result_says_that_its_step_has_changed(folder, monkeypatch):
    with api.Study.open(folder) as study:
        old = study.graph[2]
        assert not study.why_outdated(old)
        monkeypatch.setattr(api.spectrum, "version", api.spectrum.version + 1)
        assert "another version of spectrum" in study.why_outdated(old)
        study.recompute()
        assert study.graph[2] == old
        study.recompute(old)
        assert study.graph[2].key != old.key and not study.why_outdated(study.graph[2])


_PLUGIN = '''
from workbench import api
API_VERSION = "1.0"
@api.step("Constant")
def constant() -> api.Table:
    """One number."""
    return api.Table(("n",), ((%d,),))
'''


def test_a_result_says_that_its_plugin_has_changed(study):
    places.plugins_folder().mkdir()
    (source := places.plugins_folder() / "constants.py").write_text(_PLUGIN % 1)
    item = study.run("constant")
    assert not study.why_outdated(item)
    source.write_text(_PLUGIN % 22)
    find_plugin("constants").reload()
    assert "plugin has changed" in study.why_outdated(item)
    study.recompute(item)
    assert study.result(item).rows == ((22,),) and not study.why_outdated(study.graph[item])
    source.unlink()
    assert not study.why_outdated(study.graph[item])


@pytest.mark.parametrize("inner", [".", "study.sqlite"])
def test_only_a_change_makes_another_study_look_changed(folder, study, tmp_path, inner):
    def state():
        return [each.state for each in api.study_files(study)]

    study.run(api.from_study, folder / inner, "2")
    with api.Study.open(folder) as other:
        other.set_setting("view", {"latency": 0.1})
        assert state() == ["present"]
        other.revise(other.graph[2], segment=2000)
        assert state() == ["changed"]
        other.undo()
    assert state() == ["present"]
    with api.Study.open(api.unpack_study(api.pack_study(study, tmp_path / "g.zip"))) as sent:
        assert sent.revise(sent.graph[1]).key == study.graph[1].key
    folder.rename(tmp_path / "renamed")
    assert state() == ["missing"]
    assert api.relink(study, tmp_path / "renamed") and state() == ["present"]


def test_time_frequency_planes_are_named_by_their_content(simulated_raw, tmp_path):
    def name(path, event):
        return api.tfr(
            path, event, window=(-100, 190), frequencies=(40, 60, 10), cycles=3
        ).planes.identity

    copy = shutil.copy(simulated_raw, tmp_path / "b_raw.fif")
    assert name(simulated_raw, "1") == name(copy, "1") != name(copy, "1,2")
