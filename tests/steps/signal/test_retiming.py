"""Cropping, joining and resampling recordings, against mne and closed forms."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import moving_head, simulate
from tests.support.commands import events as listed_events
from tests.support.commands import refusal, run
from tests.support.oracle import AS_XFIT, IN_ITS_SPHERE, relative_error
from tests.support.simulate import plain_raw, recording_of, saved
from tests.support.trial_files import measured_raw
from workbench import api

pytestmark = pytest.mark.usefixtures("quiet_mne")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def triggered(pulses, length=3000, sfreq=1000.0, seed=0, offset=0.0):
    """Noise, and a trigger with `pulses` of (onset, samples, code)."""
    samples = np.random.default_rng(seed).standard_normal((3, length)) * 1e-6 + offset
    samples[2] = 0
    for onset, span, code in pulses:
        samples[2, onset : onset + span] = code
    return plain_raw(samples, ["eeg", "eeg", "stim"], sfreq, ["a", "b", "STI101"], 4321)


def test_a_crop_of_a_measured_file_is_mnes(data):
    raw = measured_raw(data)
    raw.set_annotations(
        mne.Annotations([0.1, 0.2, 1.0, 1.9], [0, 0.5, 0, 0], ["a", "BAD", "b", "c"])
    )
    run("crop", saved(raw, "a_raw.fif"), "--span 500 1500 -o b_raw.fif")
    ours, theirs = mne.io.read_raw_fif("b_raw.fif"), raw.apply_proj().crop(0.5, 1.5)
    assert (ours.first_samp, ours.n_times) == (theirs.first_samp, theirs.n_times)
    assert relative_error(ours.get_data("meg"), theirs.get_data("meg")) < 1e-6
    np.testing.assert_array_equal(ours.get_data("stim"), theirs.get_data("stim"))
    assert list(ours.annotations.description) == ["BAD", "b"]
    for name in ("onset", "duration"):
        np.testing.assert_allclose(
            *(getattr(e.annotations, name) for e in (ours, theirs)), atol=1e-4
        )
    np.testing.assert_array_equal(*(e.info["dev_head_t"]["trans"] for e in (ours, theirs)))


def test_a_crop_keeps_the_filters_surroundings_and_makes_no_event_of_a_cut_pulse():
    whole = api.filter_recording(recording_of(triggered([(980, 50, 1), (1500, 5, 2)])), 5, 40)
    part = api.crop(whole, (1000, 2000))
    np.testing.assert_allclose(part.read(), whole.read(1000, 2001), atol=1e-18)
    found = api.find_events(part)
    assert (found.samples.tolist(), found.codes.tolist(), part.sensors.band) == (
        [500],
        [2],
        (5, 40),
    )


@pytest.mark.parametrize(("old", "new"), [(1000, 250), (600.615, 200), (250, 1000)])
def test_resampling_passes_the_band_and_stops_what_would_fold(old, new):
    times, limit = np.arange(round(6 * old)) / old, min(old, new)
    waves = np.sin(2 * np.pi * np.c_[[0.05 * limit, 0.39 * limit, 0.49 * old]] * times)
    raw = plain_raw(waves, sfreq=old, first_samp=1234)
    ours, theirs = api.resample(recording_of(raw), new), raw.copy().resample(new)
    assert (ours.n_samples, ours.file_offset) == (theirs.n_times, theirs.first_samp)
    assert ours.sensors.band == (0, 0.4 * limit)
    inner = np.arange(new // 2, ours.n_samples - new // 2)
    exact = np.sin(2 * np.pi * np.c_[[0.05 * limit, 0.39 * limit]] * inner / new)
    np.testing.assert_allclose(ours.read()[:2, inner], exact, atol=1e-3)
    assert new > old or np.abs(ours.read()[2, inner]).max() < 1e-3


@pytest.mark.slow
def test_resampling_a_measured_file_is_mnes_in_the_pass_band(data):
    raw = measured_raw(data).apply_proj().filter(None, 20)
    raw.crop(0, raw.times[599])
    run("resample", saved(raw, "a_raw.fif"), "--sfreq 150 -o b_raw.fif")
    ours = mne.io.read_raw_fif("b_raw.fif")
    # mne stretches the time axis by the rounding of its length, unless this rate suits it.
    exact = api.resample(api.read("a_raw.fif"), raw.info["sfreq"] / 4)
    theirs = raw.copy().resample(raw.info["sfreq"] / 4, method="polyphase")
    assert (ours.info["sfreq"], ours.info["lowpass"]) == (150, 20)
    assert relative_error(exact.read()[:36, 30:-30], theirs.get_data()[:36, 30:-30]) < 0.01


def test_no_event_is_lost_to_a_lower_rate():
    pulses = [(101, 1, 1), (503, 2, 2), (900, 100, 4), (1506, 1, 3)]
    run("resample", saved(triggered(pulses), "a_raw.fif"), "--sfreq 100 -o b_raw.fif")
    assert listed_events("events b_raw.fif")[0] == [(10, 1), (50, 2), (90, 4), (151, 3)]
    with pytest.warns(UserWarning, match="no longer tells all events apart"):
        slow = api.resample(recording_of(triggered([(100, 2, 1), (106, 2, 2)])), 100)
    assert api.find_events(slow).samples.tolist() == [10, 11]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(90, 2500), st.floats(0.01, 0.99))
def test_retimed_samples_are_the_same_however_they_are_read(sfreq, share):
    runs = [recording_of(triggered([(200, 30, 1)], 700, seed=seed)) for seed in (1, 2)]
    made = api.resample(api.crop(api.join(runs), (33, 1200)), sfreq)
    cut = max(int(share * made.n_samples), 1)
    parts = np.hstack([made.read(0, cut, [2, 0]), made.read(cut, None, [2, 0])])
    np.testing.assert_allclose(parts, made.read()[[2, 0]], atol=1e-17)


def test_joined_runs_are_mnes_and_nothing_crosses_the_joint():
    raws = [triggered([(1000, 5, 1), (2990, 10, 1)]), triggered([(700, 5, 1)], seed=1, offset=1e-3)]
    raws[1].info["bads"] = ["b"]
    raws[1].set_annotations(mne.Annotations(2.0, 0.1, "BAD cough"))
    run("join", saved(raws[0], "a_raw.fif"), saved(raws[1], "b_raw.fif"), "-o c_raw.fif")
    raws[0].info["bads"] = ["b"]
    ours, theirs = mne.io.read_raw_fif("c_raw.fif"), mne.concatenate_raws([e.copy() for e in raws])
    np.testing.assert_allclose(ours.get_data(), theirs.get_data(), rtol=1e-6)
    assert (ours.first_samp, ours.info["bads"]) == (theirs.first_samp, ["b"])
    assert sorted(ours.annotations.description) == sorted(theirs.annotations.description)
    np.testing.assert_allclose(ours.annotations.onset, theirs.annotations.onset, atol=1e-5)
    runs = [api.read("a_raw.fif"), api.read("b_raw.fif")]
    both = api.join(runs)
    for change in (lambda e: api.filter_recording(e, 2, 40), lambda e: api.resample(e, 250)):
        apart = np.hstack([change(each).read() for each in runs])
        np.testing.assert_allclose(change(both).read(), apart, atol=1e-15)
    epochs = api.average(both, reject=False)[0].epochs
    assert epochs.onsets[epochs.accepted].tolist() == [1000, 3700]
    for name, onset in (("a", 1.5), ("b", 0.5)):
        Path(f"{name}.tsv").write_text(f"onset\tduration\tvalue\n{onset}\t0\t7\n")
    listed = api.join(runs, events=["a.tsv", "b.tsv"])
    assert api.find_events(listed).samples.tolist() == [1500, 3500]
    assert api.noise_covariance(both).matrix.item() == pytest.approx(1e-12, rel=0.05)


def test_runs_that_differ_are_refused():
    first = recording_of(raw := triggered([]))
    others = {
        "sampled at 500": recording_of(triggered([], sfreq=500.0)),
        "pass band": api.filter_recording(recording_of(raw), lowpass=40),
        "lacks the channels": recording_of(raw.copy().drop_channels("b")),
        "another type": recording_of(raw.copy().set_channel_types({"b": "eog"})),
        "same recording": first,
    }
    for cause, other in others.items():
        with pytest.raises(api.InputError, match=cause):
            api.join([first, other])


@pytest.mark.slow
def test_every_runs_projections_apply(data):
    raw = measured_raw(data)
    bare, projected = raw.copy().del_proj(), raw.copy().apply_proj()
    both = api.join([recording_of(bare), recording_of(projected)])
    assert all(each.applied for each in both.sensors.projections)
    assert relative_error(both.read()[:36], np.tile(projected.get_data()[:36], 2)) < 1e-6


@pytest.mark.slow
def test_a_head_that_moved_is_refused_or_aligned():
    still = simulate.evoked_raw()
    info, samples = still.info.copy(), still.get_data()
    info["dev_head_t"]["trans"][:3, 3] += [0.008, 0.0, 0.004]
    before, after = (
        simulate.fields(mne.pick_info(e, range(306)), simulate.SOURCE[None], simulate.MOMENT[None])
        for e in (still.info, info)
    )
    for onset in simulate.ONSETS:
        samples[:306, onset : onset + 101] += (after - before) * np.hanning(101)
    paths = saved(still, "a_raw.fif"), saved(mne.io.RawArray(samples, info), "b_raw.fif")
    assert "8.9 mm from its place" in refusal("join", *paths, "-o c_raw.fif")
    run("join", *paths, "--align -o c_raw.fif")
    dipole = api.fit_dipole(api.average("c_raw.fif", ["1,2"]), time=100, **IN_ITS_SPHERE)
    assert np.linalg.norm(dipole.position[0] - simulate.SOURCE) < 0.0015


@pytest.mark.slow
def test_in_a_study_edited_events_go_along_and_each_recording_keeps_its_own(tmp_path):
    with api.Study.create(tmp_path / "study") as study:
        first, second = (
            study.run(api.read, saved(triggered([(1000, 5, 1)], seed=seed), f"{seed}_raw.fif"))
            for seed in (1, 2)
        )
        edited = study.run(api.find_events, first, edit=["shift 20"])
        made = {
            (520,): study.run(api.crop, first, (500, 2500)),
            (255,): study.adjust(first, api.resample, sfreq=250),
            (1020, 4000): study.run(api.join, [first, second]),
        }
        for onsets, item in made.items():
            own = study.run(api.find_events, item)
            assert study.context(item).events == own
            averages = study.result(study.run(api.average, item, reject=False))
            assert tuple(averages[0].epochs.onsets) == onsets
        assert study.context(first).events == edited
        assert study.graph.chain(first) == [first]
        samples = [study.result(item).read() for item in made.values()]
    with api.Study.open(tmp_path / "study") as study:
        for item, expected in zip(made.values(), samples, strict=True):
            np.testing.assert_array_equal(study.result(item).read(), expected)


def test_a_gap_stays_a_gap():
    recording = recording_of(triggered([]))
    recording.source.samples[:2, 1000:1200] = np.nan
    missing = np.isnan(api.resample(replace(recording), 250).read()[0])
    assert np.flatnonzero(missing).tolist() == list(range(250, 300))


@pytest.mark.slow
def test_the_head_position_stays_right_when_the_coils_signals_go():
    info, wave, onsets = moving_head.coil_info(), np.zeros(6000), np.arange(2200, 5800, 300)
    for onset in onsets:
        wave[onset : onset + 101] = np.hanning(101)
    raw = moving_head.moving_raw(info, moving_head.path(info, 6.0, step=0.5), 6.0, wave)
    whole, ones = recording_of(raw), np.ones_like(onsets)
    events = api.Events(onsets, ones, ones, 1000.0, 6000)
    with api.collecting_warnings():
        for made in (
            api.crop(api.filter_recording(whole, lowpass=40), (2000, 5999), events),
            api.resample(api.crop(whole, (2000, 5999), events), 200),
            api.cut_trials(whole, window=(-100, 150), lowpass=40, events=events),
        ):
            dipole = api.fit_dipole(
                api.average(made, window=(-100, 150), lowpass=40), 50, **AS_XFIT
            )
            assert np.linalg.norm(dipole.position[0] - simulate.SOURCE) < 0.002, made
