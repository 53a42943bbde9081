"""Finding heartbeats and blinks."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import components, simulate, sss
from tests.support.artefacts import (
    BEATS,
    BLINK,
    BLINKS,
    COUNT,
    QRS,
    SFREQ,
    T_WAVE,
    dirty_raw,
    patterns,
    train,
)
from tests.support.simulate import plain_raw, recording_of
from workbench import api
from workbench.core.cleaning.artefacts.blinks import detect_blinks
from workbench.core.cleaning.artefacts.heartbeats import detect_heartbeats
from workbench.core.data import Annotation, ArraySource
from workbench.core.errors import WorkbenchWarning
from workbench.core.forward.body_fields import share_from
from workbench.demo import patient


@pytest.fixture(scope="module")
def dirty():
    return recording_of(dirty_raw())


def _with(recording, samples):
    return replace(recording, source=ArraySource(samples), n_samples=samples.shape[1])


def _electrode(trace, kind, sfreq=SFREQ):
    return recording_of(plain_raw(trace, kind, sfreq))


def _assert_near(found, truth, samples):
    assert len(found) == len(truth)
    assert np.abs(found - truth).max() <= samples


def test_electrodes_give_the_truth_and_what_mne_finds(dirty):
    raw, beats, blinks = dirty_raw(), api.find_heartbeats(dirty), api.find_blinks(dirty)
    _assert_near(beats.samples, BEATS, 1)
    _assert_near(blinks.samples, BLINKS, 2)
    theirs = mne.preprocessing.find_ecg_events(raw, verbose="error")[0]
    _assert_near(beats.samples, theirs[:, 0] - raw.first_samp, 1)
    # With its default threshold, mne takes its filter's side lobes for ten more blinks.
    theirs = mne.preprocessing.find_eog_events(raw, thresh=80e-6, verbose="error")
    _assert_near(blinks.samples, theirs[:, 0] - raw.first_samp, 1)
    assert (beats.histogram(), blinks.histogram()) == ({999: 46}, {998: 10})


@pytest.mark.parametrize("kind", ["meg", "grad"])
def test_the_meg_alone_gives_the_truth(kind):
    recording = recording_of(dirty_raw(heart=1 if kind == "meg" else 3).pick(kind))
    _assert_near(api.find_heartbeats(recording).samples, BEATS, 1)
    _assert_near(api.find_blinks(recording).samples, BLINKS, 3)


def test_dead_electrodes_and_a_wild_channel_and_no_head_position(dirty):
    samples = dirty.read()
    samples[306], samples[307] = 0.013, 0.0
    samples[30] += 1e-9 * np.random.default_rng(0).standard_normal(COUNT) ** 3
    samples[:306, 4000:] += 1e-10
    dead = replace(_with(dirty, samples), sensors=replace(dirty.sensors, device_to_head=None))
    with pytest.warns(WorkbenchWarning, match="No heartbeats show in ECG, so they were found from"):
        _assert_near(api.find_heartbeats(dead).samples, BEATS, 1)
    with pytest.warns(WorkbenchWarning, match="No blinks show in EOG"):
        _assert_near(api.find_blinks(dead).samples, BLINKS, 3)


def test_both_are_found_in_the_meg_after_sss(tmp_path):
    raw = dirty_raw(heart=10, electrodes=False)
    clean = mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.04), verbose="error")
    _assert_near(api.find_heartbeats(recording_of(clean)).samples, BEATS, 2)
    _assert_near(api.find_blinks(recording_of(clean)).samples, BLINKS, 3)


PULSES = {
    "fibrillation": np.random.default_rng(0).uniform(0.35, 1.2, 80),
    "bigeminy": np.resize([0.5, 1.1], 80),
    "ectopic beats": np.resize([0.85, 0.85, 0.5, 1.2], 80),
}


def _beating(intervals):
    beats = np.rint(np.cumsum(intervals) * SFREQ).astype(int)
    beats, still = beats[beats < COUNT - 60], recording_of(dirty_raw(0, electrodes=False))
    return _with(still, still.read() + np.outer(patterns()[0], train(beats, QRS + T_WAVE))), beats


@pytest.mark.parametrize(
    "pulse", ["fibrillation", *(pytest.param(k, marks=pytest.mark.slow) for k in list(PULSES)[1:])]
)
def test_an_irregular_pulse_is_found_in_the_meg(pulse):
    recording, beats = _beating(PULSES[pulse])
    _assert_near(api.find_heartbeats(recording).samples, beats, 1)


@pytest.mark.slow
def test_what_pauses_as_spikes_do_is_no_pulse_whatever_its_field():
    recording, _ = _beating(0.3 + np.random.default_rng(0).exponential(0.7, 80))
    assert len(detect_heartbeats(recording).samples) == 0


def _gradiometers(recording):
    return api.mark_bad(recording, recording.sensors.names_of(recording.sensors.of_kind("mag")))


@pytest.mark.slow
def test_blinks_that_two_dipoles_fit_are_found_after_sss():
    raw = api.mark_bad(patient.simulate_patient(), [patient.BAD_CHANNEL])
    raw = replace(raw, n_samples=round(60 * raw.sfreq))
    truth, separated = api.find_blinks(raw, "EOG 061").samples, api.sss(raw, origin=(0, 0, 40))
    assert len(truth) > 5
    separated = _with(separated, separated.read())
    for each in (separated, _gradiometers(separated)):
        _assert_near(api.find_blinks(each, "MEG").samples, truth, 0.03 * raw.sfreq)


@pytest.mark.slow
def test_frontal_slow_waves_are_no_blinks_on_gradiometers_or_after_sss():
    truth = components.scene()
    brain = _with(truth.recording, truth.brain)
    separated = api.sss(brain, origin=(0, 0, 40))
    for each in (brain, _gradiometers(brain), separated, _gradiometers(separated)):
        assert len(detect_blinks(each, "MEG").samples) == 0


@pytest.mark.parametrize("evoked", [0, 3])
def test_none_is_invented_from_brain_activity_or_regular_responses(evoked):
    recording = recording_of(dirty_raw(0, 0, seed=evoked))
    samples = recording.read()
    samples[:306] += evoked * np.outer(patterns()[2], train(BEATS, QRS) + train(BLINKS, BLINK))
    for find in (api.find_heartbeats, api.find_blinks):
        with pytest.warns(WorkbenchWarning, match="were found in E.G or the MEG"):
            assert len(find(_with(recording, samples))) == 0


@given(st.integers(0, 10**6), st.sampled_from([0, 1]), st.sampled_from([3, 10, 60]))
def test_noise_and_mains_hold_nothing(seed, slope, seconds):
    trace = np.random.default_rng(seed).standard_normal(int(seconds * SFREQ))
    trace = 2e-5 * (trace.cumsum() / 10 if slope else trace)
    trace += 1e-4 * np.sin(2 * np.pi * 50.01 * np.arange(len(trace)) / SFREQ)
    assert len(detect_heartbeats(_electrode(trace, "ecg")).samples) == 0
    assert len(detect_blinks(_electrode(trace, "eog")).samples) == 0


@given(st.integers(40, 170), st.sampled_from([-1, 1]), st.sampled_from([120.0, 250.0, 1000.0]))
def test_any_pulse_polarity_and_rate_with_a_fading_ecg(pulse, sign, sfreq):
    random, count = np.random.default_rng(pulse), int(20 * sfreq)
    times = 0.3 + np.cumsum(random.uniform(0.85, 1.15, 60) * 60 / pulse)
    beats = np.rint(times[times < 19.6] * sfreq).astype(int)
    trace = train(beats, QRS + T_WAVE, count, sfreq) * np.linspace(1, 0.3, count)
    trace = sign * 1e-3 * (trace + 0.01 * random.standard_normal(count)) + 0.05
    _assert_near(detect_heartbeats(_electrode(trace, "ecg", sfreq)).samples, beats, 1)


def test_saccades_clicks_and_drift_are_not_blinks():
    trace = -2e-4 * train(BLINKS, BLINK) + np.linspace(0, 3e-3, COUNT)
    trace += 5e-6 * np.random.default_rng(0).standard_normal(COUNT)
    trace[900:1700] -= 3e-4
    trace[2500] -= 3e-3
    _assert_near(detect_blinks(_electrode(trace, "eog")).samples, BLINKS, 2)


@pytest.mark.parametrize("channel", [None, "MEG"])
def test_skips_and_bad_spans_hold_nothing_and_the_filter_does_not_matter(dirty, channel):
    samples = dirty.read()
    samples[:, 1900:2400] = np.nan
    marked = replace(_with(dirty, samples), annotations=(Annotation(25.2, 2.0, "BAD_move"),))
    marked = api.filter_recording(marked, highpass=60)
    for find, truth in [(api.find_heartbeats, BEATS), (api.find_blinks, BLINKS)]:
        gone = ((truth >= 1900) & (truth < 2400)) | ((truth >= 5040) & (truth < 5440))
        _assert_near(find(marked, channel).samples, truth[~gone], 3)


@pytest.mark.filterwarnings("ignore:filter_length")
def test_the_measured_blink_is_where_mne_finds_it(data):
    path = data / "vectorview" / "sample_audvis_raw.fif"
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    theirs = mne.preprocessing.find_eog_events(raw, thresh=80e-6, verbose="error")
    _assert_near(api.find_blinks(path).samples, theirs[:, 0] - raw.first_samp, 2)


def test_measured_beats_and_a_blink_are_found_in_the_meg_of_a_looped_recording(data):
    recording = api.read(data / "vectorview" / "sample_audvis_raw.fif")
    samples = recording.source.read(0, 600, np.arange(len(recording.sensors)))
    samples -= np.linspace(samples[:, 0], samples[:, -1], 600).T
    bare = replace(recording, sensors=replace(recording.sensors, projections=()))
    looped, starts = _with(bare, np.tile(samples, 10)), 600 * np.arange(10)
    peaks = np.sort(np.argsort(samples[recording.sensors.of_kind("mag")].mean(0))[-6:])[[1, 4]]
    _assert_near(api.find_heartbeats(looped).samples, (starts[:, None] + peaks).ravel(), 2)
    _assert_near(api.find_blinks(looped, "MEG").samples, starts + 150, 6)
    _assert_near(api.find_blinks(_gradiometers(looped), "MEG").samples, starts + 150, 6)


@pytest.mark.parametrize(("name", "organ"), [("ecg", "heart"), ("eog", "eyes")])
def test_measured_patterns_pass_as_their_organs_and_a_response_does_not(data, name, organ):
    evoked = api.read(data / "vectorview" / "left_auditory-ave.fif").conditions[0]
    made = api.read(data / "vectorview" / f"sample_audvis_{name}-proj.fif").items[2]
    rows = np.array([evoked.sensors.index(each) for each in made.channels])
    share = share_from(organ, evoked.sensors, rows, np.ones(102))
    assert share(made.vectors[0]) > 0.7
    response = evoked.data[rows][:, (evoked.times > 0.07) & (evoked.times < 0.12)]
    assert max(map(share, response.T)) < 0.4


def test_an_empty_room_and_an_unknown_channel(data):
    room = api.read(data / "maxfilter" / "test_move_anon_erm_raw.fif")
    assert len(detect_heartbeats(room).samples) == len(detect_blinks(room).samples) == 0
    with pytest.raises(api.InputError, match="Unknown channel 'EKG'"):
        api.find_heartbeats(room, "EKG")


@pytest.mark.parametrize("channel", [None, "MEG"])
def test_offsets_that_jump_at_seams_are_neither_beats_nor_blinks(dirty, channel):
    samples, seams = dirty.read(), (BEATS[[5, 15, 25, 35]] + BEATS[[6, 16, 26, 36]]) // 2
    sizes, random = samples.std(axis=1, keepdims=True), np.random.default_rng(0)
    for seam in seams:
        samples[:, seam:] += 100 * sizes * random.standard_normal(sizes.shape)
    marks = tuple(Annotation(seam / SFREQ, 0.0, "EDGE boundary") for seam in seams)
    joined = replace(_with(dirty, samples), annotations=marks)
    _assert_near(api.find_heartbeats(joined, channel).samples, BEATS, 3)
    _assert_near(api.find_blinks(joined, channel).samples, BLINKS, 3)


def test_a_broken_channel_does_not_take_the_artefacts_vector():
    info = simulate.helmet_info()
    field = sss.interference(info, sss.DENTAL, 1e-11)
    samples = sss.noise(2000) + field * np.sin(np.arange(2000) / 20)
    samples[21] += 3000 * sss.noise(2000, 1)[21]
    before, options = sss.recording(info, samples), {"span": (0, 3900), "grad": 1, "mag": 0}
    with pytest.warns(api.WorkbenchWarning, match=f"as broken: {info['ch_names'][21]}\\."):
        made = api.make_projections(before, "span", **options)
    row = np.abs(field[:, 0]).argmax()
    after = api.set_projections(before, add=[made]).read(channels=[row])
    assert after.std() < 0.02 * samples[row].std()
    with pytest.warns(api.WorkbenchWarning, match="is mostly"):
        api.make_projections(before, "span", **options, skip_faulty=False)
