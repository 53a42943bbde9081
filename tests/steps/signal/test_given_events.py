"""Steps that cut trials from a recording take an event list in place of its triggers."""

import numpy as np
import pytest

from tests.support import cohort, simulate
from workbench import api
from workbench.study.steps.step import STEPS


def test_each_step_that_takes_event_codes_takes_a_list():
    lacking = {name for name, step in STEPS.items() if "event" in step.parameters} - {
        name for name, step in STEPS.items() if "events" in step.parameters
    }
    assert not lacking


def test_covariance_and_rejections_follow_a_list(tmp_path):
    raw, onsets = cohort.subject_raw(1), np.array([180, 480, 780, 1080])
    raw[raw.ch_names.index("EOG061"), 1150] = 1e-3
    path = simulate.saved(raw, tmp_path / "a_raw.fif")
    listed = tmp_path / "events.tsv"
    listed.write_text("onset\tvalue\n" + "".join(f"{at / cohort.SFREQ}\t7\n" for at in onsets))
    assert api.list_rejections(path, events=listed).rows == (("7", "EOG061", 1, 4),)
    with api.collecting_warnings():
        noise = api.noise_covariance(path, event="7", events=listed, shrinkage=0)
    baselines = [raw.get_data([0], at - 50, at + 1)[0] for at in onsets]
    assert noise.matrix[0, 0] == pytest.approx(np.var(baselines, axis=1).mean(), rel=0.03, abs=0)


@pytest.mark.filterwarnings("ignore:The covariance rests")
def test_a_list_that_a_recipe_fills_in_does_not_turn_a_span_into_baselines():
    recording = simulate.recording_of(cohort.subject_raw(1))
    plain = api.noise_covariance(recording, span=(0, 6000))
    filled = api.noise_covariance(recording, span=(0, 6000), events=api.find_events(recording))
    np.testing.assert_array_equal(filled.matrix, plain.matrix)
