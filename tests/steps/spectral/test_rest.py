"""Resting state: the measures against mne-connectivity, and what is left out or refused."""

import csv
from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
import scipy
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs

from tests.support import imaging, simulate
from tests.support.simulate import plain_raw, recording_of
from workbench import api
from workbench.cli import main
from workbench.core.data import ArraySource
from workbench.core.spectral.rest import envelopes
from workbench.core.spectral.rest.segments import RestSegments

pytestmark = [
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
    pytest.mark.usefixtures("quiet_mne"),
]
BAND, RATE = (8, 12), 100.0
MEASURES = ("wpli", "imaginary", "plv", "envelope")
PAIR = "inferiorparietal-lh", "rostralmiddlefrontal-rh"


def _swelling(seed, count, seconds, rate=RATE):
    """Independent analytic signals near 10 Hz that wax and wane."""
    random, hertz = np.random.default_rng(seed), np.fft.fftfreq(round(seconds * rate), 1 / rate)
    white = random.standard_normal((2, count, len(hertz), 2)) @ [1, 1j]
    quick, slow = np.fft.ifft(white * [[abs(hertz - 10) < 2], [abs(hertz) < 0.3]])
    return quick / quick.std() * np.exp(0.5 * slow.real / slow.real.std())


def _mixed(seconds=60, rate=RATE, seed=0, count=5):
    """Electrodes that all see three rhythms, each with a lag of its own; with offsets and drift."""
    random = np.random.default_rng(seed)
    samples = (
        random.standard_normal((count, 3, 2)) @ [1, 1j] @ _swelling(seed, 3, seconds, rate)
    ).real
    samples += random.standard_normal(samples.shape)
    samples += random.normal(0, 100, (count, 1)) * np.linspace(1, 1.5, samples.shape[1])
    return plain_raw(samples * 1e-6, sfreq=rate)


def _by_mne(raw, measure, band=BAND):
    if measure == "envelope":
        analytic = raw.copy().filter(*band).apply_hilbert().get_data()
        found = envelope_correlation([analytic], absolute=False).get_data("dense")[0, ..., 0]
        return found - np.diag(np.diag(found))
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    method = {"imaginary": "imcoh"}.get(measure, measure)
    found = spectral_connectivity_epochs(
        epochs, method=method, mode="fourier", fmin=band[0], fmax=band[1], faverage=True
    )
    lower = np.abs(found.get_data("dense")[..., 0])
    return lower + lower.T


def _error(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("band", [BAND, (4, 30)])
def test_each_measure_is_that_of_mne_connectivity(measure, band):
    raw = _mixed(120)
    found = api.connectivity(recording_of(raw), measure=measure, band=band, reject=False)
    assert _error(found.values, _by_mne(raw, measure, band)) < 1e-3
    assert (found.kind, found.names, found.segments) == ("sensors", tuple(raw.ch_names), 60)


def test_mixing_in_single_precision_bears_huge_offsets_and_loses_only_a_gaps_segment():
    random = np.random.default_rng(0)
    samples = 1e-13 * (random.standard_normal((30, 3000)) + random.normal(0, 1e6, (30, 1)))
    samples[4, 0] = np.nan
    mixing, begins = random.normal(0, 1e13, (5, 30)), np.arange(0, 3000, 200)
    segments = RestSegments(recording_of(plain_raw(samples, sfreq=RATE)), begins, 200)
    found = np.hstack([each for _, each in segments.clean(np.arange(30), mixing)])
    expected = mixing @ samples[:, 200:]
    assert np.abs(found - expected).max() < 1e-5 * expected.std(axis=1).min()


def test_envelopes_at_a_high_rate_are_those_of_all_the_samples():
    raw = _mixed(120, 600.615)
    raw.crop(0, (60 * 1201 - 1) / 600.615)
    found = api.connectivity(recording_of(raw), measure="envelope", band=BAND, reject=False)
    assert _error(found.values, _by_mne(raw, "envelope")) < 1e-3


@pytest.mark.parametrize("rate", [RATE, 333.0])
def test_envelopes_do_not_depend_on_the_pieces(monkeypatch, rate):
    recording = recording_of(_mixed(40, rate))
    whole = api.connectivity(recording, measure="envelope", reject=False)
    monkeypatch.setattr(envelopes, "_VALUES_AT_ONCE", 1)
    cut = api.connectivity(recording, measure="envelope", reject=False)
    np.testing.assert_allclose(cut.values, whole.values, atol=1e-4)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("fault", ["burst", "marked", "missing", "zeros"])
def test_what_spoils_a_segment_does_not_reach_the_result(measure, fault):
    samples = np.random.default_rng(1).standard_normal((10, 4000)) * 1e-5
    mark = [api.Annotation(10, 2, "BAD_talk")]
    expected = replace(recording_of(plain_raw(samples, sfreq=RATE)), annotations=tuple(mark))
    burst = np.cos(0.63 * np.arange(200) + np.arange(10)[:, None])
    samples[:, 1000:1200] = {"burst": burst, "marked": burst * 1e-5, "missing": np.nan, "zeros": 0}[
        fault
    ]
    spoilt = replace(
        expected, source=ArraySource(samples), annotations=tuple(mark * (fault == "marked"))
    )
    found, clean = (api.connectivity(each, measure=measure) for each in (spoilt, expected))
    assert found.segments == 19
    np.testing.assert_allclose(found.values, clean.values, atol=1e-6)


@pytest.mark.parametrize("measure", ["wpli", "imaginary", "envelope"])
def test_one_signal_in_two_channels_is_no_coupling(measure):
    samples = np.outer([1, -0.3, 0], _swelling(0, 1, 30).real) * 1e-6
    found = api.connectivity(
        recording_of(plain_raw(samples, sfreq=RATE)), measure=measure, reject=False
    )
    assert not found.values.any()


def test_plv_counts_leakage_and_says_so():
    samples = np.outer([1, -0.3], _swelling(0, 1, 30).real) * 1e-6
    with api.collecting_warnings() as told:
        found = api.connectivity(
            recording_of(plain_raw(samples, sfreq=RATE)), measure="plv", reject=False
        )
    assert found.between(0, 1) == pytest.approx(1)
    assert "PLV counts leakage" in told[0]
    assert api.connectivity(recording_of(_mixed(30))).resists_leakage


@pytest.mark.parametrize("measure", MEASURES)
def test_the_mains_couple_nothing(measure):
    samples = np.random.default_rng(2).standard_normal((4, 12_000))
    swell = 3 + np.sin(np.arange(12_000) / 300)
    samples += swell * np.cos(2 * np.pi * 50 * np.arange(12_000) / 200 + np.arange(4)[:, None])
    plain = recording_of(plain_raw(samples * 1e-6, sfreq=200))
    known = replace(plain, sensors=replace(plain.sensors, mains=50.0))
    fooled, found = (
        api.connectivity(each, measure=measure, band=(45, 55)) for each in (plain, known)
    )
    assert found.values.max() < found.level
    assert fooled.values.max() > found.level


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
def test_unrelated_signals_stay_under_the_level(measure):
    """They are mixed as neighbours' are, unless the measure counts that."""
    passed, means = 0, []
    for seed in range(200):
        random = np.random.default_rng([seed, 1])
        mixing = np.eye(8) + (measure != "plv") * 0.5 * random.standard_normal((8, 8))
        samples = mixing @ _swelling(seed, 8, 120).real + 0.5 * random.standard_normal((8, 12_000))
        recording = recording_of(plain_raw(samples * 1e-6, sfreq=RATE))
        found = api.connectivity(recording, measure=measure, band=BAND, reject=False)
        passed += found.values.max() > found.level
        means.append((found.strengths().mean(), found.chance))
    assert passed <= 16  # The binomial limit at 5%.
    # Orthogonalising leaves some of the leakage of bursts, and `chance` foresees only a part.
    beyond = np.subtract(*np.mean(means, axis=0))
    assert beyond == pytest.approx(0, abs=0.04 if measure == "envelope" else 0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"span": (0, 10_000)}, "Only 10 s of clean data"),
        ({"band": (12, 8)}, "has no width"),
        ({"band": (0, 8)}, "offset and the drift"),
        ({"band": (30, 50)}, "Nyquist"),
        ({"segment": 100}, "too short for a rhythm of 8 Hz"),
        ({"segment": 10_000}, "10 are needed"),
        ({"channels": ["0"]}, "two signals or more"),
        ({"between": "regions"}, "need a forward model"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(api.InputError, match=message):
        api.connectivity(recording_of(_mixed(30)), **options)


def test_an_analysis_reaches_behind_a_filter():
    recording = recording_of(_mixed(30))
    found = api.connectivity(api.filter_recording(recording, lowpass=5), reject=False)
    np.testing.assert_allclose(found.values, api.connectivity(recording, reject=False).values)


def test_fixed_segments_avoid_bad_spans_and_serve_as_trials():
    plain = recording_of(raw := _mixed(40))
    np.testing.assert_array_equal(
        api.fixed_segments(plain, 2000, 25).samples,
        mne.make_fixed_length_events(raw, duration=2, overlap=0.5)[:, 0],
    )
    marked = replace(plain, annotations=(api.Annotation(5, 1.5, "BAD"),))
    events = api.fixed_segments(marked)
    assert events.samples[:4].tolist() == [0, 200, 650, 850]
    trials = api.average(marked, window=(0, 1990), events=events, reject=False)
    np.testing.assert_allclose(api.connectivity(trials).values, api.connectivity(marked).values)
    close = api.fixed_segments(plain, overlap=75)
    assert api.connectivity(plain, window=(0, 1990), events=close, reject=False).segments == 39
    with pytest.raises(api.InputError, match="longest stretch without a bad span has 33500 ms"):
        api.fixed_segments(marked, 35_000)
    with pytest.raises(api.InputError, match=r"Resting data.*fixed-segments"):
        api.average(plain)


def test_stored_trials_of_any_length_are_the_segments(tmp_path):
    epochs = mne.make_fixed_length_epochs(_mixed(40), 1.51, preload=True)
    trials = api.read(simulate.saved(epochs, tmp_path / "a-epo.fif", fmt="double"))
    theirs = spectral_connectivity_epochs(epochs, method="wpli", mode="fourier", fmin=8, fmax=13)
    ours = np.tril(api.connectivity(trials, reject=False).values)
    np.testing.assert_allclose(ours, theirs.get_data("dense").mean(axis=2), atol=1e-9)
    assert api.spectrum(trials, reject=False).segments == len(epochs)


@cache
def _at_rest():
    """30 s in which the parcels of `PAIR` share a rhythm at a lag, in the brain's noise."""
    forward = imaging.template_forward("cortex", 20)
    waves = _swelling(3, 1, 30)
    rows = [api.region(forward, [name]).items[0].rows for name in PAIR]
    places = [forward.positions[each] - forward.positions[each].mean(axis=0) for each in rows]
    middles = [
        each[np.linalg.norm(xyz, axis=1).argmin()] for each, xyz in zip(rows, places, strict=True)
    ]
    fields = np.transpose([np.linalg.svd(forward.gain[row])[2][0] for row in middles])
    samples = imaging.noise(3000) + 2e-11 * fields @ (waves * [[1], [1j]]).real
    return api.Recording(imaging.helmet()[1], RATE, 3000, ArraySource(samples)), forward


@cache
def _results():
    return api.connectivity(*_at_rest()), api.region_spectra(*_at_rest(), depth=0, loose=1)


def test_coupled_parcels_are_found_and_drawn():
    found = _results()[0]
    assert found.values.shape == (68, 68)
    assert found.strongest(1)[0][:2] == PAIR
    assert found.between(*PAIR) > found.level
    seeded = api.seed_map(found, PAIR[0].upper())
    assert set(seeded.values[found.regions[PAIR[1]].rows]) == {found.between(*PAIR)}


def test_the_room_and_a_broken_channel_couple_no_parcels():
    recording, forward = _at_rest()
    info, samples = imaging.helmet()[0], imaging.noise(3000, 1)
    turning = (_swelling(4, 1, 30) * [[1], [1j], [0]]).real * 5e-13
    samples[2::3] += np.array([each["loc"][9:12] for each in info["chs"][2::3]]) @ turning
    samples[100] *= 30
    with api.collecting_warnings() as told:
        found = api.connectivity(replace(recording, source=ArraySource(samples)), forward)
    assert found.values.max() < found.level
    assert any(info.ch_names[100] in each for each in told)


@pytest.mark.slow
def test_parcels_are_found_after_sss():
    recording, forward = _at_rest()
    found = api.connectivity(api.sss(recording), forward)
    assert found.strongest(1)[0][:2] == PAIR
    assert "306 MEG channels, rank" in found.notes[0] and int(found.notes[0].split()[-1]) <= 80


def test_region_spectra_are_those_of_mnes_sources():
    recording, forward = _at_rest()
    info = simulate.helmet_info(RATE)
    noise = api.Covariance(tuple(info.ch_names), simulate.fixed_deviations(info)[:, 0] ** 2)
    chosen = api.region(forward, PAIR)
    found = api.region_spectra(recording, forward, [chosen], noise=noise, loose=1, reject=False)
    inverse = mne.minimum_norm.make_inverse_operator(
        info, imaging.mne_forward(forward), mne.make_ad_hoc_cov(info), loose=1
    )
    raw = mne.io.RawArray(recording.read(), info)
    currents = mne.minimum_norm.apply_inverse_raw(raw, inverse, 1 / 9, "MNE", pick_ori="vector")
    for region, density in zip(chosen, found.density, strict=True):
        theirs = scipy.signal.welch(currents.data[region.rows], RATE, nperseg=200)[1]
        np.testing.assert_allclose(density, theirs.sum(axis=1).mean(axis=0), rtol=1e-3)


def test_band_power_of_regions():
    spectra = _results()[1]
    shares = spectra.in_band(BAND)
    table = api.band_power(spectra, BAND)
    assert [row[2] for row in table.rows] == shares.tolist()
    assert np.median(shares) < 0.7 * shares[spectra.names.index(PAIR[0])]
    assert 8 <= spectra.peak_frequency((2, 40))[spectra.names.index(PAIR[0])] <= 12
    assert api.band_map(spectra, BAND).values.max() == shares.max()
    falling = replace(spectra, density=np.ones((68, 1)) / (1 + spectra.frequencies))
    assert np.isnan(falling.peak_frequency(BAND)).all()
    with pytest.raises(api.InputError, match="These spectra end at 50 Hz"):
        api.band_map(spectra, (40, 80))


def test_files_are_read_back(tmp_path):
    matrix, spectra = _results()
    for name, result in {"m.npz": matrix, "s.npz": spectra, "m.csv": matrix}.items():
        api.write(result, tmp_path / name)
    again = api.read(tmp_path / "m.npz")
    assert (again.title, again.level, again.notes) == (matrix.title, matrix.level, matrix.notes)
    np.testing.assert_array_equal(api.seed_map(again).values, api.seed_map(matrix).values)
    np.testing.assert_array_equal(
        api.band_map(tmp_path / "s.npz").values, api.band_map(spectra).values
    )
    titles, *rows = csv.reader((tmp_path / "m.csv").read_text(encoding="utf-8").splitlines())
    assert titles == ["wpli 8-13 Hz", *matrix.names] and [row[0] for row in rows] == titles[1:]
    np.testing.assert_allclose(np.array(rows)[:, 1:].astype(float), matrix.values, rtol=1e-5)


@pytest.mark.slow
def test_the_command_needs_only_a_recording_and_a_forward_file(tmp_path):
    paths = [str(tmp_path / name) for name in ("a_raw.fif", "a-fwd.fif", "a.npz", "a.stc")]
    for result, path in zip(_at_rest(), paths, strict=False):
        api.write(result, path)
    options = ["--measure", "imaginary", "--band", "8", "12"]
    assert main(["connectivity", paths[0], "--forward", paths[1], *options, "-o", paths[2]]) == 0
    assert main(["seed-map", paths[2], "--seed", PAIR[0], "-o", paths[3]]) == 0
    with np.load(paths[2]) as file:
        top = np.unravel_index(file["values"].argmax(), (68, 68))
        assert tuple(file["names"][list(top)]) == PAIR
        assert mne.read_source_estimate(paths[3][:-4]).data.max() == pytest.approx(
            file["values"].max()
        )


@pytest.mark.slow
def test_a_study_supplies_its_forward_model_unless_sensors_are_asked_for(tmp_path):
    recording, forward = _at_rest()
    for result, name in (recording, "a_raw.fif"), (forward, "a-fwd.fif"):
        api.write(result, tmp_path / name)
    with api.Study.create(tmp_path / "a.study") as study:
        raw = study.run(api.read, tmp_path / "a_raw.fif")
        assert study.result(study.run(api.connectivity, raw)).kind == "sensors"
        study.run(api.read, tmp_path / "a-fwd.fif")
        assert study.result(study.run(api.connectivity, raw, band=BAND)).kind == "regions"
        assert study.result(study.run(api.connectivity, raw, between="sensors")).kind == "sensors"
