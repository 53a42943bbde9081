import mne
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from tests.support.oracle import relative_error
from workbench.core.spectral.time_frequency.stft import ShortTimeFourier
from workbench.core.spectral.time_frequency.sums import TrialSums
from workbench.core.spectral.time_frequency.wavelets import Wavelets, centred

FREQUENCIES = np.array([6.0, 11.5, 30.0, 90.0, 240.0])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape) * 1e-13


def with_mne(trials, frequencies, cycles, output, decim=1):
    return mne.time_frequency.tfr_array_morlet(
        centred(trials)[:, None].astype(float),
        500.0,
        frequencies,
        cycles,
        decim=decim,
        output=output,
    )


@pytest.mark.parametrize(("cycles", "decimate"), [(7.0, 1), (np.linspace(2, 12, 5), 7)])
def test_coefficients_equal_mne(cycles, decimate, note_figure):
    trials, wavelets = noise(4, 1201), Wavelets(FREQUENCIES, cycles, 500.0)
    theirs = with_mne(trials, FREQUENCIES, cycles, "complex", decimate)[:, 0]
    ours = np.stack([wavelets.coefficients(trials + 1e-9, k, decimate) for k in range(5)], axis=1)
    note_figure("coefficients", relative_error(ours, theirs))
    assert ours.dtype == np.complex64
    assert relative_error(ours, theirs) < 1e-5


def test_sums_equal_mne_beside_drift_and_strong_mains(note_figure):
    times, frequencies = np.arange(1500) / 500, np.arange(6.0, 100, 3)
    phases = np.random.default_rng(1).uniform(0, 7, (30, 1))
    trials = noise(30, 1500) + noise(30, 1500, seed=2).cumsum(axis=1)
    trials += 1e-11 * np.sin(2 * np.pi * 50 * times + phases)
    power, _, plf = TrialSums(Wavelets(frequencies, 7.0, 500.0), 1500, 1)(centred(trials))
    theirs = with_mne(trials, frequencies, 7.0, "avg_power_itc")[0]
    note_figure("power", np.abs(power / theirs.real - 1).max())
    note_figure("plf", relative_error(plf, theirs.imag))
    assert np.abs(power / theirs.real - 1).max() < 1e-3
    assert relative_error(plf, theirs.imag) < 1e-3


@given(
    st.integers(2, 19),
    st.integers(60, 700),
    st.floats(9, 249),
    st.floats(1, 20),
    st.integers(1, 9),
    st.booleans(),
)
def test_sums_equal_plain_convolution(count, length, frequency, cycles, decimate, fourier):
    kind, size = (ShortTimeFourier, cycles / 9) if fourier else (Wavelets, cycles)
    transform, trials = kind(np.array([frequency]), size, 500.0), centred(noise(count, length))
    values = scipy.signal.convolve(trials.astype(float), transform.kernel(0)[None], "same")
    values = values[:, ::decimate]
    power, evoked, plf = TrialSums(transform, length, decimate)(trials)[:, 0]
    assert relative_error(transform.coefficients(trials, 0, decimate), values) < 1e-4
    assert relative_error(power, (np.abs(values) ** 2).mean(axis=0)) < 1e-3
    assert relative_error(evoked, np.abs(values.mean(axis=0)) ** 2) < 1e-3
    assert relative_error(plf, np.abs((values / np.abs(values)).mean(axis=0))) < 1e-3
    assert 0 <= plf.min() <= plf.max() <= 1


def test_stft_equals_scipy(note_figure):
    trials = centred(noise(5, 800))
    peer = scipy.signal.ShortTimeFFT(
        np.hanning(201), 1, 500.0, fft_mode="onesided2X", mfft=250, scale_to="psd"
    )
    theirs = peer.spectrogram(trials.astype(float), p0=0, p1=800).mean(axis=0)[3:40]
    ours = TrialSums(ShortTimeFourier(peer.f[3:40], 0.4, 500.0), 800, 1)(trials)[0] / 500.0
    note_figure("stft", np.abs(ours / theirs - 1).max())
    assert np.abs(ours / theirs - 1).max() < 1e-3


def test_outside_the_edge_zone_a_sine_has_its_full_power(note_figure):
    wavelets, times = Wavelets(np.array([10.0]), 7.0, 500.0), np.arange(1500) / 500
    power = np.abs(wavelets.coefficients(np.sin(2 * np.pi * 10 * times), 0)) ** 2
    edge = round(wavelets.edges[0] * 500)
    note_figure("edge", np.abs(power[edge:-edge] / power[750] - 1).max())
    assert power[edge:-edge] == pytest.approx(power[750], rel=3e-3)
    assert power[0] < 0.3 * power[750]


def test_flat_and_missing_signals():
    sums = TrialSums(Wavelets(FREQUENCIES, 3.0, 500.0), 300, 1)
    assert not sums(np.zeros((3, 300), np.float32)).any()
    assert np.isnan(sums(np.full((3, 300), np.nan, np.float32))).all()
