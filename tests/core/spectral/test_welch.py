import numpy as np
import pytest
import scipy

from tests.support.simulate import plain_raw, recording_of
from workbench import api
from workbench.core.spectral.spectra.welch import welch


@pytest.mark.parametrize("length", [256, 1001])
def test_measured_spectra_equal_scipys_however_they_are_read(data, length, monkeypatch):
    with api.collecting_warnings():
        recording = api.read(data / "vectorview/test_elekta_3ch_raw.fif")
    monkeypatch.setattr(api.Recording, "block_length", lambda self: 7000)
    rows = np.arange(3)
    theirs = scipy.signal.welch(recording.read(123, 60_000, rows), recording.sfreq, nperseg=length)
    for mine, expected in zip(welch(recording, rows, 123, 60_000, length), theirs, strict=True):
        np.testing.assert_allclose(mine, expected, rtol=1e-9)


def test_white_noise_has_its_density_in_display_units_despite_a_gap():
    samples = np.random.default_rng(0).standard_normal(100_000) * 1e-6 * np.sqrt(250)
    samples[30_000:60_000] = np.nan
    spectra = api.spectrum(recording_of(plain_raw(samples)))
    assert spectra.units == ["µV"]
    assert np.median(spectra.amplitudes()) == pytest.approx(1, abs=0.02)
