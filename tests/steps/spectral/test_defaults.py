"""With no option, rhythm steps leave out artefacts, stop bands and the next stimulus."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support import simulate
from tests.support import spoilt_rhythms as spoilt
from workbench import api
from workbench.core.data import ArraySource
from workbench.study.graph import Item

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
SFREQ, BASELINE = 250.0, (-300, -100)
ONSETS = 250 + 400 * np.arange(60)


def recording_of(samples, onsets=ONSETS, codes=1):
    """Channels "0" to "2" are gradiometers, and "3" is a muscle."""
    trigger = np.zeros(samples.shape[1])
    trigger[onsets] = codes
    kinds = ["grad"] * 3 + ["emg", "stim"]
    return simulate.recording_of(simulate.plain_raw(np.vstack([samples, trigger]), kinds, SFREQ))


def noise(seed=0):
    return 1e-12 * np.random.default_rng(seed).standard_normal((4, ONSETS[-1] + 400))


@cache
def beta(bursts=True):
    """The bursts stay under the fixed limit of 3000 fT/cm."""
    samples = noise() + 5e-12 * spoilt.suppressed_beta(ONSETS[-1] + 400, ONSETS, SFREQ)
    spoilt.add_bursts(samples, ONSETS[[7, 40]] if bursts else [], np.full(3, 4e-11), SFREQ)
    return recording_of(samples, codes=1 + np.arange(60) % 2)


@cache
def evoking(period=400):
    """A response at 35 Hz, and nothing at 60 Hz."""
    samples, onsets = noise(), 250 + period * np.arange(60)
    burst = 2e-12 * np.hanning(50) * np.sin(2 * np.pi * 35 * np.arange(50) / SFREQ)
    for onset in onsets:
        samples[:, onset : onset + 50] += burst
    return recording_of(samples, onsets)


def stored(recording):
    return replace(recording, source=ArraySource(recording.read()), filters=())


@pytest.mark.parametrize("averaged", [False, True])
def test_two_artefacts_do_not_hide_a_suppression(averaged):
    data, event = beta(), ["1", "2"]
    if averaged:  # Its window ends before the artefacts begin.
        data, event = api.average(data, "All=1,2", (-100, 200)), ()
    with pytest.warns(api.WorkbenchWarning, match="Left out for artefacts"):
        result = api.tfr(data, event, baseline=BASELINE)
    assert result.trials == 58 and spoilt.change(result, "0", 20) == pytest.approx(-75, abs=3)
    for old in ({"reject": False}, {"limits": "fixed"}):
        kept = api.tfr(data, event, baseline=BASELINE, **old)
        assert kept.trials == 60 and spoilt.change(kept, "0", 20) > -68


def test_every_step_that_takes_trials_rejects():
    data, both = beta(), ["1", "2"]
    assert api.trials_of(data, both, None, (-500, 1000)).trials == 58
    assert api.spectrum(data, both).segments == 58
    assert api.coherence(data, both).segments == 2 * 58
    assert api.phase_locking(data, both, channels=["grad"], shuffles=19).trials == (58,)
    for step in (api.cluster_test, api.tfr_cluster_test):
        assert step(data, permutations=19).trials == (29, 29)
    ours, clean = (api.tse(each, both, baseline=BASELINE) for each in (data, beta(False)))
    np.testing.assert_allclose(ours.values, clean.values, atol=2)


def test_continuous_segments_with_artefacts_are_left_out():
    clean = api.spectrum(beta(False)).band_power((40, 100))
    np.testing.assert_allclose(api.spectrum(beta()).band_power((40, 100)), clean, rtol=0.03)
    assert (api.spectrum(beta(), reject=False).band_power((40, 100)) > 5 * clean)[:3].all()
    ours, kept = (api.coherence(beta(), reject=each).segments for each in (True, False))
    assert 4 <= kept - ours <= 6
    ours, clean = (api.band_power(each, (40, 100)).rows[0][1] for each in (beta(), beta(False)))
    assert ours == pytest.approx(clean, rel=0.03)


@pytest.mark.parametrize("system", spoilt.SYSTEMS)
def test_the_limits_suit_each_system_with_drift_and_a_broken_channel(data, system):
    recording, samples, events = spoilt.spoilt_system(data / spoilt.SYSTEMS[system])
    assert spoilt.rejected(recording, events) == ([4, 17], [])
    row = recording.sensors.of_kind("grad", "mag")[30]
    samples[row, events.samples[::2] + 9] += 1e5 * np.diff(samples[row]).std()
    assert spoilt.rejected(recording, events) == ([4, 17], [recording.sensors.names[row]])


def test_a_measured_recording_from_a_loud_room_keeps_its_trials(data):
    path = data / "vectorview/test_elekta_3ch_raw.fif"
    assert api.average(path, "1").condition().trials == api.tfr(path, ["1"]).trials == 26
    with pytest.raises(api.InputError, match="All 26 trials"):
        api.average(path, "1", reject_mag=5000)


def test_artefacts_in_most_trials_do_not_become_the_usual():
    samples = noise()
    spoilt.add_bursts(samples, ONSETS[:40], np.full(3, 4e-11), SFREQ)
    assert api.average(recording_of(samples)).condition().trials == 20


def test_a_stimulus_artefact_in_a_rare_condition_costs_no_trials():
    samples, codes = noise(), 1 + (np.arange(60) % 10 == 0)
    samples[:, ONSETS[codes == 2] + 1] += 2e-10
    averages = api.average(recording_of(samples, codes=codes))
    assert [each.trials for each in averages.conditions] == [54, 6]


def test_compared_conditions_lose_a_broken_channel_alike():
    info = simulate.helmet_info(100.0, STI101="stim")
    samples = np.zeros((307, 2200))
    samples[:306] = np.random.default_rng(0).standard_normal((306, 2200))
    samples[:306] *= 10 * simulate.fixed_deviations(simulate.helmet_info())
    onsets = 100 * np.arange(1, 21)
    samples[306, onsets], samples[4, onsets[1::2] + 9] = 1 + np.arange(20) % 2, 1e-8
    recording = simulate.recording_of(simulate.plain_raw(samples, sfreq=100.0))
    sensors = simulate.sensors_from_info(info)
    test = api.cluster_test(replace(recording, sensors=sensors), permutations=19)
    assert test.trials == (10, 10) and len(test.names) == 203 and sensors.names[4] not in test.names


def test_a_low_passed_average_shows_no_false_rhythm_above_its_edge():
    averages = api.average(evoking(), lowpass=40)
    options = {"frequencies": (30, 80, 10), "baseline": BASELINE}
    ours, old = (api.tfr(averages, as_filtered=each, **options) for each in (False, True))
    assert abs(spoilt.change(ours, "0", 60, (0.05, 0.15))) < 30
    assert spoilt.change(old, "0", 60, (0.05, 0.15)) > 100


def test_a_high_pass_lends_no_rhythm_to_the_frequencies_below_it():
    filtered = api.filter_recording(beta(False), highpass=20)
    ours, old = (
        spoilt.change(api.tfr(filtered, ["1", "2"], baseline=BASELINE, as_filtered=each), "0", 13)
        for each in (False, True)
    )
    assert abs(ours) < 25 and old < -40


def test_the_other_steps_look_behind_an_averages_filter_too():
    averages, plain = api.average(evoking(), lowpass=40), api.average(evoking())
    for measured in [
        lambda data: api.tse(data, band=(55, 80)).values,
        lambda data: api.spectrum(data).density,
        lambda data: api.coherence(data, band=(55, 80)).values(),
        lambda data: api.phase_locking(data, frequencies=(60, 70, 10), shuffles=19).values["plv"],
    ]:
        np.testing.assert_allclose(measured(averages), measured(plain))


def test_a_notch_stays_unless_its_own_line_is_asked_for():
    samples = noise() + 1e-11 * np.sin(2 * np.pi * 50 * np.arange(ONSETS[-1] + 400) / SFREQ)
    notched = api.filter_recording(recording_of(samples), lowpass=40, notch=[50])
    wide, narrow = (api.tse(notched, band=each).values.mean() for each in [(40, 60), (49, 51)])
    assert wide < 5 and narrow == pytest.approx(200 / np.pi, rel=0.03)


def test_data_that_were_stored_filtered_stop_at_their_pass_band():
    recording = stored(api.filter_recording(evoking(), 10, 40))
    for data in (recording, api.average(recording, lowpass=30)):
        with pytest.warns(api.WorkbenchWarning, match="stored with a pass band of 10 to 40 Hz"):
            assert api.tfr(data).frequencies[[0, -1]].tolist() == [10, 40]
    assert api.tfr(recording, method="stft").frequencies[-1] == 40
    assert api.coherence(recording).frequencies[-1] == 40
    assert api.tse(recording, band=(30, 60)).title.startswith("TSE 30-40 Hz")
    for step, options in [
        (api.tfr, {"frequencies": (55, 80, 5)}),
        (api.phase_locking, {"frequencies": (55, 80, 5)}),
        (api.tse, {"band": (55, 80)}),
        (api.coherence, {"band": (55, 80)}),
        (api.band_power, {"band": (55, 80)}),
    ]:
        with pytest.raises(api.InputError, match="hold nothing of 55 to 80 Hz"):
            step(recording, **options)


def test_the_window_stops_before_the_next_stimulus():
    for data in (evoking(150), api.average(evoking(150))):
        with pytest.warns(api.WorkbenchWarning, match="holds no wavelet below 7 Hz"):
            result = api.tfr(data)
        assert result.times[[0, -1]] == pytest.approx([-0.5, 0.596])
    assert api.tfr(evoking(150), window=(-500, 1000)).times[-1] == 1
    assert api.tfr(evoking()).times[[0, -1]] == pytest.approx([-0.5, 1])


def test_stimuli_of_another_code_count_and_a_photodiode_does_not():
    onsets = np.r_[ONSETS, ONSETS + 5, ONSETS + 200]
    recording = recording_of(noise(), onsets, np.repeat([1, 2, 4], 60))
    for data, event in [(recording, ["1"]), (api.average(recording, "1"), ())]:
        assert api.tse(data, event).times[-1] == pytest.approx(0.796)


def test_items_of_release_1_keep_their_settings():
    def settings(step, **parameters):
        item = Item.__new__(Item)
        item.__dict__.update(parameters=parameters, inputs={"data": (1,)}, release=1)
        return item.settings(step)

    old = {"limits": "fixed", "as_filtered": True}
    assert settings(api.tfr, reject=True) == old | {"reject": True}
    assert settings(api.spectrum, event=["1"], window=None)["window"] == (-500, 1000)
    assert settings(api.coherence, event=[], window=None)["window"] is None
    assert api.spectrum(beta(), **old).segments == api.spectrum(beta(), reject=False).segments
