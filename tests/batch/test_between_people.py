"""From a batch's studies and their table to the tests between people."""

import csv
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.support import cohort, people
from workbench import api
from workbench.cli import main

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return people.write_batch(tmp_path_factory.mktemp("cohort"))


def last_test(folder):
    with api.Study.open(folder, read_only=True) as study:
        return study.result(list(study.graph)[-1])


def test_no_option_finds_the_table_and_the_pair(results, tmp_path, capsys):
    assert main(["group", str(results), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr()
    assert "patient (6 people) minus control (6)" in printed.out
    assert "patient < control: R1 with R4" in printed.out and "13 results were" in printed.out
    assert printed.err.count("is not known: sub-13") == 1
    written = {each.suffix for each in (tmp_path / "out").glob("Env*_patient_minus_control.*")}
    assert written == {".csv", ".npz", ".png"}
    with api.Study.open(tmp_path / "out/group.study") as study:
        api.report(study, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "R1 with R4" in text and "minus control (6)" in text


def test_a_changed_table_makes_the_test_stale(results, tmp_path):
    table = shutil.copy(results.parent / "data/participants.tsv", tmp_path)
    folder = api.group_study(results, tmp_path / "out", participants=table, column="age")
    before = last_test(folder)
    assert before.design.title == "slope with age" and len(before.design.people) == 13
    people.table(tmp_path, age=[90 - age for age in before.design.values])
    with api.Study.open(folder) as study:
        after = study.result(study.revise(list(study.graph)[-1]))
    np.testing.assert_allclose(after.t, -before.t, atol=1e-4)


def test_the_exported_script_gives_the_same_test(results, tmp_path):
    folder = api.group_study(results, tmp_path / "out", covariates=["age"], networks=True)
    with api.Study.open(folder) as study:
        (tmp_path / "group.py").write_text(api.script_text(study), encoding="utf-8")
    subprocess.run([sys.executable, tmp_path / "group.py", tmp_path / "again"], check=True)
    first, again = last_test(folder), last_test(tmp_path / "again")
    assert np.array_equal(first.p_values, again.p_values) and first.notes == again.notes


def test_several_tests_share_alpha(results, tmp_path, capsys):
    copy = shutil.copytree(results, tmp_path / "results")
    values = np.random.default_rng(0).standard_normal((14, 4, 4))
    for folder, matrix in zip(
        sorted(copy.glob("*.study")), people.matrices(values, "wpli"), strict=True
    ):
        api.write(matrix, tmp_path / f"{folder.stem}.npz")
        with api.Study.open(folder) as study:
            study.run("read", tmp_path / f"{folder.stem}.npz")
    assert main(["group", str(copy)]) == 0
    assert "share an alpha of 0.05, so each needs p ≤ 0.025" in capsys.readouterr().out
    assert last_test(copy / "group/group.study").alpha == 0.025
    assert last_test(api.group_study(copy, separately=True)).alpha == 0.05


def test_what_stands_in_the_way_is_named(results, tmp_path):
    copy = shutil.copytree(results, tmp_path / "results")
    with pytest.raises(api.InputError, match=r"Unknown column of participants\.tsv 'grp'"):
        api.group_study(copy, column="grp")
    (copy / "sub-01_run-2.study").rename(copy / "sub-01_task-tones.study")
    (copy / "sub-02.study").rename(copy / "sub-02_task-rest.study")
    with pytest.raises(api.InputError, match="task-rest, task-tones"):
        api.group_study(copy)
    assert last_test(api.group_study(copy, leave_out=["task-tones"])).design.sizes == (6, 6)
    (copy / "summary.csv").unlink()
    with pytest.raises(api.InputError, match="Give a table of them"):
        api.group_study(copy)
    assert not (copy / "group-2").exists()


RECIPE = """format = 1
[steps.averages]
step = "average"
recording = "recording"
event = ["left=1", "right=2"]
window = [-100, 200]
[steps.tfr]
step = "tfr"
data = "recording"
event = ["1"]
window = [-200, 400]
frequencies = [20, 30, 5]
channels = ["Left-temporal"]
[steps.head]
step = "template"
measurement = "recording"
[steps.placed]
step = "coregister"
measurement = "recording"
anatomy = "head"
[steps.forward]
step = "forward"
measurement = "recording"
trans = "placed"
sphere = [0, 0, 40]
spacing = 20
[steps.image]
step = "image"
data = "averages"
forward = "forward"
method = "dspm"
condition = "left"
"""


def test_responses_from_raw_files_whose_folders_name_the_people(tmp_path):
    names = [f"P{number}" for number in range(1, 11)]
    for number, name in enumerate(names, 1):
        raw = cohort.subject_raw(number)
        if number <= 5:  # In the patients, the left dipole answers twice as strongly.
            for onset in cohort.onsets()[::2]:
                raw._data[:306, onset : onset + 51] += cohort._patterns(number)[:, :1] * np.hanning(
                    51
                )
        (tmp_path / name).mkdir()
        raw.save(tmp_path / name / f"m{20 - number}_raw.fif", verbose="error")
    people.table(tmp_path, names, diagnosis=people.groups(5, 5))
    (tmp_path / "recipe.toml").write_text(RECIPE)
    outcomes = api.run_batch(tmp_path / "recipe.toml", tmp_path.glob("P*/*.fif"), tmp_path / "out")
    assert [each.cause for each in outcomes] == [""] * 10
    folder = api.group_study(tmp_path / "out", span=(60, 140), permutations=199, separately=True)
    with api.Study.open(folder) as study:
        tests = {e.label: study.result(e) for e in study.graph if e.step == "group-test"}
        assert study.result(study.graph.holding(api.SourceEstimate)[0]).trials == 9
    found = {label.partition(":")[0]: test for label, test in tests.items()}
    assert found["Waveforms, left"].n_significant and not found["Waveforms, right"].n_significant
    assert found["Total power, 1"].unit.startswith("dB") and len(found) == 4
    [clusters] = folder.parent.glob("t_of_dSPM*_clusters.csv")
    first = next(csv.DictReader(clusters.read_text(encoding="utf-8").splitlines()))
    assert first["significant"] == "yes" and float(first["sum_of_t"]) > 0
    assert float(first["peak_mri_x_mm"]) < 0 and len([*folder.parent.glob("*.png")]) == 4
