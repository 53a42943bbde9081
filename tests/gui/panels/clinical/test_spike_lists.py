"""What becomes of candidates, verdicts and clusters when the window makes another list."""

from dataclasses import astuple

import mne
import pytest

from tests.support.spikes import LEFT, simulated_spikes
from workbench import api
from workbench.core.data.spikes import ACCEPTED, REJECTED
from workbench.core.errors import StudyError
from workbench.gui.desk.spikes import lists

LANDMARKS = {"lpa": (-0.075, 0, 0), "nasion": (0, 0.1, 0), "rpa": (0.075, 0, 0)}
pytestmark = pytest.mark.slow


@pytest.fixture
def visit(tmp_path):
    """A study, its two runs, and the times (s) of the four spikes of each."""
    with api.Study.create(tmp_path / "visit.study") as study:
        runs, times = [], []
        for number in range(2):
            raw, peaks, _ = simulated_spikes(14, 4, [LEFT], 12, seed=number, jumps=0)
            raw.set_montage(mne.channels.make_dig_montage(**LANDMARKS, coord_frame="head"))
            raw.save(path := tmp_path / f"run{number}_raw.fif", verbose="error")
            runs.append(study.run("read", path))
            times.append(peaks)
        yield study, runs, times


@pytest.mark.parametrize("step", [None, api.find_spikes, api.mark_spikes])
def test_no_report_keeps_a_spike_that_was_rejected_in_a_later_list(visit, tmp_path, step):
    study, runs, times = visit
    first = study.run(api.mark_spikes, runs[:1], times=list(times[0] * 1e3), accepted=True)
    clusters = study.run(api.cluster_spikes, runs[:1], first)
    with study.edit("Go on") as edit:
        if step:
            lists.search(edit, step, runs)
        else:
            lists.extended(edit, first, runs[1:], api.mark_spikes)
        lists.record(edit, None, [lists.Decision("reject", runs[0], times[0][0])])
    with pytest.raises(StudyError, match="stale"):
        api.report(study, tmp_path / "report.html")
    study.recompute()
    summary = study.result(study.graph[clusters]).summary
    assert (summary["Accepted spikes"], summary["Runs"]) == (3, 2)


@pytest.mark.parametrize(("listed", "searched"), [([0], [0, 1]), ([0, 1], [1])])
def test_a_search_of_other_runs_adds_to_the_visits_list(visit, listed, searched):
    study, runs, times = visit
    study.run(api.mark_spikes, [runs[k] for k in listed], times=list(times[0] * 1e3), run=1)
    with study.edit("Go on") as edit:
        verdicts = zip(("accept", "reject"), times[0], strict=False)
        lists.record(edit, None, [lists.Decision(verb, runs[0], time) for verb, time in verdicts])
        some = [runs[k] for k in searched]
        lists.search(edit, api.mark_spikes, some, times=[times[1][0] * 1e3], run=len(some))
    spikes = study.result(study.context(runs[0]).spikes)
    assert spikes.run.tolist() == [0, 0, 0, 0, 1]
    assert spikes.verdicts.tolist() == [ACCEPTED, REJECTED, 0, 0, 0]


@pytest.mark.parametrize("is_joined", [True, False])
def test_removing_a_run_keeps_the_review_of_the_others(visit, is_joined):
    study, runs, times = visit
    if is_joined:
        study.run(api.join_spikes, [study.run(api.find_spikes, [each]) for each in runs])
    else:
        study.run(api.mark_spikes, runs, times=list(times[1] * 1e3), run=2)
    edits = [("accept", 0, ""), ("reject", 1, ""), ("type", 2, "polyspike")]
    with study.edit("Review") as edit:
        decisions = [lists.Decision(verb, runs[1], times[1][k], value) for verb, k, value in edits]
        before = edit.result(lists.record(edit, None, decisions))
    with study.edit("Remove") as edit:
        lists.remove(edit, runs[0])
    before, after = before.pick(before.run == 1), study.result(study.context(runs[1]).spikes)
    assert after.verdicts.tolist() == before.verdicts.tolist() == [ACCEPTED, REJECTED, 0, 0]
    assert list(map(astuple, after.notes)) == list(map(astuple, before.notes))
    assert after.notes[2].type == "polyspike"
    assert lists.verdict_count(study.resolver) == 2
