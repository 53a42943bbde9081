from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.simulate import ONSETS, evoked_raw, plain_raw, recording_of
from workbench import api


def difference(ours, theirs):
    return np.abs(ours / theirs - 1).max()


@pytest.fixture
def measured(data):
    path = data / "vectorview/141027_cropped_90Hz_raw.fif"
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error").del_proj().pick("meg")
    raw.info["bads"] = []
    return raw.set_annotations(None)


def test_welch_equals_mnes(measured, note_figure):
    ours = api.spectrum(recording_of(measured), reject=False)
    theirs = measured.compute_psd(n_fft=180, n_overlap=90, window="hann", verbose="error")
    np.testing.assert_allclose(ours.frequencies, theirs.freqs)
    note_figure("welch", error := difference(ours.density, theirs.get_data()))
    assert error < 1e-9


@pytest.mark.parametrize("bandwidth", [None, 0.25, 2.0])
def test_multitaper_equals_mnes(measured, bandwidth, note_figure):
    ours = api.spectrum(
        recording_of(measured), method="multitaper", segment=1e6, bandwidth=bandwidth
    )
    theirs = measured.compute_psd(
        "multitaper", bandwidth=bandwidth, normalization="full", verbose="error"
    )
    note_figure("multitaper", error := difference(ours.density, theirs.get_data()))
    assert error < 1e-9


@pytest.mark.parametrize(
    ("method", "options"),
    [("welch", {"n_fft": 101, "window": "hann"}), ("multitaper", {"normalization": "full"})],
)
def test_trials_equal_mnes(method, options, note_figure):
    raw = evoked_raw()
    onsets = ONSETS[::2] + raw.first_samp
    events = np.c_[onsets, 0 * onsets, 0 * onsets + 1]
    epochs = mne.Epochs(raw, events, tmin=0, tmax=0.2, baseline=None, verbose="error")
    theirs = epochs.compute_psd(method, verbose="error", **options).get_data().mean(axis=0)
    recording = recording_of(raw)
    ours = api.spectrum(recording, ["1"], window=(0, 200), channels=["meg"], method=method)
    note_figure("trials", error := difference(ours.density, theirs))
    assert error < 1e-9 and ours.segments == 10
    averages = api.average(recording, window=(0, 200), remove_baseline=False)
    again = api.spectrum(averages, condition="1", channels=["meg"], method=method)
    np.testing.assert_array_equal(again.density, ours.density)


@given(st.floats(15, 200), st.floats(0.1, 100), st.sampled_from(["welch", "multitaper"]))
def test_a_sine_has_half_its_squared_amplitude_in_its_band(hertz, size, method):
    wave = size * 1e-6 * np.sin(2 * np.pi * hertz * np.arange(5000) / 500) + 1e-3
    spectra = api.spectrum(recording_of(plain_raw(wave)), method=method)
    ((name, power, unit, share),) = api.band_power(spectra, (hertz - 10, hertz + 10)).rows
    assert (name, unit) == ("0", "µV²")
    assert power == pytest.approx(size**2 / 2, rel=0.01) and share == pytest.approx(100, abs=1)


def test_spans_marked_bad_are_left_out():
    samples = np.random.default_rng(0).standard_normal(20_000)
    samples[5000:5100] *= 1000
    recording = recording_of(plain_raw(samples))
    marked = replace(recording, annotations=(api.Annotation(10, 0.2, "BAD jump"),))
    assert api.spectrum(marked, reject=False).density.mean() == pytest.approx(1 / 250, rel=0.05)
    assert api.spectrum(recording, reject=False).density.mean() > 1
    with pytest.raises(api.InputError, match="marked bad"):
        api.spectrum(marked, span=(9500, 10_500))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "multitaper", "bandwidth": 0.5}, "bandwidth from 1 to 50 Hz"),
        ({"segment": 5}, "longer segment"),
        ({"span": (0, 4)}, "longer span"),
        ({"event": ["1"], "span": (0, 1000)}, "give window"),
        ({"channels": ["stim"]}, "measured channels"),
    ],
)
def test_refusals(simulated_raw, options, message):
    with pytest.raises(api.InputError, match=message):
        api.spectrum(simulated_raw, **options)


@pytest.mark.parametrize(
    ("band", "message"), [((9, 300), "Nyquist"), ((13, 8), "lower"), ((8.1, 8.2), "0.5 Hz apart")]
)
def test_bands_that_hold_nothing_are_refused(simulated_raw, band, message):
    with pytest.raises(api.InputError, match=message):
        api.band_power(simulated_raw, band)


@pytest.mark.parametrize(
    ("step", "options", "field"),
    [
        ("spectrum", {}, "density"),
        ("coherence", {"reference": "EOG061", "segment": 200}, "coherency"),
        ("cluster-test", {"window": (-50, 50), "permutations": 19}, "labels"),
        ("tfr-cluster-test", {"window": (0, 300), "frequencies": (30, 40, 5)}, "t"),
    ],
)
def test_a_study_keeps_the_results(simulated_raw, tmp_path, step, options, field):
    with api.Study.create(tmp_path / "study") as study:
        item = study.run(step, simulated_raw, channels=["MEG01*2"], **options)
        before = study.result(item)
    with api.Study.open(tmp_path / "study") as study:
        after = study.result(item)
        assert after is not before and item.label == after.title
        np.testing.assert_array_equal(getattr(after, field), getattr(before, field))
        assert api.info(after) == api.info(before)
