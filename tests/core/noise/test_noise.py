from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import simulate
from workbench import api
from workbench.core.noise.whitening import fixed_noise, whitener
from workbench.io.fif.sensors import sensors_from_info


@pytest.fixture(scope="module")
def measured(data):
    sensors = api.read(data / "vectorview/sample_audvis_raw.fif").sensors
    return sensors, sensors.of_kind("grad", "mag"), api.read(data / "vectorview/test-cov.fif")


def test_whitened_noise_of_an_average_is_white(measured):
    sensors, rows, noise = measured
    white = whitener(sensors, rows, noise, trials=55)
    places = [noise.channels.index(name) for name in sensors.names_of(white.rows)]
    averaged = noise.matrix[np.ix_(places, places)] / 55
    assert white.rank == 305 - 3
    np.testing.assert_allclose(white.matrix @ averaged @ white.matrix.T, np.eye(302), atol=1e-8)


def test_channels_match_without_spaces_and_in_any_order(measured):
    sensors, rows, noise = measured
    names = tuple(name.replace(" ", "") for name in reversed(noise.channels))
    shuffled = replace(noise, channels=names, matrix=noise.matrix[::-1, ::-1])
    expected = whitener(sensors, rows, noise).matrix
    np.testing.assert_array_equal(whitener(sensors, rows, shuffled).matrix, expected)


def test_fixed_noise_ignores_the_number_of_trials():
    info = simulate.helmet_info()
    sensors = sensors_from_info(info)
    white = whitener(sensors, np.arange(306), fixed_noise(sensors), trials=100)
    np.testing.assert_allclose(white.matrix, np.eye(306) / simulate.fixed_deviations(info))


@pytest.mark.parametrize("declared", [True, False])
def test_rank_after_sss_is_mnes(data, declared):
    path = data / "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif"
    raw = mne.io.read_raw(path, verbose="error").pick("meg")
    [expected] = mne.compute_rank(raw, "info", verbose="error").values()
    recording = api.read(path)
    sensors = recording.sensors if declared else replace(recording.sensors, sss=None, sss_rank=None)
    rows = sensors.of_kind("grad", "mag")
    noise = api.Covariance(sensors.names_of(rows), np.cov(recording.read(channels=rows)))
    assert whitener(sensors, rows, noise).rank == expected


def test_channels_without_noise_are_left_out_by_name(measured):
    sensors, rows, _ = measured
    noise = api.Covariance(sensors.names[1:306], np.full(305, 1e-26))
    with pytest.warns(api.WorkbenchWarning, match="lacks MEG 0113"):
        assert whitener(sensors, rows, noise).rows.tolist() == rows[1:].tolist()
    with pytest.raises(api.InputError, match="lacks every channel"):
        whitener(sensors, rows, api.Covariance(("other",), np.ones(1)))
