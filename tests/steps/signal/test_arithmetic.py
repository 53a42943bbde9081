from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import oracle, simulate
from workbench import api
from workbench.core.signal.averaging.field_strength import gradiometer_pairs, pair_amplitude

COMPANIONS = ["odd", "even", "plus-minus", "standard-error", "median"]


@pytest.fixture(scope="module")
def measured(data):
    path = data / "vectorview/test-ave.fif.gz"
    return api.read(path), mne.read_evokeds(path, verbose="error")


def close(ours, theirs, tolerance):
    """Equal on each channel, to a share of its size."""
    size = np.abs(theirs).max(axis=1, keepdims=True) + 1e-30
    np.testing.assert_allclose(ours / size, theirs / size, rtol=0, atol=tolerance)


def test_filtered_measured_averages_and_their_companions_equal_mnes(data):
    """Both compute in double precision, so only rounding is allowed."""
    path = data / "vectorview/test_elekta_3ch_raw.fif"
    raw = mne.io.read_raw(path, preload=True, verbose="error").filter(1, 40, verbose="error")
    events = mne.find_events(raw, "STI101", verbose="error")
    epochs = mne.Epochs(raw, events, 1, -0.1, 0.3, picks="meg", preload=True, verbose="error")
    with api.collecting_warnings():
        ours = api.average(path, "A=1", (-100, 300), None, 1, 40, reject=False, also=COMPANIONS)
    odd, even, count = epochs[::2].average(), epochs[1::2].average(), len(epochs)
    expected = {
        "A": epochs.average(),
        "A (odd)": odd,
        "A (even)": even,
        "A (plus-minus)": mne.combine_evoked([odd, even], [0.5, -0.5]),
    }
    for name, theirs in expected.items():
        close(ours.condition(name).data[:3], theirs.data, 1e-9)
        assert ours.condition(name).trials == pytest.approx(theirs.nave)
    close(ours.condition("A (median)").data[:3], epochs.average(method="median").data, 1e-9)
    unbiased = epochs.standard_error().data * np.sqrt(count / (count - 1))  # mne divides by n.
    close(ours.condition("A (standard-error)").data[:3], unbiased, 1e-9)


def test_halves_of_an_odd_number_of_trials(simulated_raw):
    ours = api.average(simulated_raw, "A=2", (-50, 100), also=["odd", "even"])
    raw = mne.io.read_raw(simulated_raw, verbose="error")
    events = mne.find_events(raw, verbose="error")
    epochs = mne.Epochs(raw, events, 2, -0.05, 0.1, preload=True, verbose="error")
    assert [each.trials for each in ours.conditions] == [9, 5, 4]
    close(ours.conditions[1].data[:306], epochs[::2].average().data, 1e-9)
    close(ours.conditions[2].data[:306], epochs[1::2].average().data, 1e-9)


@pytest.mark.parametrize("weights", [(), (1, -1, 1, -1), (0.5, 0.25, 0, -2)])
def test_weighted_sums_equal_mnes(measured, weights):
    ours = api.combine(measured[0], weights=weights).condition()
    theirs = mne.combine_evoked(measured[1], list(weights) or "nave")
    close(ours.data, theirs.data, 1e-5)  # The file's projections are in single precision.
    assert max(ours.trials, 1) == pytest.approx(theirs.nave)  # mne never goes below 1.


@pytest.mark.parametrize(("weights", "cause"), [((1, -1), "4 weights"), ((0,) * 4, "zero")])
def test_wrong_weights_are_refused(measured, weights, cause):
    with pytest.raises(api.InputError, match=cause):
        api.combine(measured[0], weights=weights)


def runs(shift):
    first, second = simulate.evoked_raw(), simulate.evoked_raw()
    second.reorder_channels(second.ch_names[::-1])
    second.info["dev_head_t"]["trans"][0, 3] += shift
    second.info["bads"] = [first.ch_names[9]]
    return [
        api.average(simulate.recording_of(raw), rule, (-50, 100))
        for raw, rule in [(first, "A=1"), (second, "A=2")]
    ]


def test_merged_runs_equal_the_average_of_all_their_trials():
    with api.collecting_warnings() as warnings:
        merged = api.merge_runs(runs(0.004), align=False).condition()
    raw = simulate.evoked_raw()
    events = mne.find_events(raw, verbose="error")
    theirs = mne.Epochs(raw, events, None, -0.05, 0.1, verbose="error").average()
    close(merged.data[:306], theirs.data, 1e-9)
    assert (merged.trials, merged.sensors.bads, warnings) == (19, (raw.ch_names[9],), [])


def test_movement_between_runs_that_are_not_aligned_warns():
    with pytest.warns(api.WorkbenchWarning, match=r"moved by up to 8\.0 mm between runs 1 and 2"):
        api.merge_runs(runs(0.008), align=False)


def averages_of(samples, sfreq, start):
    sensors = simulate.recording_of(simulate.plain_raw(samples)).sensors
    return api.Averages((api.Evoked("A", sensors, np.array(samples), sfreq, start, 7),))


@pytest.mark.parametrize("sfreq", [200, 333.3, 1500])
def test_resampling_keeps_slow_waves_and_removes_those_that_would_alias(sfreq):
    nyquist, start = min(sfreq, 600.615) / 2, -601 / 600.615
    frequencies = np.array([0.05, 0.79, 1.02 if sfreq < 600 else 0.5])[:, None] * nyquist

    def waves(times):
        return np.cos(2 * np.pi * frequencies * times + 1)

    old = averages_of(waves(start + np.arange(1300) / 600.615), 600.615, start)
    new = api.resample(old, sfreq).condition()
    inner = np.abs(new.times) < 0.8
    expected = waves(new.times[inner]) * (frequencies < nyquist)
    np.testing.assert_allclose(new.data[:, inner], expected, atol=1e-3)
    assert (new.sfreq, new.trials) == (sfreq, 7)
    assert np.abs(new.times).min() < 1e-12


def test_peaks_are_where_they_were_planted():
    times = np.arange(-100, 400) / 1e3
    bumps = [np.exp(-(((times - at) / 0.01) ** 2)) for at in (-0.05, 0.1, 0.25)]
    samples = 1e-6 * np.array([[9, 0, 0], [0, 6, -1], [-9, -3, -2], [0, -3, 3]]) @ bumps
    table = api.find_peaks(averages_of(samples, 1000.0, -0.1))
    assert table.column("channel") == ["1", "3"]
    found = [table.column(title) for title in ("time_ms", "amplitude", "field_power")]
    np.testing.assert_allclose(found, [[100, 250], [6, 3], np.sqrt([54 / 4, 14 / 4])])
    assert api.find_peaks(averages_of(samples, 1000.0, -0.1), most=1).column("channel") == ["1"]


def test_pair_amplitudes_join_the_gradiometers_of_one_site(measured):
    sensors = replace(measured[0].sensors, bads=("MEG 2443",))
    pairs = gradiometer_pairs(sensors)
    names = [sensors.names_of(pair) for pair in pairs]
    assert len(names) == 101
    assert all(first[:-1] == second[:-1] for first, second in names)
    theirs = [np.linalg.norm(measured[1][0].get_data(list(pair)), axis=0) for pair in names]
    ours = pair_amplitude(measured[0].conditions[0].data, pairs)
    assert oracle.relative_error(ours, np.array(theirs)) < 1e-9
