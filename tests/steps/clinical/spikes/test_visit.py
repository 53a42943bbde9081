"""One list of spikes for several runs: reviewing, fitting, clustering and correcting it."""

from dataclasses import astuple, replace
from functools import cache

import mne
import numpy as np
import pytest

from tests.support import moving_head, simulate
from tests.support.spike_visit import FOCI, errors, marks_of, raw_of, saved_runs, visit
from workbench import api
from workbench.cli import main
from workbench.core.clinical.spikes import tally
from workbench.core.clinical.spikes.regrouping import cluster_reference


@cache
def clusters(*edit):
    return api.cluster_spikes(*visit(), edit=edit)


def counts(found):
    return [len(each) for each in found.members], len(found.strays or ())


def test_a_focus_with_one_or_two_spikes_in_each_run_is_a_cluster():
    found = clusters()
    assert counts(found) == ([10, 4], 1)
    assert errors(found.dipoles, [0, 1]).max() < 3
    assert np.median(errors(found.members[0], 0)) < 4 and errors(found.strays, 2) < 6
    assert [found.summary[side] for side in ("Left", "Right", "In no cluster")] == [10, 5, 1]
    assert [each.name for each in found.dipoles.reviews] == ["Left spikes", "Right spikes"]
    left, right, stray = tally.by_run(found).rows
    assert (left[4::2], right[4::2], stray[4::2]) == ((4, 3, 3), (1, 1, 2), (0, 1, 0))
    assert right[5::2] == pytest.approx([60 / 14, 60 / 14, 120 / 14], abs=0.01)
    run, time = tally.typical(found, 1)
    assert FOCI[run][np.abs(np.array(marks_of(run)) - time * 1e3).argmin()] == 1
    assert all(each.are_independent for each in found.members)


def test_a_cluster_s_average_is_an_ordinary_one():
    reviewed = api.review_dipoles(clusters(), ["reject 1", "name 2 Type B"])
    averages = api.cluster_averages(reviewed)
    assert averages.names == ("Type B",) and averages.conditions[0].trials == 4
    assert errors(api.fit_dipole(averages, time=0), 1) < 3


def test_edits_say_what_a_spike_is_and_a_table_keeps_it(tmp_path):
    runs, spikes = visit(accepted=False)
    edits = ["accept 2:2100 3:2205", "type 2:2100 sharp-wave", "seen 3:2200 EEG", "add 1:900"]
    edits += ["move 2:2100 2090", "channels 2:2090 Left-temporal, grad", "reject 1:2000"]
    done = api.review_spikes(spikes, edit=edits)
    assert done.verdicts.tolist() == [0, -1, *[0] * 4, 1, *[0] * 4, 1, *[0] * 4]
    assert str(done.moment(6)) == "2:2090" and done.notes[11].seen == "eeg"
    assert astuple(done.notes[6]) == ("sharp wave", "", True, ("Left-temporal", "grad"))
    api.write(done.pick(done.run > 0), tmp_path / "spikes.tsv")
    alone, placed = (
        api.read(tmp_path / "spikes.tsv"),
        api.import_spikes(runs, tmp_path / "spikes.tsv"),
    )
    for back in (alone, placed):
        assert [*map(astuple, back.notes)] == [*map(astuple, done.notes[6:])]
        assert back.run.tolist() == [1] * 5 + [2] * 5
    swapped = api.import_spikes(runs[::-1], tmp_path / "spikes.tsv")
    assert str(swapped.moment(0)) == "1:2200" and swapped.notes[0].seen == "eeg"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"accept": [2000]}, "say in which run"),
        ({"edit": ["accept 4:2000"]}, "no run 4"),
        ({"edit": ["add 2:99000"]}, "99000 ms of run 2 is outside"),
        ({"edit": ["type 1:2000 blink"]}, "no type of spike"),
        ({"edit": ["move 1:2000 4405"]}, "Another spike is marked"),
        ({"edit": ["keep 1:2000"]}, "not understood"),
    ],
)
def test_a_faulty_edit_is_refused(arguments, message):
    with pytest.raises(api.InputError, match=message):
        api.review_spikes(visit()[1], **arguments)


def test_the_runs_must_be_the_list_s():
    runs, spikes = visit()
    other = replace(runs[1], n_samples=4000)
    for given, message in [
        (runs[:2], "covers 3 runs, not 2"),
        ([runs[0], other, runs[2]], "another recording than run 2"),
        ([runs[0], runs[1], runs[0]], "Runs 1 and 3 are the same"),
    ]:
        with pytest.raises(api.InputError, match=message):
            api.fit_spikes(given, spikes)


def test_merging_lists_keeps_each_spike_once_and_every_verdict():
    runs, spikes = visit(accepted=False)
    first = api.review_spikes(spikes, edit=["reject 1:2000"])
    second = api.mark_spikes(runs, [2000, 4400, 5000], accepted=True, run=1)
    third = replace(api.mark_spikes(runs, [2140, 3000], run=2), scores=np.array([7.0, 8]))
    merged = api.merge_spikes([first, second, third])
    assert len(merged) == 17 and merged.verdicts[:4].tolist() == [-1, 1, 1, 0]
    assert merged.of_run(1).onsets[:3] == pytest.approx([2.1, 3, 4.5])


def test_a_foreign_table_names_its_runs_by_number_or_by_file(tmp_path):
    runs, path = saved_runs(tmp_path), tmp_path / "marks.csv"
    path.write_text("Run;Onset (s)\nrun3_raw.fif;1,5\nRun 2;2,5\n1;3\nrun1;4\n")
    spikes = api.import_spikes(runs, path)
    assert list(map(str, map(spikes.moment, range(4)))) == ["1:3000", "1:4000", "2:2500", "3:1500"]
    for text, cause in [("onset\n1\n", "'' in the column run"), ("onset,run\n1,0\n", "from 1")]:
        path.write_text(text)
        with pytest.raises(api.FileError, match=cause):
            api.import_spikes(runs, path)


@pytest.mark.slow
def test_each_spike_is_fitted_in_its_own_run_whatever_the_order():
    runs, spikes = visit()
    dipoles = api.fit_spikes(runs, spikes)
    assert dipoles.run.tolist() == spikes.run.tolist()
    assert dipoles.time == pytest.approx(spikes.onsets, abs=0.007)
    apart = errors(dipoles, np.ravel(FOCI))
    assert all(np.median(apart[dipoles.run == run]) < 4 for run in range(3))
    again = api.fit_spikes(runs[::-1], spikes)
    np.testing.assert_allclose(again.position[:5], dipoles.position[10:], atol=1e-6)


@pytest.mark.slow
def test_candidates_are_clustered_as_such_until_one_is_accepted():
    runs, spikes = visit(accepted=False)
    with pytest.warns(api.WorkbenchWarning, match="15 of these 15 spikes are candidates"):
        found = api.cluster_spikes(runs, spikes)
    assert counts(found) == ([10, 4], 1) and found.summary["Accepted spikes"] == 0
    assert found.summary["Unreviewed"] == 15 and found.details[1]["Unreviewed"] == 4
    with pytest.warns(api.WorkbenchWarning, match="there is no cluster"):
        few = api.cluster_spikes(runs, api.review_spikes(spikes, edit=["accept 1:2000 3:2200"]))
    assert counts(few) == ([], 2) and (few.summary["Left"], few.summary["Right"]) == (1, 1)
    assert "Unreviewed" not in few.summary


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (["merge 1 2"], ([14], 1)),
        (["merge 1 2", "split 1"], ([10, 4], 1)),
        (["split 1 1:2000 2:2100"], ([8, 4, 2], 1)),
        (["move 2:9300 2"], ([10, 5], 0)),
        (["move 1:2000 none", "move 1:4400 2"], ([8, 5], 2)),
    ],
)
def test_clusters_are_corrected(edit, expected):
    found = clusters(*edit)
    assert counts(found) == expected
    assert [each.trials for each in found.evokeds] == expected[0]
    assert errors(found.dipoles.pick([0]), 0) < 4 or edit == ["merge 1 2"]


@pytest.mark.slow
def test_a_correction_follows_its_cluster_when_the_numbers_change():
    runs, spikes = visit()
    edit = [f"move 2:9300 {cluster_reference(clusters(), 1)}"]
    fewer = api.review_spikes(
        spikes, edit=["reject 1:2000 1:4400 1:9200 1:11600 2:2100 2:6900 2:11700"]
    )
    found = api.cluster_spikes(runs, fewer, edit=edit)
    assert counts(found) == ([5, 3], 0) and found.dipoles.side(0) == "right"
    gone = api.review_spikes(spikes, edit=["reject 2:9300"])
    with pytest.warns(api.WorkbenchWarning, match="was not made"):
        assert counts(api.cluster_spikes(runs, gone, edit=edit)) == ([10, 4], 0)
    with pytest.raises(api.InputError, match="no cluster 3"):
        clusters("merge 1 3")


@pytest.mark.slow
def test_a_spike_is_fitted_everywhere_as_its_reviewer_chose():
    runs, spikes = visit()
    chosen = api.review_spikes(spikes, edit=["move 2:2100 2090", "channels 2:2090 Left"])
    usual, one = (api.inspect_spike(runs, each, "2:2095") for each in (spikes, chosen))
    assert usual.members[0].time == pytest.approx(2.1, abs=0.004)
    assert one.members[0].time == pytest.approx(2.09) and len(one.dipoles.channels) < 160
    assert one.dipoles.amplitude < 0.85 * usual.dipoles.amplitude
    assert usual.paths[0].time[0] < -0.005 and errors(usual.paths[0], 0)[-3:].max() < 8
    for dipoles in (api.fit_spikes(runs, chosen), api.cluster_spikes(runs, chosen).members[0]):
        [row] = np.flatnonzero((dipoles.run == 1) & np.isclose(dipoles.time, 2.09))
        np.testing.assert_allclose(dipoles.position[row], one.dipoles.position[0], atol=1e-4)


@pytest.mark.slow
def test_marks_on_noise_make_no_cluster_and_no_side():
    runs = [simulate.recording_of(raw_of(run, ())) for run in range(3)]
    spikes = api.join_spikes([api.mark_spikes(each, marks_of(0), True) for each in runs])
    with pytest.warns(api.WorkbenchWarning, match="there is no cluster"):
        found = api.cluster_spikes(runs, spikes)
    assert found.summary["Too weak to locate"] == len(found.strays) == 15


@pytest.mark.slow
def test_the_path_of_a_spreading_spike_starts_at_its_origin():
    info, times = simulate.helmet_info(600.0), np.arange(12000) / 600
    places = np.array([[-0.055, 0.0, 0.05], [-0.053, 0.022, 0.05]])
    fields = simulate.fields(info, places, np.array([[0.2, 0, 1], [0.4, 0, 2]]) * 1e-7)
    peaks, noise = np.arange(2, 19.0), np.random.default_rng(0).standard_normal((306, len(times)))
    lags = times[:, None] - peaks
    waves = [np.exp(-0.5 * ((lags + early) / 0.008) ** 2).sum(axis=1) for early in (0.016, 0)]
    raw = mne.io.RawArray(fields @ waves + 4 * noise * simulate.fixed_deviations(info), info)
    recording = simulate.recording_of(raw)
    found = api.cluster_spikes(
        recording, api.mark_spikes(recording, list(peaks * 1e3), True), distance=30
    )
    apart = np.linalg.norm(found.paths[0].position[[0, -1]] - places, axis=1)
    assert len(found) == 1 and apart.max() < 0.005
    assert found.details[0]["Onset to peak (mm)"] == pytest.approx(22, abs=6)


@pytest.mark.slow
@pytest.mark.parametrize("cleaned", [False, True])
def test_spikes_of_a_moving_head_are_fitted_where_it_was(cleaned):
    info, peaks, times = moving_head.coil_info(), np.arange(2.5, 15, 2), np.arange(16000) / 1e3
    wave = 6 * np.exp(-0.5 * ((times[:, None] - peaks) / 0.012) ** 2).sum(axis=1)
    raw = moving_head.moving_raw(info, moving_head.path(info, 16, step=1.0), 16, wave)
    recording = simulate.recording_of(raw)
    recording = api.sss(recording) if cleaned else recording
    spikes = api.mark_spikes(recording, list(peaks * 1e3), True)
    found = api.cluster_spikes(recording, spikes, sphere=(0, 0, 40))
    for dipoles in (found.dipoles, found.members[0]):
        assert np.linalg.norm(dipoles.position - simulate.SOURCE, axis=1).max() < 0.003
    assert counts(found) == ([7], 0)


@pytest.mark.slow
def test_commands_and_a_study_take_the_whole_visit(tmp_path):
    paths = [str(each) for each in saved_runs(tmp_path)]
    table, out = tmp_path / "spikes.tsv", tmp_path / "clusters.csv"
    rows = [f"{ms / 1e3}\t{run + 1}" for run in range(3) for ms in marks_of(run)]
    table.write_text("\n".join(["onset\trun", *rows]))
    assert main(["cluster-spikes", *paths, "--spikes", str(table), "-o", str(out)]) == 0
    assert errors(api.read(out), [0, 1]).max() < 3
    averages = str(tmp_path / "clusters-ave.fif")
    assert main(["cluster-spikes", *paths, "--spikes", str(table), "-o", averages]) == 0
    assert errors(api.fit_dipole(api.cluster_averages(averages, [2]), time=0), 1) < 4
    assert main(["fit-spikes", *paths, "--spikes", str(table), "-o", str(tmp_path / "d.csv")]) == 0
    assert api.read(tmp_path / "d.csv").run.tolist() == [0] * 5 + [1] * 5 + [2] * 5
    with api.Study.create(tmp_path / "s.study") as study:
        runs = [study.run(api.read, each) for each in paths]
        for number, run in enumerate(runs):
            study.run(api.mark_spikes, run, marks_of(number), True)
        item = study.run(api.cluster_spikes, runs)
        whole = study.context(runs[1]).spikes
        assert whole.step == "join-spikes" and counts(study.result(item)) == ([10, 4], 1)
        assert study.run(api.cluster_spikes, runs[2]).key == item.key
        with pytest.raises(api.InputError, match="share a run"):
            study.run(api.join_spikes, [whole, study.run(api.mark_spikes, runs[0])])
        study.adjust(whole, api.review_spikes, edit=["reject 2:9300"])
    with api.Study.open(tmp_path / "s.study") as study:
        assert study.is_stale(item) and len(study.result(item).strays) == 1
        study.recompute(item)
        assert counts(study.result(item)) == ([10, 4], 0)
        more = study.run(api.mark_spikes, runs, [13000], run=1)
        merged = study.run(api.merge_spikes, [study.graph.chain(whole)[-1], more])
        assert study.is_stale(item) and merged in study.graph.ancestry(item)
