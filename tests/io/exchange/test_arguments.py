"""Steps, studies and writers take mne's objects, and name a wrong type."""

import runpy
import shutil
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
PLAIN = {"window": (-50, 100), "reject": False, "track_head": False}


def events_in(raw):
    return np.c_[raw.first_samp + 50 * np.arange(1, 11), np.zeros(10, int), [1, 2] * 5]


def mnes_average(raw):
    epochs = mne.Epochs(raw, events_in(raw), 1, -0.05, 0.1)
    return epochs.average(picks=list(range(24))).data


def assert_is_the_average(evoked, raw):
    expected = mnes_average(raw)
    assert (abs(evoked.data[:24] - expected).max(1) < 1e-6 * abs(expected).max(1)).all()


def test_a_step_takes_a_raw_with_its_events(small_raw):
    events = events_in(small_raw)
    assert_is_the_average(api.average(small_raw, events=events, **PLAIN)["1"], small_raw)
    averages = api.average(small_raw, events=(events, {"Tone": 1}), **PLAIN)
    assert_is_the_average(averages["Tone"], small_raw)
    trials = api.to_mne(averages["Tone"].epochs)
    assert_array_equal(trials.events[:, 0], events[::2, 0])
    found = trials.apply_proj().average(picks=list(range(24))).data
    assert_allclose(found, mnes_average(small_raw), 1e-6, 1e-20)


@pytest.mark.slow
def test_each_runs_events_count_from_its_own_first_sample(small_raw, tmp_path):
    runs = [small_raw.copy().crop(1, 1.5), small_raw.copy().crop(0.2, 0.6)]
    events = [np.array([[each.first_samp + 30, 0, 7]]) for each in runs]
    raw, expected = mne.concatenate_raws([each.copy() for each in runs], events_list=events)
    joined = api.join(runs, events=events)
    assert joined.events.samples.tolist() == (expected[:, 0] - raw.first_samp).tolist()
    with api.Study.create(tmp_path / "a.study") as study:
        kept = study.result(study.run(api.join, runs, events=events))
    assert_array_equal(kept.events.samples, joined.events.samples)


def test_a_list_is_one_measurement_or_several_as_the_step_needs(evokeds):
    few = [each.copy().pick(each.ch_names[:6]) for each in evokeds[:2]]
    assert api.set_baseline(few).names == tuple(each.comment for each in few)
    assert api.set_baseline(few[0]).names == (few[0].comment,)
    few[1].comment = few[0].comment
    [found] = api.grand_average(few)
    assert_allclose(found.data, (few[0].data + few[1].data) / 2, 1e-6, 1e-20)


def test_a_step_may_return_a_data_frame_for_its_table():
    def doubled(table: api.Table) -> api.Table:
        return 2 * api.to_pandas(table)

    step = api.Step(doubled, "doubled", "Doubled", "", 1, False, False, None, api.Place.LAST)
    assert step(pd.DataFrame({"x": [1, 2]}))["x"] == [2, 4]


def test_a_wrong_type_is_named_with_its_package(small_raw, evokeds):
    estimate = mne.SourceEstimate(np.ones((2, 2)), [np.arange(1)] * 2, 0, 0.01)
    spectrum = mne.time_frequency.SpectrumArray(np.ones((24, 2)), small_raw.info, np.arange(2))
    for call, message in [
        (lambda: api.average(estimate), "recording takes Recording, not mne.SourceEstimate."),
        (lambda: api.average(api.from_mne(estimate)), "takes Recording, not SourceEstimate."),
        (lambda: api.average(evokeds), "takes Recording, not a list of mne.Evoked."),
        (lambda: api.average(np.ones(3)), "takes Recording, not numpy.ndarray."),
        (lambda: api.average(None), "takes Recording, not None."),
        (lambda: api.average(small_raw, highpass=spectrum), "takes float, not mne.SpectrumArray."),
        (lambda: api.mark_bad(small_raw.info), "takes Recording or Averages, not mne.Info."),
        (lambda: api.from_mne(spectrum), "No result stands for mne.SpectrumArray."),
        (lambda: api.from_mne(small_raw, unit="Am"), "unit means nothing for mne.Raw."),
        (lambda: api.to_mne(api.Table((), ())), "mne has no object for Table."),
        (lambda: api.write(spectrum, "a.csv"), "no file format for mne.SpectrumArray."),
    ]:
        with pytest.raises(api.InputError) as error:
            call()
        assert message in str(error.value)


@pytest.mark.slow
def test_objects_are_written_drawn_and_described(small_raw, tmp_path):
    api.write(small_raw, tmp_path / "a_raw.fif", deidentify=True)
    expected = api.from_mne(small_raw).read()
    assert_allclose(api.read(tmp_path / "a_raw.fif").read(), expected, 1e-4, 1e-17)
    for name, each in {"mne.png": small_raw, "ours.png": api.from_mne(small_raw)}.items():
        api.plot(each).savefig(tmp_path / name, dpi=60)
    assert (tmp_path / "mne.png").read_bytes() == (tmp_path / "ours.png").read_bytes()
    assert api.info(small_raw) == api.info(api.from_mne(small_raw))
    api.write(pd.DataFrame({"name": ["=a"], "x": [1.5]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "name,x\n'=a,1.5\n"


@pytest.mark.slow
def test_a_study_keeps_the_objects_that_it_is_given(small_raw, tmp_path):
    raw = small_raw.copy().load_data().apply_function(lambda x: x * np.pi, picks="meg")
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run(api.average, raw, events=events_in(raw), **PLAIN)
        recording = study.graph[item.sources[0]]
        assert study.add(raw, "Run 1").number == recording.number
        assert (recording.label, len(study.graph)) == ("sample_audvis_raw.object", 3)
        assert len(study.patient.visits) == 1
        with pytest.raises(api.InputError, match=r"study\.add makes an item"):
            study.run(api.average, api.from_mne(raw))
        with pytest.raises(api.InputError, match=r"not Item\. That is a study's item"):
            api.average(recording)
    shutil.move(tmp_path / "a.study", tmp_path / "b.study")
    with api.Study.open(tmp_path / "b.study") as study:
        assert_array_equal(api.to_mne(study.result(recording)).get_data(), raw.get_data())
        assert_is_the_average(study.result(study.revise(item, event=["A=1"]))["A"], raw)
        api.write(study.result(recording), tmp_path / "a_raw.fif", deidentify=True)


@pytest.mark.slow
def test_such_a_study_is_cleared_packed_and_replayed(small_raw, tmp_path, monkeypatch):
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run(api.average, small_raw, events=events_in(small_raw), **PLAIN)
        (tmp_path / "script.py").write_text(api.script_text(study))
        api.pack_study(study, tmp_path / "a.zip")
        study.copy_to(tmp_path / "copy.study")
        api.clear_results(study, study.graph.holding(api.Events, api.Averages))
        study.recompute()
        assert_is_the_average(study.result(item)["1"], small_raw)
    monkeypatch.setattr(sys, "argv", ["script.py", str(tmp_path / "replayed.study")])
    runpy.run_path(str(tmp_path / "script.py"), run_name="__main__")
    with api.Study.open(tmp_path / "replayed.study") as study:
        assert_is_the_average(study.result(item)["1"], small_raw)
    shutil.rmtree(tmp_path / "a.study")
    for folder in (
        tmp_path / "copy.study",
        api.unpack_study(tmp_path / "a.zip", tmp_path / "b.study"),
    ):
        with api.Study.open(folder) as study:
            assert {each.state for each in api.study_files(study)} == {"present"}
            assert_is_the_average(study.result(study.revise(item, event=["A=1"]))["A"], small_raw)


def test_a_study_refuses_another_patients_object_before_it_keeps_any(small_raw, tmp_path):
    ada, eve = small_raw.copy(), small_raw.copy()
    ada.info["subject_info"], eve.info["subject_info"] = {"last_name": "Ada"}, {"last_name": "Eve"}
    with api.Study.create(tmp_path / "a.study") as study:
        study.add(ada)
        with pytest.raises(api.InputError, match="names another patient"):
            study.run(api.find_events, eve)
        [kept] = study.folder.rglob("*.object")
        assert study.add(eve, patient="other") in study.patient.others
    for content in kept.read_bytes()[:-100], b"Something else":
        (tmp_path / "b.object").write_bytes(content)
        with pytest.raises(api.FileError, match=r"cut short|despite its name"):
            api.read(tmp_path / "b.object")
