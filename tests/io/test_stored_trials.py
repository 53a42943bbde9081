"""Files of trials, there and back, against mne."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

from tests.support.trial_files import measured_trials
from workbench import api
from workbench.io import stored_trials
from workbench.io.stored_trials import recording_of_trials, trials_to_mne

pytestmark = pytest.mark.usefixtures("quiet_mne")


def assert_alike(ours, theirs, rtol):
    expected = theirs.copy().apply_proj().get_data()
    scale = np.abs(expected).max(axis=(0, 2), keepdims=True) + 1e-30
    np.testing.assert_allclose(ours.get_data() / scale, expected / scale, atol=rtol)
    np.testing.assert_array_equal(ours.events, theirs.events)
    np.testing.assert_array_equal(ours.selection, theirs.selection)
    np.testing.assert_allclose(ours.times, theirs.times, atol=1e-7)
    np.testing.assert_allclose(ours.baseline, theirs.baseline, atol=1e-7)
    assert (ours.event_id, ours.drop_log) == (theirs.event_id, theirs.drop_log)
    assert (ours.ch_names, ours.info["bads"]) == (theirs.ch_names, theirs.info["bads"])
    assert [p["desc"] for p in ours.info["projs"]] == [p["desc"] for p in theirs.info["projs"]]
    pd.testing.assert_frame_equal(ours.metadata, theirs.metadata, check_names=False)


def test_trials_keep_all_that_mne_knows_of_them(data, tmp_path):
    theirs = measured_trials(data)
    assert_alike(trials_to_mne(recording_of_trials(theirs, "epochs")), theirs, 1e-9)
    theirs.save(tmp_path / "a-epo.fif")
    study = api.Study.create(tmp_path / "study")
    item = study.run("read", tmp_path / "a-epo.fif")
    study.close()
    with api.Study.open(tmp_path / "study") as again:
        api.write(again.result(item), tmp_path / "as_raw.fif")
    api.write(api.read(tmp_path / "as_raw.fif"), tmp_path / "b-epo.fif")
    assert_alike(mne.read_epochs(tmp_path / "b-epo.fif"), theirs, 1e-4)


@pytest.mark.slow
def test_metadata_need_no_pandas(data, tmp_path, monkeypatch):
    (theirs := measured_trials(data)).save(tmp_path / "a-epo.fif")
    with monkeypatch.context() as without:
        without.setattr(stored_trials, "find_spec", lambda _: None)
        for module in (mne.utils.mixin, mne.epochs):
            without.setattr(module, "_check_pandas_installed", lambda **_: False)
        api.write(api.read(tmp_path / "a-epo.fif"), tmp_path / "b-epo.fif")
    assert_alike(mne.read_epochs(tmp_path / "b-epo.fif"), theirs, 1e-4)


def test_a_trial_in_a_bad_span_is_dropped(data):
    trials = recording_of_trials(theirs := measured_trials(data), "epochs")
    second = 1.5e3 * trials.trials.length / trials.sfreq
    ours = trials_to_mne(api.annotate(trials, [f"{second:.1f} 5 BAD blink"]))
    assert_alike(ours, theirs.drop([1], "bad span"), 1e-9)


@pytest.mark.slow
def test_the_trials_of_an_average_go_to_mne(data):
    theirs = measured_trials(data)
    evoked = api.average(recording_of_trials(theirs, "epochs"), ["1"], reject=False)[0]
    ours = trials_to_mne(evoked.epochs)
    np.testing.assert_array_equal(ours.events, theirs["tone/left"].events)
    np.testing.assert_allclose(ours.get_data().mean(axis=0), evoked.data, rtol=1e-9, atol=1e-25)


@pytest.mark.slow
def test_any_name_of_a_condition_can_be_read_back(data, tmp_path):
    trials = recording_of_trials(measured_trials(data), "epochs")
    named = replace(trials, trials=replace(trials.trials, names={"1": "右: a", "2": "b;c"}))
    with pytest.warns(UserWarning, match="became commas"):
        api.write(named, tmp_path / "a-epo.fif")
    assert mne.read_epochs(tmp_path / "a-epo.fif").event_id == {"右: a": 1, "b,c": 2}
