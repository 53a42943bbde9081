"""Filtering averages, and writing them as a table."""

import csv
from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support.commands import run
from tests.support.oracle import relative_error
from tests.support.simulate import plain_raw, recording_of
from workbench import api

pytestmark = pytest.mark.usefixtures("quiet_mne")


@pytest.fixture
def noisy():
    samples = np.random.default_rng(0).standard_normal((7, 30_000)) * 1e-6
    samples[6] = 0
    samples[6, 1000:29_000:500] = 1
    return recording_of(plain_raw(samples, ["eeg"] * 6 + ["stim"], names=[*"abcdef", "STI101"]))


@pytest.mark.parametrize(("highpass", "lowpass"), [(None, 30), (30, None), (30, 60)])
def test_a_file_is_filtered_as_mne_filters_it(data, tmp_path, highpass, lowpass):
    path, out = data / "vectorview/left_auditory-ave.fif", tmp_path / "a-ave.fif"
    run("filter", path, f"--highpass {highpass or 0} --lowpass {lowpass or 0} -o", out)
    for ours, theirs in zip(mne.read_evokeds(out), mne.read_evokeds(path), strict=True):
        theirs.filter(highpass, lowpass).apply_baseline(theirs.baseline)
        assert relative_error(ours.get_data("meg"), theirs.get_data("meg")) < 1e-3
        band = [[e.info[edge] for edge in ("highpass", "lowpass")] for e in (ours, theirs)]
        np.testing.assert_allclose(*band)


def test_an_average_made_here_is_that_of_the_filtered_recording(noisy):
    wide = api.average(noisy, exclude=[2000], reject=False)
    [ours] = api.filter_recording(wide, 1, 30)
    [expected] = api.average(noisy, highpass=1, lowpass=30, exclude=[2000], reject=False)
    for name in ("data", "standard_error", "plus_minus"):
        np.testing.assert_allclose(getattr(ours, name), getattr(expected, name), atol=1e-18)
    np.testing.assert_allclose(ours.noise.matrix, expected.noise.matrix, atol=1e-24)
    assert (ours.sensors.band, ours.epochs.rejected) == ((1, 30), wide[0].epochs.rejected)
    doubled = api.Averages((replace(wide[0], data=2 * wide[0].data),))
    again, once = (api.filter_recording(e, lowpass=30)[0].data[:6, 40:-40] for e in (doubled, wide))
    assert relative_error(again, 2 * once) < 0.05


@pytest.mark.slow
def test_the_noise_of_a_wider_band_is_not_kept(noisy, tmp_path):
    api.write(api.average(noisy), tmp_path / "a-ave.fif")
    assert api.read(tmp_path / "a-ave.fif")[0].noise
    run("filter", tmp_path / "a-ave.fif", "--lowpass 20 -o", tmp_path / "b-ave.fif")
    [narrow] = api.read(tmp_path / "b-ave.fif")
    assert (narrow.noise, narrow.standard_error) == (None, None)


def test_a_short_average_loses_the_mains_and_is_not_tilted_by_its_last_sample(noisy):
    [model] = api.average(noisy)
    response = np.exp(-(((model.times - 0.1) / 0.03) ** 2)) * np.ones((7, 1))
    alone = replace(model, epochs=None, baseline=None, data=response)
    humming = replace(alone, data=response + np.sin(2 * np.pi * 50 * model.times + 1))
    np.testing.assert_allclose(
        api.filter_recording(humming, notch=[50])[0].data[0], response[0], atol=0.01
    )
    spiked = replace(alone, data=response + (model.times == model.times[-1]))
    with pytest.warns(UserWarning, match="rather filter the recording"):
        ours = api.filter_recording(spiked, highpass=1)[0].data[0]
    expected = mne.filter.filter_data(np.pad(response[0], 2000), 500, 1, None)[2000:-2000]
    np.testing.assert_allclose(ours[:-1], expected[:-1], atol=0.02)


@pytest.mark.slow
def test_averages_as_a_table(data, tmp_path):
    path = data / "vectorview/test-ave.fif.gz"
    first, *others = api.read(path)
    api.write(api.Averages((replace(first, name="=1+1, b"), *others)), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    theirs = mne.read_evokeds(path)
    assert len(rows) == sum(len(each.times) for each in theirs)
    assert (rows[0]["condition"], rows[-1]["condition"]) == ("'=1+1, b", theirs[-1].comment)
    frame = theirs[-1].to_data_frame()
    titles = {
        "MEG 0113": "MEG 0113 (fT/cm)",
        "MEG 0111": "MEG 0111 (fT)",
        "EEG 001": "EEG 001 (µV)",
    }
    for name, title in titles.items():
        np.testing.assert_allclose(
            [float(e[title]) for e in rows[-len(frame) :]], frame[name], 1e-4, 1e-6
        )
    assert float(rows[-1]["time_ms"]) == pytest.approx(1e3 * theirs[-1].times[-1], abs=1e-4)
