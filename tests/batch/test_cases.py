"""Inputs, names, patterns and decisions: all that is settled before any work."""

import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import batches, cohort
from workbench import api
from workbench.batch import cases
from workbench.batch.folder import BatchFolder
from workbench.cli import main


def _named(folder, *paths):
    asked = [case for case, _ in cases.gather(paths, None)]
    with folder.claimed():
        folder.remember(asked, named := folder.named(asked))
    return [case.name for case in named]


def test_equal_file_names_get_distinct_names_that_last(tmp_path):
    folder = BatchFolder(tmp_path / "out")
    a, b, c = (tmp_path / each / "meg" / "raw.fif" for each in "abc")
    assert _named(folder, a, b) == ["a_meg_raw", "b_meg_raw"]
    assert _named(folder, c) == ["raw"]
    assert _named(folder, c, b, a) == ["raw", "b_meg_raw", "a_meg_raw"]
    assert _named(folder, tmp_path / "d" / "RAW.fif.gz") == ["d_RAW"]


def test_names_move_with_the_folder_and_its_recordings(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    assert _named(BatchFolder(old / "out"), old / "raw.fif") == ["raw"]
    old.rename(new)
    assert _named(BatchFolder(new / "out"), new / "raw.fif") == ["raw"]


@given(st.lists(st.text() | st.sampled_from(["..", "../x", "a", "A", "nul", "é" * 300])))
def test_any_names_become_distinct_folders_inside(tmp_path, names):
    folder = BatchFolder(tmp_path)
    named = folder.named([api.Case(name, tmp_path / "raw.fif") for name in names])
    assert len({case.name.casefold() for case in named}) == len(names)
    for study in map(folder.study, named):
        assert study.parent == tmp_path and study.name[0] != "." and len(study.name.encode()) < 200


def test_a_split_recording_and_a_repeated_one_count_once(tmp_path):
    cohort.subject_raw(1).save(tmp_path / "long_raw.fif", split_size="2.2MB", verbose="error")
    parts = sorted(tmp_path.glob("*.fif"))
    assert len(parts) > 1
    with pytest.warns(api.WorkbenchWarning, match="given twice"):
        found = cases.gather([*parts, tmp_path / "long_raw.fif"], None)
    assert [case.name for case, _ in found] == ["long_raw"]


def test_a_pattern_finds_the_one_file_of_each_case(tmp_path):
    (home := tmp_path / "[1] {x}" / "sub-07").mkdir(parents=True)
    for name in ("a_raw-trans.fif", "sub-07_1-cov.fif", "sub-08_1-cov.fif"):
        (home / name).touch()
    case = api.Case("a", home / "a_raw.fif.gz", {"trans": Path("of the data set")})
    patterns = {"trans": "{folder}/{stem}-trans.fif", "noise": "{folder}/{subject}_*-cov.fif"}
    assert cases.completed(case, patterns, {}).files == {
        "trans": home / "a_raw-trans.fif",
        "noise": home / "sub-07_1-cov.fif",
    }
    for pattern, found in (("{folder}/*-cov.fif", "several"), ("{folder}/{name}.fif", "nothing")):
        with pytest.raises(api.FileError, match=f"noise must be one file.*matches {found}"):
            cases.completed(case, {"noise": pattern}, {})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_decisions_go_before_those_of_a_data_set(tmp_path, encoding):
    (file := tmp_path / "d.toml").write_text('[a.mark-bad]\r\nbad = ["MEG 2443"]\r\n', encoding)
    case = api.Case("a", tmp_path, decisions={"mark-bad": {"bad": ["x"], "good": ["y"]}})
    merged = cases.completed(case, {}, cases.read_decisions(file)).decisions
    assert merged == {"mark-bad": {"bad": ["MEG 2443"], "good": ["y"]}}
    assert case.decisions["mark-bad"]["bad"] == ["x"]


@pytest.mark.parametrize(
    ("options", "decided", "message"),
    [
        (["--jobs", "0"], "", "at least 1"),
        (["--jobs", "2", "--scheduler", "x"], "", "not allowed with"),
        (["--file", "events"], "", "NAME=VALUE"),
        (["--file", "evnts=x"], "", "'events'"),
        (["--file", "events={stam}.tsv"], "", "'stem'"),
        (["--file", "events=a", "--file", "events=b"], "", "each role once"),
        (["--only", "task=x"], "", "no input is one"),
        ([], "[sub-1_raw.mark-bad]\nbad = []", "'sub-01_raw'"),
        ([], "[sub-01_raw.mark-bad]\nbda = []", "sub-01_raw: .*'bad'"),
        ([], "[sub-01_raw]\nbad = []", "names the case and the step"),
        ([], "[sub-01_raw", "not valid TOML"),
    ],
)
def test_a_mistake_is_refused_before_any_work(tmp_path, capsys, options, decided, message):
    (raw := tmp_path / "sub-01_raw.fif").write_bytes(b"never opened")
    (decisions := tmp_path / "d.toml").write_text(f"# Decisions\n{decided}")
    given = [batches.recipe(tmp_path, batches.AVERAGE), raw, "--decisions", decisions]
    assert main(["run", *map(str, given), "--out", str(tmp_path / "out"), *options]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert re.search(message, line) and not (tmp_path / "out").exists()


def test_a_second_run_in_one_folder_is_refused(tmp_path):
    with BatchFolder(tmp_path).claimed(), pytest.raises(api.StudyError, match="Another batch"):
        api.run_batch(batches.recipe(tmp_path, batches.AVERAGE), "a.fif", tmp_path)
