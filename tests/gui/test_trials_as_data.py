"""Stored trials, cropped and joined recordings, and opened estimates, in the window."""

import mne
import numpy as np
import pytest

from tests.support import simulate
from tests.support.trial_files import measured_trials
from workbench import api
from workbench.io.anatomy.template import template

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quiet_mne")]


def test_stored_trials_are_averaged_by_a_column_and_filtered(user, data, tmp_path):
    theirs = measured_trials(data)
    user.open(simulate.saved(theirs, tmp_path / "a-epo.fif"))
    assert len(user.desk.current(api.Events)) == len(theirs)
    assert (len(user.panel.traces.joints), user.panel.traces.annotations) == (len(theirs) - 1, ())
    user.click(user.step("Average", "List trials").run_button)
    assert user.desk.current(api.Table)["side"] == list(theirs.metadata["side"])
    form = user.step("Average", "Average")
    user.fill("by", "side")
    user.click(form.run_button)
    averages = user.desk.current(api.Averages)
    assert averages.names == ("=right", "left")
    np.testing.assert_allclose(averages[0].times, theirs.times, atol=1e-7)
    form = user.step("Recording", "Filter")
    user.fill("lowpass", "30")
    user.click(form.run_button)
    assert user.desk.current(api.Averages).sensors.band[1] == 30
    assert not user.desk.current(api.Recording).filters


def test_a_new_time_axis_shows_its_own_events(user, tmp_path):
    user.open(simulate.saved(simulate.evoked_raw(), tmp_path / "a_raw.fif"))
    desk, first = user.desk, user.desk.item(api.Recording)
    form = user.step("Recording", "Crop")
    user.fill("span", "1000", "5000")
    user.click(form.run_button)
    within = np.array([each - 500 for each in simulate.ONSETS if 500 <= each <= 2500])
    np.testing.assert_array_equal(desk.current(api.Events).samples, within)
    form = user.step("Recording", "Resample")
    user.fill("sfreq", "250")
    user.click(form.run_button)
    np.testing.assert_array_equal(desk.current(api.Events).samples, np.rint(within / 2))
    desk.select(first)
    np.testing.assert_array_equal(desk.current(api.Events).samples, simulate.ONSETS)
    user.open(simulate.saved(simulate.evoked_raw().crop(0, 4), tmp_path / "b_raw.fif"))
    form = user.step("Recording", "Join")
    form.fields["runs"].set_value([first, desk.item(api.Recording)])
    user.click(form.run_button)
    assert desk.current(api.Recording).n_samples == desk.current(api.Events).n_samples == 5201
    user.click(user.step("Average", "Cut trials").run_button)
    assert (
        len(desk.current(api.Recording).trials)
        == len(desk.current(api.Events))
        > len(simulate.ONSETS)
    )


def test_an_opened_estimate_asks_for_its_subject(user, data, tmp_path, answer):
    xyz = np.vstack([each.white.xyz for each in template().cortex])
    blob = np.exp(-((np.linalg.norm(xyz - [-0.05, -0.02, 0.01], axis=1) / 0.015) ** 2))
    mne.SourceEstimate(np.outer(blob, np.hanning(21)), [np.arange(10242)] * 2, 0, 0.01).save(
        tmp_path / "a"
    )
    answer("folder", data / "subjects/sample_ecog", "template")
    user.open(tmp_path / "a-lh.stc")
    assert any("numbered as fsaverage's" in each for each in user.messages)
    np.testing.assert_array_equal(user.desk.current(api.SourceEstimate).sources.positions, xyz)
    assert user.desk.cursor.latency == pytest.approx(0.1)
