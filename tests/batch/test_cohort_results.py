"""From a simulated BIDS cohort to its summary and its group results."""

import csv
import shutil
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import mne
import numpy as np
import pytest

from tests.support import cohort, estimates
from workbench import api
from workbench.batch.summary.page import write_summary
from workbench.cli import main
from workbench.core.feedback import collecting_warnings, reporting_to
from workbench.io.bids.datasets import bids_cases
from workbench.study.replay.case import Case

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")

RECIPE = """
format = 1
[steps.averages]
step = "average"
recording = "recording"
window = [-100, 200]
reject = false
[steps.dipole]
step = "fit-dipole"
data = "averages"
condition = "left"
time = 100
sphere = [0, 0, 40]
"""
SOURCES = """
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
spacing = 10
""" + "".join(
    f'[steps.{side}]\nstep = "image"\ndata = "averages"\nforward = "forward"\n'
    f'method = "dspm"\ncondition = "{side}"\n'
    for side in cohort.EVENTS
)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_summary_of_a_bids_set(tmp_path):
    cohort.write_bids(tmp_path / "bids", 2, seconds=5)
    (tmp_path / "recipe.toml").write_text(RECIPE)
    recipe, outcomes = api.read_recipe(tmp_path / "recipe.toml"), []
    for each in bids_cases(tmp_path / "bids"):
        case = Case(each.name, each.recording, each.files, each.decisions)
        with api.Study.create(tmp_path / f"{case.name}.study") as study:
            api.apply_recipe(recipe, study, case)
        outcomes.append(api.Outcome(case, "done", study.folder))
    name, cause = "=1+1 <b>", 'Cut short, "here"\n<script>x</script> {{ 1 + 1 }}'
    outcomes.append(api.Outcome(Case(name, tmp_path / "x"), "failed", tmp_path / "no.study", cause))
    outcomes.append(replace(outcomes[0], study=tmp_path / "gone.study"))
    page = Page(write_summary(outcomes, tmp_path))

    *done, failed, gone = rows_of(tmp_path / "summary.csv")
    for number, row in enumerate(done, 1):
        assert (row["state"], row["bad_channels"]) == ("done", cohort.bad_channel(number))
        assert (row["trials_kept"], row["duration_s"]) == ("11", "5")
        assert row["trials_by_condition"] == "left: 6 of 6; right: 5 of 5"
        place = [float(row[f"dipole_head_{axis}_mm"]) for axis in "xyz"]
        assert np.linalg.norm(place - cohort.sources(number)[0] * 1e3) < 3
    assert (failed["name"], failed["cause"], failed["trials"]) == (f"'{name}", cause, "")
    assert "No quality figures" in gone["warnings"]

    assert name in page.text and cause in page.text
    assert not any(tag == "script" or "src" in known for tag, known in page.tags)
    dots = [float(known["cx"]) for tag, known in page.tags if tag == "circle"]
    assert len(dots) == 8 and max(dots) < -40  # On the side that is marked L.
    assert ("text", {"x": "-100", "y": "6"}) in page.tags
    curve = next(known for _, known in page.tags if known.get("class") == "signal")
    points = np.array([each.split(",") for each in curve["points"].split()], float)
    assert -100 + 300 * points[points[:, 1].argmin(), 0] / 220 == pytest.approx(100, abs=13)


def simulated_estimate(seed: int, condition: str, spacing: float) -> api.SourceEstimate:
    """Noise, with a patch on the left in the condition "on"."""
    sources = estimates.cortex(spacing / 1e3)
    patch = estimates.blob(sources, estimates.nearest(sources, [-50, -20, 10]), 0.025)
    values = np.random.default_rng(seed).standard_normal((len(sources), 4))
    values += 6 * (condition == "on") * patch[:, None]
    return estimates.estimate_of(sources, values, condition=condition)


@pytest.fixture(scope="module")
def studies(tmp_path_factory, simulated_raw):
    """Six subjects on two kinds of sources, the first with two runs; and one that failed."""
    folder = tmp_path_factory.mktemp("studies")
    names = ["sub-1_run-1", "sub-1_run-2", *(f"sub-{n}" for n in range(2, 8))]
    simulate = api.step("Simulated estimate")(simulated_estimate)
    for number, name in enumerate(names):
        with api.Study.create(folder / f"{name}.study") as study:
            if number < 3:
                study.run("average", simulated_raw, window=(-20, 100))
            for side, condition in enumerate(("on", "off")):
                study.run(simulate, 2 * number + side, condition, 20 + 2 * (number > 3))
    (folder / "summary.csv").write_text("name,state\nsub-6,done\nsub-7,failed\n")
    yield folder
    del api.STEPS[simulate.name]


@pytest.mark.slow
def test_group_command(studies, tmp_path, capsys):
    assert main(["group", str(studies), "--spacing", "15", "--out", str(tmp_path / "all")]) == 0
    printed = capsys.readouterr()
    assert "did not finish them: sub-7" in printed.err and "is without sub-3" in printed.err
    assert "6 subjects, 31 sign flips (all)" in printed.out
    first = rows_of(tmp_path / "all/t_of_MNE_on_minus_off_clusters.csv")[0]
    assert float(first["p"]) == 1 / 32 and float(first["peak_mri_x_mm"]) < -30
    assert float(first["sum_of_t"]) > 0
    grand = mne.read_evokeds(next((tmp_path / "all").glob("*-ave.fif")), verbose="error")
    assert {each.comment for each in grand} == {"1", "2"}
    on, off, t = (
        mne.read_source_estimate(tmp_path / "all" / name)
        for name in ("MNE_on_mean_of_6", "MNE_off_mean_of_6", "t_of_MNE_on_minus_off")
    )
    assert on.lh_data.max() > 2 * max(on.rh_data.max(), off.data.max())

    with api.Study.open(tmp_path / "all/group.study") as study:
        test = study.result(list(study.graph)[-1])
        assert not study.graph.stale
    np.testing.assert_allclose(test.read(), t.data, rtol=1e-6)
    assert api.cluster_table(test).column("p")[0] == 1 / 32


def test_a_changed_subject_reaches_the_group(studies, tmp_path):
    own = shutil.copytree(studies / "sub-2.study", tmp_path / "sub-2.study")
    with api.Study.create(tmp_path / "group.study") as group:
        taken = group.run("from-study", own, "3")
        peaks = group.run("source-peaks", taken)
        with api.Study.open(own) as study:
            changed = study.result(study.revise(study.graph[3], seed=99)).read()
        assert np.array_equal(group.result(group.revise(taken)).read(), changed)
        assert group.is_stale(peaks)
    with pytest.raises(api.InputError, match=r"several 'Simulated estimate'\. Give a number: 3, 4"):
        api.from_study(own / "study.sqlite", "Simulated estimate")


def test_refusals_and_cancelling_leave_nothing(studies, tmp_path):
    for options, message in [
        ({"compare": ("on", "of")}, "'of'. Choose from 'on', 'off'"),
        ({"leave_out": ["sub-9"]}, "study or subject 'sub-9'"),
        ({"leave_out": [f"sub-{n}" for n in range(2, 8)]}, "two subjects"),
        ({"alpha": 2}, "alpha"),
    ]:
        with collecting_warnings(), pytest.raises(api.InputError, match=message):
            api.group_study(studies, tmp_path / "out", **options)

    def cancel(fraction):
        if fraction > 0.15:
            raise api.CancelledError

    with reporting_to(cancel), pytest.raises(api.CancelledError):
        api.group_study(studies, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(api.InputError, match="in use"):
        api.group_study(studies, studies / "sub-2.study")


@pytest.mark.slow
def test_from_bids_to_a_cluster_on_each_side(tmp_path):
    cohort.write_bids(tmp_path / "bids", 7)
    (tmp_path / "recipe.toml").write_text(RECIPE + SOURCES)
    outcomes = api.run_batch(tmp_path / "recipe.toml", tmp_path / "bids", tmp_path / "out")
    assert [each.cause for each in outcomes] == [""] * 7
    group = api.group_study(tmp_path / "out", span=(60, 140))
    table = rows_of(group.parent / "t_of_dSPM_left_minus_right_clusters.csv")[:2]
    assert {row["significant"] for row in table} == {"yes"}
    signs = {(float(row["sum_of_t"]) > 0, float(row["peak_mri_x_mm"]) < 0) for row in table}
    assert signs == {(True, True), (False, False)}

    with api.Study.open(group) as study:
        (tmp_path / "group.py").write_text(api.script_text(study), encoding="utf-8")
        expected = study.result(list(study.graph)[-1])
    subprocess.run([sys.executable, tmp_path / "group.py", tmp_path / "again"], check=True)
    with api.Study.open(tmp_path / "again") as study:
        again = study.result(list(study.graph)[-1])
    assert again.notes == expected.notes and np.array_equal(again.read(), expected.read())


def test_movement_reaches_the_table_and_the_page(tmp_path):
    poses = np.tile(np.eye(4), (3, 1, 1))
    poses[:, 2, 3], poses[1, 0, 3] = 0.04, 0.007
    moved = api.HeadPositions(np.arange(3.0), poses, np.ones(3), np.zeros(3), np.zeros(3))
    api.write(moved, tmp_path / "moved.pos")
    with api.Study.create(tmp_path / "a.study") as study:
        study.run("read", tmp_path / "moved.pos")
    page = Page(write_summary([api.Outcome(Case("a", tmp_path), "done", study.folder)], tmp_path))
    assert rows_of(tmp_path / "summary.csv")[0]["largest_shift_mm"] == "7"
    [curve] = [known["points"] for tag, known in page.tags if tag == "polyline"]
    assert curve == "0.0,100.0 110.0,4.8 220.0,100.0" and "Shift (mm)" in page.text
