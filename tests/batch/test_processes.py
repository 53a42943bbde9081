"""Batches on real worker processes, which crash, are killed and are cancelled."""

import csv
import os
import signal
import sys

import numpy as np
import psutil
import pytest

from tests.support import batches, cohort
from tests.support.batches import calls, until
from workbench import api
from workbench.core.feedback import reporting_to

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses signals and `resource`")


@pytest.fixture
def recipe(tmp_path):
    batches.install_probe()
    return batches.recipe(tmp_path, batches.AVERAGE + batches.PROBE)


def _column(out, title):
    with (out / "summary.csv").open(encoding="utf-8") as file:
        return [row[title] for row in csv.DictReader(file)]


def test_bad_subjects_stop_no_other(tmp_path, recipe, home, monkeypatch):
    monkeypatch.setenv("MEG_WORKBENCH_THREADS", "2")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    paths, out, seen = cohort.write_files(tmp_path / "data", 4), tmp_path / "out", []
    cohort.corrupt(paths[1])
    children = psutil.Process().children()
    decisions = batches.probed(paths, n1="crash", n3="raise")
    inputs = [*paths, tmp_path / "absent.fif"]
    outcomes = api.run_batch(recipe, inputs, out, 2, decisions=decisions, on_update=seen.append)
    crashed, corrupt, faulty, good, absent = outcomes
    assert [each.state for each in outcomes] == ["failed"] * 3 + ["done", "failed"]
    assert "Segmentation fault" in crashed.cause and "sub-01_raw.log" in crashed.cause
    assert "probing.py" in (out / "logs" / "sub-01_raw.log").read_text()
    assert "cut short" in corrupt.cause and "does not exist" in absent.cause
    assert "a fault" in faulty.cause and "chatter" in (out / "logs" / "sub-03_raw.log").read_text()
    assert sorted(call["tag"] for call in calls(home)) == ["1", "1", "3", "4"]
    assert {count for call in calls(home) for count in call["threads"]} == {1}
    states = [each.state for each in seen if each.case.name == good.case.name]
    assert states[0] == "waiting" and set(states[1:-1]) == {"running"} and states[-1] == "done"
    assert _column(out, "cause") == [each.cause for each in outcomes]
    assert psutil.Process().children() == children


@pytest.mark.slow
def test_cancelling_ends_a_worker_that_never_reports(tmp_path, recipe, home):
    paths = cohort.write_files(tmp_path / "data", 2)

    def cancel(_fraction):
        if calls(home):
            raise api.CancelledError

    with reporting_to(cancel), pytest.raises(api.CancelledError):
        api.run_batch(recipe, paths, tmp_path / "out", decisions=batches.probed(paths, n1="hold"))
    [call] = calls(home)
    assert batches.is_gone(call["pid"])
    assert _column(tmp_path / "out", "state") == ["waiting", "waiting"]


@pytest.mark.slow
def test_the_summary_keeps_the_studies_of_earlier_runs(tmp_path):
    paths, out = cohort.write_files(tmp_path / "data", 3), tmp_path / "out"
    cohort.corrupt(paths[1])
    api.run_batch(batches.recipe(tmp_path, batches.AVERAGE), paths[:2], out)
    other = batches.recipe(tmp_path, batches.AVERAGE.replace("200]", "160]"))
    assert len(api.run_batch(other, paths[2], out)) == 1
    assert _column(out, "name") == ["sub-03_raw", "sub-01_raw", "sub-02_raw"]
    assert _column(out, "state") == ["done", "done", "failed"]
    assert ["another recipe" in each for each in _column(out, "warnings")] == [False, True, True]


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_worker_is_killed_then_the_run_and_it_still_completes(tmp_path, recipe, home, ending):
    paths, out = cohort.write_files(tmp_path / "data", 3), tmp_path / "out"
    decisions = batches.decisions_file(tmp_path, batches.probed(paths, n2="hold"))
    arguments = recipe, *paths, "--out", out, "--decisions", decisions
    with batches.command(*arguments) as run:
        until(lambda: len(calls(home)) == 2)
        os.kill(calls(home)[-1]["pid"], signal.SIGKILL)
        until(lambda: len(calls(home)) == 3)
        run.send_signal(getattr(signal, ending))
        assert "Traceback" not in run.communicate()[1]
        assert run.returncode == {"SIGINT": 130, "SIGKILL": -9}[ending]
    until(lambda: batches.is_gone(calls(home)[-1]["pid"]))
    (home / "go").touch()
    with batches.command(*arguments) as run:
        printed = run.communicate()[0]
    assert run.returncode == 0 and "sub-01_raw: done earlier" in printed
    assert [call["tag"] for call in calls(home)] == ["1", "2", "2", "2", "3"]
    for each in api.run_batch(recipe, paths, tmp_path / "undisturbed"):
        assert np.array_equal(batches.numbers(out / each.study.name), batches.numbers(each.study))


@pytest.mark.slow
def test_bids_marks_are_honoured_and_a_broken_sidecar_fails_alone(tmp_path):
    paths = cohort.write_bids(tmp_path / "bids", 3)
    next(paths[1].parent.glob("*channels.tsv")).write_bytes(b"\0\0broken")
    recipe = batches.recipe(tmp_path, batches.DIPOLE)
    only = {"subject": ["01", "02"]}
    good, broken = api.run_batch(recipe, tmp_path / "bids", tmp_path / "out", filters=only)
    assert broken.state == "failed" and "channels.tsv" in broken.cause
    with api.Study.open(good.study) as study:
        [marks] = [item for item in study.graph if item.step == "mark-bad"]
        [dipoles] = map(study.result, study.graph.holding(api.Dipoles))
    assert marks.parameters["bad"] == (cohort.bad_channel(1),)
    assert np.linalg.norm(dipoles.position[0] - cohort.sources(1)[0]) < 0.005


@pytest.mark.slow
def test_a_workers_memory_stays_flat(tmp_path, recipe, home, note_figure):
    paths = cohort.write_files(tmp_path / "data", 20, seconds=30)
    api.run_batch(recipe, paths, tmp_path / "out")
    sizes = [call["memory"] for call in calls(home)]
    note_figure("bytes after 4 and 20 recordings", [sizes[3], sizes[19]])
    assert len({call["pid"] for call in calls(home)}) == 1 and sizes[19] < 1.05 * sizes[3]
