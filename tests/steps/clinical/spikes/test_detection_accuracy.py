"""At 5 times the background, 90% of the spikes with under 2 false ones a minute."""

import mne
import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support import artefacts, oracle, simulate, systems
from tests.support.spikes import LEFT, READINGS, Focus, shape, simulated_spikes, tally
from workbench import api
from workbench.core.data import ArraySource
from workbench.io.fif.sensors import sensors_from_info

pytestmark = pytest.mark.slow
FOCI = (
    LEFT,
    Focus((0.03, 0.04, 0.085), (1, 0, 0)),
    Focus((0.04, -0.035, 0.06)),
    Focus((-0.035, 0.0, 0.02), (0, 1, 0)),
)
CASES = {
    **{reading: {"reading": reading} for reading in READINGS},
    "no electrodes, 1 kHz": {"electrodes": False, "sfreq": 1000.0},
    "one a second, 150 Hz": {"count": 58, "sfreq": 150.0},
    "1500 sources, noisy sensors": {"sources": 1500, "sensor_noise": 2},
    "longer than what is learnt": {"seconds": 240, "count": 80, "sfreq": 200.0},
}


def patient(**options):
    return simulated_spikes(**{"count": 30, "foci": FOCI, "together": False, "seed": 100} | options)


@pytest.fixture
def check(note_figure):
    def check(recording, peaks):
        hits, false = tally(api.find_spikes(recording).onsets, peaks)
        note_figure("found, spikes, false", [hits, len(peaks), false])
        assert hits >= 0.9 * len(peaks)
        assert false < 2 * recording.duration / 60

    return check


@pytest.mark.parametrize("case", CASES)
def test_simulations(check, case):
    simulated = patient(seed=100 + list(CASES).index(case), **CASES[case])
    check(simulated.recording, simulated.peaks)


def test_after_sss(check):
    simulated = patient(electrodes=False)
    check(api.sss(simulated.recording, origin=(0, 0, 40)), simulated.peaks)


def test_magnetometers_alone(check):
    simulated = patient(reading="magnetometer")
    check(simulate.recording_of(simulated.raw.pick("mag")), simulated.peaks)


def test_a_heart_that_looks_like_a_deep_dipole(check):
    simulated = patient(heart=0, electrodes=False)
    field = simulate.fields(simulate.helmet_info(), np.array([[0, 0.01, 0]]), np.eye(3)[:1])
    beats = np.arange(100, simulated.raw.n_times, 250)
    waves = artefacts.QRS + artefacts.T_WAVE
    simulated.raw._data += 6e-7 * field * artefacts.train(beats, waves, simulated.raw.n_times, 300)
    with pytest.warns(api.WorkbenchWarning, match="72 times a minute, was taken for the heart"):
        check(simulated.recording, simulated.peaks)


def _bump(lags, at, width):
    return np.exp(-(((lags - at) / width) ** 2) / 2)


SHAPES = (
    lambda lags: np.interp(lags, [-0.015, 0, 0.03, 0.06, 0.15, 0.3], [0, 1, -0.4, 0, -0.7, 0]),
    lambda lags: np.interp(lags, [-0.06, 0, 0.12], [0, 1, 0]),
    lambda lags: _bump(lags, 0, 0.005),
    lambda lags: _bump(lags, 0, 0.03),
    lambda lags: _bump(lags, 0, 0.01) - 0.9 * _bump(lags, 0.13, 0.04),
    lambda lags: sum(0.8**k * _bump(lags, 0.06 * k, 0.008) for k in range(3)),
    lambda lags: -lags / 0.0073 * _bump(lags, 0, 0.012),
)


@pytest.mark.parametrize("size", [5, 50])
def test_a_measured_covariance_with_the_heart_and_eyes_of_mne(check, data, size):
    """Other shapes too, from sources in a sphere that is not the one scanned."""
    random, folder = np.random.default_rng(7), data / "vectorview"
    info = mne.io.read_info(folder / "sample_audvis_raw.fif", verbose="error")
    info = mne.pick_info(info, mne.pick_types(info, meg=True, exclude=[]))
    info = mne.Info(**dict(info) | {"projs": [], "bads": [], "sfreq": 400.0})
    measured = mne.read_cov(folder / "test-cov.fif", verbose="error")
    rows = [measured.ch_names.index(name) for name in info.ch_names]
    covariance, times = measured.data[np.ix_(rows, rows)], np.arange(24000) / 400
    spread = np.sqrt(np.diag(covariance))[:, None]
    values, vectors = np.linalg.eigh(covariance / spread / spread.T)
    courses = lfilter([0.19**0.5], [1, -0.9], random.standard_normal((306, len(times))))
    samples = (spread * vectors * np.sqrt(values.clip(0))) @ courses
    places, moments = simulate.random_dipoles(4, 11, 0.045, 0.068)
    lead = oracle.lead_field(info, places, np.array([-0.006, 0.015, 0.05]))
    fields = np.einsum("ni,nic->cn", moments, lead)
    fields *= size / np.abs(fields / spread).max(axis=0)
    peaks = 2 + 2 * np.arange(28) + random.uniform(-0.4, 0.4, 28)
    courses = np.array([SHAPES[k % 7](times - peak) for k, peak in enumerate(peaks)])
    raw = mne.io.RawArray(samples + np.tile(fields, 7) @ courses, info, verbose="error")
    mne.simulation.add_ecg(raw, rng=0, verbose="error")
    mne.simulation.add_eog(raw, rng=0, verbose="error")
    check(simulate.recording_of(raw), peaks)


@pytest.mark.parametrize("system", ["Neuromag-122", "CTF", "4D", "KIT"])
def test_other_helmets(check, data, system):
    random, info = np.random.default_rng(5), systems.read_with_mne(data, system).info
    info["dev_head_t"] = info["dev_head_t"] or simulate.helmet_info()["dev_head_t"]
    rows, times = mne.pick_types(info, meg=True, ref_meg=False, exclude=[]), np.arange(9000) / 300
    fields = simulate.fields(info, *simulate.random_dipoles(200, 4, 0.04, 0.06))
    brain = fields[:, 1:] @ lfilter([1], [1, -0.9], random.standard_normal((199, len(times))))
    brain += 0.2 * brain.std() * random.standard_normal(brain.shape)
    peaks = 1.5 + 2 * np.arange(14)
    wave = sum(shape(times - peak, random) for peak in peaks)
    samples = np.zeros((info["nchan"], len(times)))
    samples[rows] = brain + np.outer(
        fields[:, 0], 5 * wave / np.abs(fields[:, 0] / brain.std(1)).max()
    )
    source = ArraySource(samples)
    check(api.Recording(sensors_from_info(info), 300.0, len(times), source), peaks)
