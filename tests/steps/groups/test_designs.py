"""Who is compared with whom, from tables and names as people write them."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import estimates, people
from tests.support.people import compared, ids
from workbench import api
from workbench.cli import main
from workbench.io.tables.participants import read_participants

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")

GROUPS = people.groups(5, 7)
AGES = [31, 45, 52, 28, 60, 33, 47, 55, 25, 64, 38, 41]
VALUES = np.random.default_rng(0).standard_normal((12, 5, 5))
VALUES[:5, 1, 3] += 8
MATRICES = people.matrices(VALUES)


def written(folder, names):
    for name, matrix in zip(names, MATRICES, strict=True):
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        api.write(matrix, folder / name)
    return [folder / name for name in names]


@pytest.mark.slow
def test_no_order_matters_in_python_a_study_or_a_command(tmp_path, capsys):
    expected, _ = compared(MATRICES, people.table(tmp_path, group=GROUPS), permutations=1000)
    files = written(tmp_path, [f"{each}_rest.npz" for each in ids(12)])
    files = [files[k] for k in np.random.default_rng(0).permutation(12)]
    path = people.table(tmp_path, ids(12)[::-1], group=GROUPS[::-1])
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run("group-test", files, path)
        found = [api.group_test(files, path), study.result(item)]
        kept = [each for each in study.graph.holding(api.Connectivity) if "03" not in each.label]
        assert study.result(study.revise(item, results=kept)).design.sizes == (4, 7)
    for test in found:
        assert np.array_equal(test.t, expected.t) and np.array_equal(
            test.p_values, expected.p_values
        )
    words = ["group-test", *map(str, files), "--participants", str(path)]
    assert main([*words, "-o", str(tmp_path / "t.csv")]) == 0
    assert "patient > control: R1 with R3" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("listed", "name", "owner"),
    [
        (["sub-01", "sub-010"], "sub-010_run-01_meg.fif", "sub-010"),
        (["1", "2"], "sub-02_run-1.npz", "2"),
        (["01", "02"], "S7_run_01.npz", None),
        (["1", "2"], "02_run_1.npz", "2"),
        (["P1", "P10"], "rest_p10_raw.fif", "P10"),
        (["A", "A_2"], "A_2_raw.fif", "A_2"),
        (["sub-P_1", "sub-P_2"], "data/sub-P_2/raw.fif", "sub-P_2"),
        (["Ünal", "Bo"], "U\u0308nal/meg/raw.fif", "Ünal"),
        (["sub-01", "sub-02"], "sub-01/sub-03_raw.fif", "sub-03"),
    ],
)
def test_whose_file_it_is(tmp_path, listed, name, owner):
    assert read_participants(people.table(tmp_path, listed, group="ab")).owner(name) == owner


@pytest.mark.parametrize(
    ("cells", "title"),
    [
        (("PD", "HC"), "PD − HC"),
        (("autism", "Healthy controls"), "autism − Healthy controls"),
        (("yes", "no"), "yes − no"),
        (("young", "old"), "old − young"),
        ((1, 0), "group 1 − group 0"),
        ((1, 2), "group 2 − group 1"),
    ],
)
def test_which_group_is_subtracted(tmp_path, cells, title):
    test, _ = compared(MATRICES, people.table(tmp_path, group=[cells[0]] * 5 + [cells[1]] * 7))
    is_first = title.split(" − ")[0].endswith(str(cells[0]))
    assert test.design.title == title and (test.masses[0] > 0) == is_first


def test_a_table_from_a_spreadsheet_with_gaps(tmp_path):
    cells = ["Patient ", "patient", "PATIENT.", "\uff50atient", "n/a", *GROUPS[5:], "control"]
    ages = [f"{age},5" for age in AGES[:11]] + ["", "50"]
    lines = [f"{k};{cell};{age}" for k, (cell, age) in enumerate(zip(cells, ages, strict=True), 1)]
    path = tmp_path / "people.csv"
    path.write_text("\r\n".join(["Our study", "Subject ID;Group;Age", *lines]), encoding="utf-16")
    test, warnings = compared(MATRICES, path, covariates=["age"])
    assert test.design.sizes == (4, 6) and "2 left out" in test.notes[0]
    assert [each.rpartition(" ")[2] for each in warnings[1:3]] == ["5.", "12."]
    assert "also lists 13" in warnings[0]


def test_runs_of_one_person_are_one_person(tmp_path):
    path = people.table(tmp_path, group=GROUPS)
    again = people.matrices(VALUES[:3] + 1, seconds=[180] * 3)
    test, _ = compared(MATRICES + again, path, people=ids(12) + ids(3))
    expected, _ = compared(
        people.matrices(VALUES + 0.75 * (np.arange(12) < 3)[:, None, None]), path
    )
    np.testing.assert_allclose(test.t, expected.t, atol=1e-4)
    assert test.design.sizes == (5, 7)
    with pytest.raises(api.InputError, match="sub-01 has results of"):
        compared([*MATRICES, replace(again[0], condition="task")], path, people=ids(12) + ids(1))


def test_regions_are_matched_by_name(tmp_path):
    path, last = people.table(tmp_path, group=GROUPS), MATRICES[-1]
    order = [3, 1, 0, 2]
    other = replace(last, names=("R3", "R1", "R0", "R2"), values=last.values[np.ix_(order, order)])
    test, warnings = compared([*MATRICES[:-1], other], path)
    whole, _ = compared(MATRICES, path)
    np.testing.assert_allclose(test.matrix(test.t), whole.matrix(whole.t)[:4, :4], atol=1e-5)
    assert warnings == ["Not tested, as not everybody has them: R4."]


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"group": [*"aaaabbbbcccc"]}, {}, r"3 values: a \(4\), b \(4\), c \(4\)\. Name two"),
        ({"dose": [1, 2, 3] * 4}, {}, "Name two in groups, or choose regress"),
        ({"group": people.groups(1, 11)}, {}, "patient has 1 person"),
        ({"group": ["patient"] * 12}, {}, "nothing to compare"),
        ({"group": GROUPS[:11]}, {}, "no row for sub-12"),
        ({"age": AGES, "sex": [*"MF"] * 6}, {}, "Name the column .* age, sex"),
        ({"group": GROUPS}, {"column": "grup"}, "Choose from 'group'"),
        ({"group": GROUPS}, {"groups": ["patient", "ctrl"]}, "Unknown group 'ctrl'"),
        ({"age": [999, *AGES[1:]]}, {"column": "age"}, "age of sub-01, 999"),
        ({"age": ["89+", *AGES[1:]]}, {"column": "age"}, r"line 2: '89\+'"),
        ({"group": GROUPS, "site": [*"AAAAABBBBBBB"]}, {"covariates": ["site"]}, "told apart"),
        ({"group": GROUPS}, {"people": []}, "Result 1 names nobody"),
        ({"group": GROUPS}, {"span": (0, 100)}, "no times"),
        ({"group": [*GROUPS, "control"], "people": [*ids(12), "01"]}, {}, "01 has a row already"),
    ],
)
def test_designs_that_are_refused(tmp_path, columns, options, cause):
    with pytest.raises((api.InputError, api.FileError), match=cause):
        compared(MATRICES, people.table(tmp_path, **columns), **options)


def test_results_that_do_not_belong_together(tmp_path):
    path, last = people.table(tmp_path, group=GROUPS), MATRICES[-1]
    for other, cause in [
        (replace(last, band=(13, 30)), "13 to 30 Hz for sub-12"),
        (replace(last, names=tuple("ABCDE")), "Only 0 of the 5 signals"),
        (MATRICES[0], "sub-01 and sub-12 are the same numbers"),
        (people.waveforms(VALUES)[0], "several kinds"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            compared([*MATRICES[:-1], other], path)


def test_two_of_three_groups_and_few_numbers_as_amounts(tmp_path):
    path = people.table(tmp_path, group=[1] * 5 + [2] * 4 + [3] * 3)
    test, warnings = compared(MATRICES, path, groups=["1", "3"])
    assert "neither group: sub-06 (group 2)" in warnings[0]
    assert test.design.sizes == (5, 3) and test.masses[0] > 0
    assert compared(MATRICES, path, regress=True)[0].design.title == "slope with group"


def test_a_difference_in_age_is_told(tmp_path):
    path = people.table(tmp_path, group=GROUPS, age=sorted(AGES))
    assert "group goes with age" in compared(MATRICES, path)[1][0]


def test_shorter_recordings_are_no_finding(tmp_path):
    random, path = np.random.default_rng(0), people.table(tmp_path, group=people.groups(20, 20))

    def locking(lengths):
        values = [np.abs(np.exp(2j * np.pi * random.random((n, 15, 15))).mean(0)) for n in lengths]
        return people.matrices(np.array(values), "plv", lengths)

    given = locking([*random.integers(20, 120, 20), *random.integers(60, 200, 20)])
    assert compared(given, path, networks=True, allow_for_amounts=False)[0].n_significant
    test, _ = compared(given, path, networks=True)
    assert not test.n_significant and test.design.covariates == ("the number of seconds",)
    with pytest.raises(api.InputError, match="averages 30 in patient and 120 in control"):
        compared(locking([30] * 20 + [120] * 20), path)
    assert not compared(locking([60] * 40), path)[0].design.covariates


def test_fewer_trials_are_no_finding_in_dspm(tmp_path):
    sources, random = estimates.lattice(), np.random.default_rng(0)
    given = [
        replace(
            estimates.estimate_of(
                sources, np.abs(n**0.5 + random.standard_normal((len(sources), 1)))
            ),
            method="dSPM",
            unit="",
            trials=n,
        ).map_at(-0.01)
        for n in [30] * 6 + [90] * 6
    ]
    with pytest.raises(api.InputError, match="same number of trials"):
        compared(given, people.table(tmp_path, group=people.groups(6, 6)))
