"""SSS and tSSS of simulated data: what they remove and keep, and how they are read and stored."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import moving_head, simulate, sss
from tests.support.sss import ORIGIN, meg, ratio
from workbench import api
from workbench.core.data import Annotation, ArraySource, Projection

INFO = simulate.helmet_info()
TIMES = np.arange(3000) / 500
RHYTHM, CHEWING = np.sin(2 * np.pi * 11 * TIMES), np.sin(2 * np.pi * 1.5 * TIMES)


@pytest.fixture(scope="module")
def quiet():
    return sss.noise(3000) + sss.brain(INFO) * RHYTHM


@pytest.fixture(scope="module")
def dental(quiet):
    return sss.recording(INFO, quiet + sss.interference(INFO, sss.DENTAL, 1e-10) * CHEWING)


@pytest.fixture(scope="module")
def moving():
    truth = moving_head.path(INFO, 6.0, step=0.5)
    return truth, moving_head.moving_raw(INFO, truth, 6.0, RHYTHM, coils=False)


def strength(recording, waveform):
    return np.linalg.norm(
        sss.share_of(recording.read(), waveform) / simulate.fixed_deviations(INFO)[:, 0]
    )


def test_a_far_source_goes_and_the_brain_stays(quiet, note_figure):
    before = sss.recording(INFO, quiet + sss.interference(INFO, sss.FAR, 1e-9) * CHEWING)
    after = api.sss(before, ORIGIN)
    suppression = strength(before, CHEWING) / strength(after, CHEWING)
    note_figure("far", [suppression, error := sss.dipole_error(after, RHYTHM)])
    assert suppression > 100
    assert error < 2


def test_a_dental_wire_needs_the_temporal_extension(dental, note_figure):
    spatial, temporal = api.sss(dental, ORIGIN), api.sss(dental, ORIGIN, temporal=2000)
    plain, full = (
        strength(dental, CHEWING) / strength(each, CHEWING) for each in (spatial, temporal)
    )
    note_figure("near", [plain, full, error := sss.dipole_error(temporal, RHYTHM)])
    assert plain < 20
    assert full > 1000
    assert error < 2


def test_seamless_windows_leave_no_step_and_are_the_usual_ones_elsewhere():
    drift = sss.brain(INFO) * TIMES
    wire = sss.interference(INFO, sss.DENTAL, 1e-10) * (1 + CHEWING)
    before = sss.recording(INFO, sss.noise(3000) + drift + wire)
    options = {"temporal": 2000, "detect_bads": False, "spare_brain": True}
    plain, faded = (api.sss(before, ORIGIN, seamless=each, **options) for each in (False, True))
    whole, pattern = (
        faded.read(),
        sss.brain(INFO)[:, 0] / simulate.fixed_deviations(INFO)[:, 0] ** 2,
    )
    steps = [np.abs(np.diff(pattern @ each)) for each in (plain.read(), whole)]
    usual = np.delete(steps[0], [999, 1999]).max()
    assert steps[0][[999, 1999]].min() > 3 * usual and steps[1].max() < 1.5 * usual
    assert ratio(whole[:, 1125:1875], plain.read(1125, 1875)) > 1e6
    np.testing.assert_allclose(faded.read(950, 1010), whole[:, 950:1010], rtol=0, atol=1e-20)


def test_large_frequent_spikes_are_spared_while_a_wire_goes():
    spikes = 40 * np.exp(-(((TIMES % 0.37 - 0.2) / 0.012) ** 2) / 2)
    wire = sss.interference(INFO, sss.DENTAL, 1e-10) * CHEWING
    before = sss.recording(INFO, sss.noise(3000) + sss.brain(INFO) * spikes + wire)
    alone = sss.recording(INFO, sss.brain(INFO) * spikes)
    options = {"temporal": 6000, "detect_bads": False}
    usual, spared = (api.sss(before, ORIGIN, spare_brain=each, **options) for each in (False, True))
    assert strength(usual, spikes) < 0.1 * strength(alone, spikes)
    assert strength(spared, spikes) == pytest.approx(strength(alone, spikes), rel=0.02)
    assert strength(spared, CHEWING) < strength(before, CHEWING) / 1000


def test_a_moving_head_is_put_back(moving, note_figure):
    truth, raw = moving
    before = simulate.recording_of(raw)
    late = RHYTHM * (TIMES >= 5.5)
    left = sss.dipole_error(api.sss(before, ORIGIN), late)
    still = api.sss(before, ORIGIN, positions=truth)
    errors = [sss.dipole_error(still, each) for each in (RHYTHM, late)]
    note_figure("movement", [left, *errors])
    assert left > 10
    assert max(errors) < 2
    assert (
        np.linalg.matrix_rank(meg(still) / simulate.fixed_deviations(INFO))
        == still.sensors.sss_rank
    )


@pytest.mark.parametrize("temporal", [None, 2000])
def test_movement_compensation_against_mne(moving, temporal, note_figure):
    truth, raw = moving
    samples = raw.get_data() + sss.interference(INFO, sss.DENTAL, 1e-11) * CHEWING
    raw = mne.io.RawArray(samples, INFO, verbose="error")
    options = {"regularize": None, "mc_interp": "zero", "st_overlap": False, "verbose": "error"}
    options |= {"head_pos": moving_head.mne_positions(truth), "st_duration": temporal and 2}
    theirs = mne.preprocessing.maxwell_filter(raw, (0, 0, 0.04), **options).get_data("meg")
    ours = api.sss(
        simulate.recording_of(raw), ORIGIN, regularize=False, positions=truth, temporal=temporal
    )
    note_figure("movement against mne", agreement := ratio(meg(ours), theirs))
    assert agreement > 100


def test_each_kind_of_destination_moves_the_sensors_with_the_fields(moving):
    truth, raw = moving
    before, last = simulate.recording_of(raw), truth.pose_at(6.0)
    other = replace(before, sensors=replace(before.sensors, device_to_head=last))
    standard = mne.transforms.translation(0, 0, 0.04)
    for destination, matrix in [
        ("standard", standard),
        ("mean", truth.mean_pose().matrix),
        (other, last.matrix),
        (last.inverse(), last.matrix),
    ]:
        after = api.sss(before, ORIGIN, positions=truth, destination=destination)
        np.testing.assert_allclose(after.sensors.device_to_head.matrix, matrix, atol=1e-12)
        assert sss.dipole_error(after, RHYTHM) < 2


def test_bad_and_flat_channels_are_rebuilt(quiet):
    samples = quiet.copy()
    samples[20] *= 1e3
    samples[5], samples[9] = 0.0, np.nan
    names = INFO["ch_names"]
    with pytest.warns(api.WorkbenchWarning, match=f"Flat or empty.*{names[5]}, {names[9]}"):
        after = api.sss(sss.recording(INFO, samples), ORIGIN, bad=[names[20]])
    assert after.sensors.bads == ()
    found, truth = sss.share_of(after.read(), RHYTHM), sss.brain(INFO)[:, 0]
    assert np.abs(found - truth)[[5, 9, 20]].max() < 0.02 * np.abs(truth).max()
    raw = mne.io.RawArray(quiet, INFO, verbose="error")
    raw.info["bads"] = [names[row] for row in (5, 9, 20)]
    theirs = mne.preprocessing.maxwell_filter(raw, (0, 0, 0.04), verbose="error").get_data()
    assert ratio(after.read(channels=[5, 9, 20]), theirs[[5, 9, 20]]) > 1e6


def test_a_noisy_channel_is_found(quiet):
    samples = quiet.copy()
    samples[20] += 50 * sss.noise(3000, seed=1)[20]
    before, name = sss.recording(INFO, samples), INFO["ch_names"][20]
    with pytest.warns(api.WorkbenchWarning, match=f"rebuilt by SSS: {name}\\.$"):
        after = api.sss(before, ORIGIN, detect_bads=True)
    np.testing.assert_array_equal(after.read(), api.sss(before, ORIGIN, bad=[name]).read())


@pytest.fixture(scope="module")
def variants(dental, moving):
    settings = [
        {},
        {"temporal": 1400},
        {"positions": moving[0]},
        {"positions": moving[0], "temporal": 1400},
    ]
    filtered = api.filter_recording(dental, lowpass=40)
    return [(each := api.sss(filtered, ORIGIN, **options), each.read()) for options in settings]


@given(st.integers(0, 3), st.integers(0, 2999), st.integers(1, 1500), st.integers(0, 99))
def test_any_piece_equals_the_whole(variants, which, start, length, seed):
    (after, whole), stop = variants[which], min(start + length, 3000)
    rows = np.random.default_rng(seed).permutation(306)[:7]
    np.testing.assert_allclose(after.read(start, stop, rows), whole[rows, start:stop], atol=1e-20)


def test_threads_share_each_window_and_other_channels_cost_nothing(quiet):
    reads = []

    class Counted(ArraySource):
        def read(self, start, stop, channels):
            reads.append((start, stop, len(channels)))
            return super().read(start, stop, channels)

    samples = np.vstack([quiet, np.arange(3000)])
    before = sss.recording(simulate.helmet_info(STI101="stim"), samples)
    after = api.sss(replace(before, source=Counted(samples)), ORIGIN, temporal=3000)
    reads.clear()
    np.testing.assert_array_equal(after.read(channels=[306])[0], np.arange(3000))
    with ThreadPoolExecutor(4) as pool:
        pieces = list(
            pool.map(lambda at: after.read(at, at + 250, np.arange(306)), range(0, 3000, 250))
        )
    assert sorted(reads) == [(0, 1500, 306), (0, 3000, 1), (1500, 3000, 306)]
    np.testing.assert_allclose(np.hstack(pieces), meg(after), atol=1e-20)


def test_spans_between_skips_are_treated_apart(dental):
    samples = dental.read()
    samples[:, 1100:1300] = samples[:, 2800:2900] = np.nan
    marks = Annotation(2.2, 0.4, "BAD_ACQ_SKIP"), Annotation(5.6, 0.2, "BAD_ACQ_SKIP")
    with pytest.warns(api.WorkbenchWarning, match="too short for tSSS get plain SSS: 1"):
        after = api.sss(
            replace(sss.recording(INFO, samples), annotations=marks), ORIGIN, temporal=1400
        ).read()
    np.testing.assert_array_equal(np.isnan(after), np.isnan(samples))
    for part, window in [(slice(0, 1100), 1400), (slice(1300, 2800), 1400), (slice(2900, 3000), 0)]:
        alone = api.sss(sss.recording(INFO, samples[:, part]), ORIGIN, temporal=window)
        np.testing.assert_allclose(after[:, part], alone.read(), atol=1e-20)


@pytest.mark.filterwarnings("ignore:Found to be bad")
@pytest.mark.parametrize("temporal", [None, 2000])
def test_missing_samples_spoil_their_own_moments_alone(dental, temporal):
    samples = dental.read()
    samples[7, 700:720] = np.nan
    before = sss.recording(INFO, samples)
    assert np.isfinite(api.sss(before, ORIGIN, temporal=temporal).read()).all()
    after = api.sss(before, ORIGIN, temporal=temporal, detect_bads=False).read()
    assert np.flatnonzero(np.isnan(after).any(axis=0)).tolist() == list(range(700, 720))
    whole = api.sss(dental, ORIGIN, temporal=temporal).read()
    assert np.linalg.norm(after[:, 720:] - whole[:, 720:]) < np.linalg.norm(whole[:, 720:]) / 20


def test_projections_are_dropped_or_if_applied_allowed_for(quiet):
    before = sss.recording(INFO, quiet)
    vector = sss.brain(INFO).T * (1 + np.cos(np.arange(306)))
    projection = Projection("a", before.sensors.names, vector / np.linalg.norm(vector))
    pending = replace(before, sensors=replace(before.sensors, projections=(projection,)))
    after = api.sss(pending, ORIGIN)
    assert after.sensors.projections == ()
    np.testing.assert_array_equal(after.read(), api.sss(before, ORIGIN).read())
    applied = replace(
        pending, source=ArraySource(pending.read()), sensors=pending.sensors.after_projection()
    )
    with pytest.warns(api.WorkbenchWarning, match="lack the projections a"):
        restored = api.sss(applied, ORIGIN)
    assert strength(applied, RHYTHM) < 0.8 * strength(before, RHYTHM)
    assert strength(restored, RHYTHM) == pytest.approx(strength(before, RHYTHM), rel=0.03)


def test_a_study_stores_and_reopens_it(moving, tmp_path):
    truth, raw = moving
    path = simulate.saved(raw, tmp_path / "a_raw.fif")
    api.write(truth, tmp_path / "a.pos")
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run(api.read, path)
        item = study.adjust(
            item, api.sss, origin=ORIGIN, temporal=2000, positions=tmp_path / "a.pos"
        )
        expected = study.result(item).read()
        assert item.label.startswith("tSSS 2 s, movement compensated: rank")
    with api.Study.open(tmp_path / "a.study") as study:
        np.testing.assert_allclose(study.result(item).read(), expected, atol=1e-20)
