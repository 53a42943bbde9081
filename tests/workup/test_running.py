"""The whole work-up. The fields are mne's, in a real head, unless the runs are measured."""

import shutil
import subprocess
import sys
import time
from collections import Counter

import mne
import nibabel
import numpy as np
import pytest

from tests.support import commands, patients, simulate, spiking_runs, systems
from tests.support.eeg_files import write_clinic_edf
from tests.support.reports import sections_of, without_pictures
from workbench import api
from workbench.core.data.spikes import ACCEPTED, REJECTED
from workbench.core.errors import CancelledError
from workbench.core.feedback import reporting_to
from workbench.workup import running

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


@pytest.fixture(scope="module")
def visit(data, tmp_path_factory):
    folder, runs = tmp_path_factory.mktemp("visit"), spiking_runs.visit(data, seed=7, seconds=30)
    for each in runs:
        each.raw.info["subject_info"] = patients.ADA
    files = [simulate.saved(e.raw, folder / f"run{k + 1}_raw.fif") for k, e in enumerate(runs)]
    return runs, files


def steps_in(study):
    return Counter(each.step for each in study.graph)


def test_a_routine_eeg_alone_is_worked_up_once(tmp_path, monkeypatch):
    runs = [write_clinic_edf(tmp_path / f"{k}.edf", 12, seed=k) for k in (1, 2)]
    done = api.work_up([*runs, runs[0]], tmp_path / "a.study")
    assert [each.label for each in done.runs] == ["1.edf", "2.edf"]
    assert "named twice" in done.left_out[0].reason
    with api.Study.open(done.folder) as study:
        length = len(study.history)
        assert len(study.result(done.spikes).runs) == 2
        assert study.setting("view")["workspace"] == "Spikes"
        assert api.work_up([*runs, runs[0]], study).summary == done.summary
        assert len(study.history) == length
        without_pictures(monkeypatch)
        [lists] = (e for e in sections_of(study)["Data quality"] if "Not reviewed" in str(e))
        assert len(lists["rows"]) == 1  # The runs' own lists are reviewed within the visit's.


def test_a_file_that_was_added_by_mistake_is_dismissed(tmp_path, monkeypatch):
    run, wrong = write_clinic_edf(tmp_path / "1.edf", 8, seed=1), tmp_path / "letter.edf"
    wrong.write_text("Dear colleague")
    done = api.work_up([run, wrong], tmp_path / "a.study")
    without_pictures(monkeypatch)
    with api.Study.open(done.folder) as study:
        assert "letter.edf" in str(sections_of(study))
        with pytest.raises(api.InputError, match=r"left out: letter\.edf"):
            api.dismiss_left_out(study, "1.edf")
    commands.run("patient", done.folder, "--dismiss", "letter.edf")
    with api.Study.open(done.folder) as study:
        assert "letter.edf" not in str(sections_of(study)) and not api.left_out_runs(study)
        study.undo()
        assert api.left_out_runs(study) == list(done.left_out)
        api.dismiss_left_out(study, wrong)
        assert not api.work_up([run], study).left_out
        assert api.work_up([run, wrong], study).left_out == done.left_out


def test_an_mri_among_the_runs_is_the_head_unless_there_are_two(tmp_path, monkeypatch):
    run, heads = write_clinic_edf(tmp_path / "1.edf", 8, seed=1), []
    scans = [tmp_path / "T1.nii", tmp_path / "angiogram.nii.gz"]
    for path in scans:
        values = np.random.default_rng(0).uniform(0, 100, (40, 40, 40)).astype("f4")
        nibabel.Nifti1Image(values, np.diag([4.0, 4, 4, 1])).to_filename(path)
    monkeypatch.setattr(running, "segmented_head", lambda _, mri: heads.append(mri))
    with pytest.raises(api.InputError, match=r"which MRI.*T1\.nii, angiogram"):
        api.work_up([run, *scans], tmp_path / "a.study")
    assert not api.work_up([run, scans[0]], tmp_path / "a.study").left_out
    assert not api.work_up([run, *scans], tmp_path / "a.study", scans[0]).left_out
    assert heads == [scans[0]] * 2
    with api.Study.open(tmp_path / "a.study") as study:
        study.run("read", scans[0])
        assert not api.work_up([run, scans[0]], study).left_out
        with pytest.raises(api.InputError, match=r"which MRI.*the study's T1\.nii"):
            api.work_up([run, scans[1]], study)


@pytest.mark.slow
def test_the_command_finds_both_foci_among_runs_that_do_not_belong(
    data, visit, tmp_path, note_figure
):
    runs, files = visit
    stranger = patients.run_file(data, tmp_path / "bea_raw.fif", who=patients.BEA)
    cut = tmp_path / "cut_raw.fif"
    cut.write_bytes(files[0].read_bytes()[:3_000_000])
    silent = runs[1].raw.copy().apply_function(lambda each: 0 * each, picks="all")
    dead = simulate.saved(silent, tmp_path / "dead_raw.fif")
    given = [stranger, files[0], cut, dead, *files[1:]]
    t1, folder = data / "subjects/sample/mri/T1.mgz", tmp_path / "a.study"
    out, _ = commands.run("work-up", given, "--mri", t1, "--out", folder)
    assert "Left temporal spikes" in out and "Right temporal spikes" in out
    assert "template's cortex" in out  # Its voxels of 3 mm are too coarse for one of its own.
    with api.Study.open(folder) as study:
        left_out = {each.path for each in api.left_out_runs(study)}
        assert left_out == {stranger, cut, dead} and all(each.name in out for each in left_out)
        assert [run.files[0] for run in study.patient.visits[0].runs] == files
        assert "Bea" not in out and study.patient.identity.given_name == "Ada"
        spikes = study.result(study.context(study.patient.visits[0].runs[0]).spikes)
        assert len(spikes.runs) == 3 and not spikes.verdicts.any()
        assert not any(each.number for each in study.findings) and not study.graph.stale
        [found] = map(study.result, study.graph.holding(api.Findings))
        errors = np.linalg.norm(found.dipoles.position - runs[0].positions, axis=1) * 1e3
        note_figure("work-up", errors)
        assert errors.max() < 5
        assert api.disk_use(study).total < sum(each.stat().st_size for each in files)


@pytest.mark.slow
def test_killed_reviewed_and_extended_it_loses_and_repeats_nothing(visit, tmp_path):
    files, folder = visit[1], tmp_path / "a.study"
    command = [sys.executable, "-m", "workbench", "work-up", *files[:2], "--out", folder]
    with subprocess.Popen(command) as process:
        while not _has_searched(folder):
            assert process.poll() is None
            time.sleep(0.2)
        process.kill()
    with api.Study.open(folder) as study:
        [first] = study.graph.holding(api.Spikes)
        moments = [str(study.result(first).moment(row)) for row in range(4)]
        edits = [f"accept {' '.join(moments[:3])}", f"reject {moments[3]}"]
        study.adjust(first, api.review_spikes, edit=edits)
        earlier = list(study.graph)

        def cancel(fraction):
            if fraction > 0.9:
                raise CancelledError("Cancelled.")

        with pytest.raises(CancelledError), reporting_to(cancel):
            api.work_up(files[:2], study)
        done = api.work_up(files[:2], study)
        assert all(study.graph[each] == each for each in earlier)
        spikes = study.result(done.spikes)
        assert spikes.verdicts[:4].tolist() == [ACCEPTED] * 3 + [REJECTED]
        assert not spikes.verdicts[4:].any()
        study.adjust(done.spikes, api.review_spikes, accept_above=0)
        study.recompute()
        study.adjust(done.clusters, api.review_dipoles, edit=["name 1 Mine"])

        moved = shutil.copy(files[1], tmp_path / "copy_raw.fif")
        done = api.work_up([moved, files[2]], study)
        assert "a copy of run2_raw.fif" in done.summary and "Mine: " in done.summary
        spikes = study.result(done.spikes)
        assert (spikes.run == 2).any() and not spikes.verdicts[spikes.run == 2].any()
        assert spikes.verdicts[spikes.run < 2].all() and spikes.verdicts[3] == REJECTED
        counts = steps_in(study)
        assert [counts[each] for each in ("read", "sss", "find-spikes")] == [3, 3, 3]
        assert [counts[each] for each in ("coregister", "cluster-spikes")] == [1, 1]
        assert not study.graph.stale


def _has_searched(folder):
    try:
        with api.Study.open(folder, read_only=True) as study:
            return bool(study.graph.holding(api.Spikes))
    except api.StudyError:
        return False


@pytest.mark.slow
def test_what_a_person_did_before_stays(visit, tmp_path):
    files = visit[1]
    with api.Study.create(tmp_path / "a.study") as study:
        run = study.run(api.read, files[0])
        study.adjust(run, api.mark_bad, bad=[name := study.result(run).sensors.names[5]])
        study.run(api.mark_spikes, run, [500], accepted=True)
        done = api.work_up([run], study)
        spikes = study.result(done.spikes)
        assert spikes.onsets[spikes.verdicts == ACCEPTED].tolist() == [0.5] and len(spikes) > 5
        assert study.graph.adjustment(run, "mark-bad").parameters["bad"] == (name,)
        study.remove(study.graph.adjustment(run, "sss"))
        api.work_up([run], study)
        assert not steps_in(study)["sss"] and not study.graph.stale


@pytest.mark.slow
def test_the_mri_and_the_devices_files_can_come_later(data, visit, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        first = api.work_up(visit[1][:1], study)
        assert "the template" in first.summary
        cross_talk = next((data / "maxfilter").glob("ct_sparse*"))
        done = api.work_up([], study, data / patients.SUBJECT, cross_talk=cross_talk)
        assert done.clusters.number == first.clusters.number and not study.graph.stale
        assert study.result(study.graph.chain(done.runs[0])[-1]).sensors.sss.cross_talk
        [placed] = study.resolver.inputs_of(done.clusters, api.Coregistration)
        assert not study.result(placed).anatomy.is_template and "head is sample." in done.summary


@pytest.mark.slow
@pytest.mark.parametrize("system", ["CTF", "4D", "KIT", "Neuromag-122"])
def test_other_systems_are_worked_up(data, system, tmp_path):
    info, random = systems.read_with_mne(data, system).info, np.random.default_rng(0)
    info = mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=True, exclude=()))
    rows, times = mne.pick_types(info, meg=True, ref_meg=False, exclude=()), np.arange(6000) / 300
    with info._unlock():
        info.update(sfreq=300.0, lowpass=150.0, projs=[], bads=[])
        info["dev_head_t"] = info["dev_head_t"] or simulate.helmet_info()["dev_head_t"]
    source = np.array([[-0.045, 0.005, 0.055]])
    field = simulate.fields(info, source, np.array([[0, 3e-7, 0]]))[:, 0]
    brain = simulate.fields(info, *simulate.random_dipoles(100, 1, 0.03, 0.06))
    samples, size = np.zeros((info["nchan"], len(times))), np.abs(field).max()
    background = brain @ random.standard_normal((100, len(times)))
    samples[rows] = size / 25 * (background / background.std())
    samples += size / 100 * random.standard_normal(samples.shape)
    samples[rows] += np.outer(field, np.exp(-(((times % 3.1 - 2) / 0.012) ** 2) / 2))
    samples[rows[7]] = 0
    run = simulate.saved(mne.io.RawArray(samples, info, verbose="error"), tmp_path / "a_raw.fif")
    done = api.work_up([run], tmp_path / "a.study")
    with api.Study.open(done.folder) as study:
        found = study.result(done.clusters)
        assert len(found.members[0]) == 6 and "left 6, right 0" in done.summary, done.summary
        assert np.linalg.norm(found.dipoles.position[0] - source) < 0.01
        assert info["ch_names"][rows[7]] in done.summary
