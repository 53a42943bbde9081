import csv
from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from tests.support import coupling, imaging, simulate
from tests.support.coupling import FREQUENCY, LAG, LATENCY, LENGTH, WINDOW
from workbench import api
from workbench.cli import main
from workbench.core.spectral.coupling.significance import rayleigh
from workbench.core.statistics import corrections
from workbench.steps.parameters.signals import signals_of
from workbench.steps.parameters.trials import trials_of

USUAL = {"window": WINDOW, "frequencies": (12, 32, 4), "reject": False}


def run(step, data, **options):
    with api.collecting_warnings() as warnings:
        return step(data, **USUAL | options), " ".join(warnings)


def centre(result):
    return np.abs(result.frequencies - FREQUENCY).argmin(), np.abs(result.times - LATENCY).argmin()


def noisy(signals, random, level=0.5):
    return [each + level * random.standard_normal(each.shape) for each in signals]


def simple(kind="coupled", trials=30, codes=None, seed=0):
    random = np.random.default_rng(seed)
    return coupling.electrodes(noisy(coupling.pair(kind, trials, random), random), codes)


def sources_as(way):
    if way == "dipoles":
        return {"dipoles": [coupling.dipoles()]}
    forward = imaging.template_forward(way)
    return {"regions": coupling.regions(forward), "forward": forward}


def test_measures_equal_those_of_mnes_coefficients():
    recording = simple()
    result, _ = run(api.phase_locking, recording, time_step=5)
    trials = trials_of(recording, (), None, WINDOW, reject=False).epochs.read(np.arange(30))[:, :2]
    trials -= trials.mean(axis=2, keepdims=True)
    a, b = mne.time_frequency.tfr_array_morlet(
        trials, coupling.SFREQ, result.frequencies, 7, zero_mean=True, output="complex"
    ).swapaxes(0, 1)
    cross, differences = a * b.conj(), np.angle(a) - np.angle(b)
    first, second = np.triu_indices(30, 1)
    expected = {
        "plv": 1 - scipy.stats.circvar(differences, axis=0),
        "imaginary": cross.imag.sum(0) / np.linalg.norm(a, axis=0) / np.linalg.norm(b, axis=0),
        "wpli": np.abs(cross.imag.sum(0)) / np.abs(cross.imag).sum(0),
        "ppc": np.cos(differences[first] - differences[second]).mean(0),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(result.values[name][0], values, atol=1e-4)
    [stored] = result.differences(0, *centre(result))
    errors = np.angle(np.exp(1j * (stored - differences[:, *centre(result)])))
    assert np.abs(errors).max() <= 2 * np.pi / 256


@pytest.mark.parametrize("way", ["cortex", "volume", "dipoles"])
def test_lagged_partner_is_found_though_the_average_is_empty(way):
    recording = coupling.recording("coupled")
    result, _ = run(api.phase_locking, recording, noise=imaging.covariance(), **sources_as(way))
    pair, row, column = result.peak()
    assert result.pairs[pair].tolist() == [0, 1] and result.frequencies[row] == FREQUENCY
    assert abs(result.times[column] - LATENCY) < 0.08 and result.significant()[0, *centre(result)]
    # A region's sign is a convention, so half a turn is left open.
    lag = result.lags[0, 0, *centre(result)] % (2 * np.pi if way == "dipoles" else np.pi)
    assert lag / (2 * np.pi * FREQUENCY) == pytest.approx(LAG, abs=0.0015)
    assert not result.spread[0] and not result.significant()[1:].any()
    assert not result.significant()[0][:, result.times < -0.1].any()
    assert result.places[0, 0] < 0 < result.places[1, 0] and result.places[2, 1] < -0.5
    average = trials_of(recording, (), None, WINDOW, reject=False)
    sizes = [
        np.abs(
            trials_of(coupling.recording("locked"), (), None, WINDOW, reject=False).data[:306]
        ).max(),
        np.abs(average.data[:306]).max(),
    ]
    assert sizes[1] < 0.3 * sizes[0]


def test_locking_to_the_stimulus_gives_a_high_plv_and_no_pls():
    result, _ = run(
        api.phase_locking,
        coupling.recording("locked"),
        noise=imaging.covariance(),
        **sources_as("cortex"),
    )
    at = (result.pair("right", "left"), *centre(result))
    assert result.values["plv"][at] > 0.75 and result.p["rayleigh"][at] < 1e-6
    assert not result.significant()[at[0]].any()


def test_dipole_signals_are_the_moments():
    trials = trials_of(coupling.recording("coupled"), (), None, WINDOW, reject=False)
    signals = signals_of([trials], dipoles=[coupling.dipoles()], noise=imaging.covariance())
    truth = 30e-9 * coupling.pair("coupled", 50, np.random.default_rng(5))[0][:, 10:271]
    found = signals.read(trials)[:, 0]
    assert (found * truth).sum() / (truth**2).sum() == pytest.approx(1, abs=0.03)


def test_region_signals_are_the_region_waveforms():
    trials = trials_of(coupling.recording("locked"), (), None, WINDOW, reject=False)
    forward, regions = imaging.template_forward(), coupling.regions()
    with api.collecting_warnings():
        signals = signals_of([trials], regions=regions, forward=forward, noise="fixed")
        found = signals.read(trials).mean(axis=0)
        estimate = api.image(api.Averages((trials,)), forward, None, "mne", "fixed", loose=0.2)
        expected = api.region_waveforms(estimate, regions, "aligned").values
    expected -= expected.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(found * 1e9, expected, atol=1e-4 * np.abs(expected).max())


def test_a_seed_reaches_every_sensor_and_field_spread_is_named():
    recording, gain = coupling.recording("coupled"), imaging.template_forward().normal_gain()
    grads = recording.sensors.of_kind("grad")
    left, right = (
        recording.sensors.names[grads[np.abs(gain[row, grads]).argmax()]]
        for row in coupling.sources()[:2]
    )
    options = {"channels": ["grad"], "seed": left.lower(), "shuffles": 39}
    result, warnings = run(api.phase_locking, recording, **options)
    assert result.seed == left and len(result.pairs) == 203 and "Field spread" in warnings
    far = result.pair(left, right)
    assert result.significant()[far, *centre(result)] and not result.spread[far]
    assert (
        result.places[result.names.index(left), 0] < 0 < result.places[result.names.index(right), 0]
    )
    for measure in ("imaginary", "wpli"):
        immune, warnings = run(api.phase_locking, recording, measure=measure, **options)
        assert immune.significant()[far, *centre(result)] and "Field spread" not in warnings


def test_one_source_in_two_channels_is_field_spread():
    random = np.random.default_rng(0)
    source = coupling.pair("coupled", 40, random)[0]
    recording = coupling.electrodes(noisy([source, -source], random))
    result, warnings = run(api.phase_locking, recording)
    assert result.spread.tolist() == [True] and "locking of A ↔ B" in warnings
    for measure in ("imaginary", "wpli"):
        assert not run(api.phase_locking, recording, measure=measure)[0].significant().any()


def test_many_sensors_get_the_strongest_response_as_seed():
    recording = coupling.recording("locked")
    result, _ = run(api.phase_locking, recording, frequencies=(20, 20, 1), shuffles=19)
    gain = imaging.template_forward().normal_gain()[coupling.sources()[:2]]
    grads = recording.sensors.of_kind("grad")
    best = grads[np.linalg.norm(gain[:, grads], axis=0).argmax()]
    assert result.seed == recording.sensors.names[best] and len(result.pairs) == 305


def test_contrast_finds_the_condition_with_the_coupling():
    random = np.random.default_rng(0)
    tight, loose = (coupling.pair("coupled", n, random, j) for n, j in [(70, 0.2), (40, 9)])
    recording = coupling.electrodes(noisy(np.hstack([tight, loose]), random), [1] * 70 + [2] * 40)
    result, warnings = run(api.phase_locking_contrast, recording, event=["1"], versus=["2"])
    assert "differ (70 and 40)" in warnings and "equalise" in warnings
    assert list(result.values) == ["ppc"] and result.values["ppc"][0, *centre(result)] > 0.7
    assert (
        result.significant()[0, *centre(result)]
        and not result.significant()[..., result.times < 0].any()
    )
    averages = api.average(recording, ["on=1", "off=2"], (-100, 100), reject=False)
    for measure in ("plv", "imaginary", "wpli"):
        options = {"condition": "off", "versus": ["on"], "equalise": True, "measure": measure}
        result, warnings = run(api.phase_locking_contrast, averages, **options)
        assert result.trials == (40, 40) and "differ" not in warnings
        assert result.values[measure][0, *centre(result)] < -0.5
        assert result.significant()[0, *centre(result)]


def test_unequal_counts_bias_plv_but_not_the_contrast():
    noise = np.random.default_rng(0).standard_normal((8, 120, LENGTH))
    recording = coupling.electrodes(noise, [1] * 20 + [2] * 100)
    few, many = (run(api.phase_locking, recording, event=[code], shuffles=19)[0] for code in "12")
    result, _ = run(api.phase_locking_contrast, recording, event=["1"], versus=["2"], shuffles=19)
    assert (few.values["plv"] - many.values["plv"]).mean() > 0.1
    assert abs(result.values["ppc"].mean()) < 0.005


NULLS = {
    "plv": {},
    "imaginary": {"measure": "imaginary"},
    "wpli": {"measure": "wpli"},
    "seed": {"seed": "A"},
    "contrast": {"event": ["1"], "versus": ["2"]},
}


def null_result(name, number, **options):
    """Three signals that are locked to the stimulus alone; in a contrast, two are coupled."""
    random, contrast = np.random.default_rng(number), name == "contrast"
    # Tighter locking would hold wPLI at 1 in every shuffle, which has a test of its own.
    jitter = 1.0 if name == "wpli" else 0.4
    first = coupling.pair("coupled" if contrast else "locked", 40, random, jitter)
    signals = noisy([*first, coupling.pair("locked", 40, random)[0]], random)
    recording = coupling.electrodes(signals, 1 + (np.arange(40) >= 12) * contrast)
    step = api.phase_locking_contrast if contrast else api.phase_locking
    usual = {"shuffles": 39, "random_seed": number, "frequencies": (20, 30, 10)}
    return run(step, recording, **usual | NULLS[name] | options)[0]


@pytest.mark.slow
@pytest.mark.parametrize("runs", [60, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", NULLS)
def test_false_positives_are_at_the_nominal_rate(name, runs):
    anywhere = sum(null_result(name, k).significant().any() for k in range(runs))
    plain = (null_result(name, k, correction="none") for k in range(runs))
    at_one = sum(each.significant()[0, *centre(each)] for each in plain)
    low, high = scipy.stats.binom.interval(0.99, runs, 0.05)
    assert low <= anywhere <= high and low <= at_one <= high


def test_wpli_at_its_ceiling_is_not_significant():
    random = np.random.default_rng(0)
    recording = coupling.electrodes(noisy(coupling.pair("locked", 40, random, 0.1), random, 0.1))
    result, _ = run(api.phase_locking, recording, measure="wpli", correction="none")
    at = (0, *centre(result))
    assert result.values["wpli"][at] == 1 and result.p["pls"][at] == 1


@pytest.mark.parametrize("trials", [5, 20, 100])
def test_rayleigh_is_at_the_nominal_rate(trials):
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (20_000, trials))
    found = (rayleigh(np.abs(np.exp(1j * phases).mean(axis=1)), trials) <= 0.05).sum()
    low, high = scipy.stats.binom.interval(0.99, 20_000, 0.05)
    assert low <= found <= high
    assert rayleigh(0.02, 10_000) == pytest.approx(np.exp(-4), rel=1e-3)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_fdr_equals_scipys_and_passes_over_nan(p):
    found = corrections.false_discovery(np.array([np.nan, *p]))
    np.testing.assert_allclose(
        found, [np.nan, *scipy.stats.false_discovery_control(p)], atol=1e-300
    )


def test_fdr_finds_more_than_family_wise():
    found = [
        run(api.phase_locking, simple(), correction=each, shuffles=999)[0].significant().sum()
        for each in ("family-wise", "fdr", "none")
    ]
    assert 0 < found[0] < found[1] < found[2]


@given(st.integers(-18, 3), st.integers(0, 99))
def test_units_do_not_matter_and_swapping_turns_the_lag(exponent, seed):
    random = np.random.default_rng(seed)
    a, b = noisy(coupling.pair("coupled", 8, random), random)
    one, other = (
        run(api.phase_locking, coupling.electrodes(each), shuffles=19)[0]
        for each in ([a, b], [b * 10.0**exponent, a])
    )
    for name, sign in [("plv", 1), ("wpli", 1), ("imaginary", -1)]:
        np.testing.assert_allclose(one.values[name], sign * other.values[name], atol=1e-3)


def test_the_random_seed_repeats():
    p = [run(api.phase_locking, simple(), random_seed=k)[0].p["pls"] for k in (1, 1, 2)]
    assert np.array_equal(p[0], p[1], equal_nan=True) and not np.array_equal(
        p[0], p[2], equal_nan=True
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": (2, 20, 2)}, "longer than the trial"),
        ({"frequencies": (20, 120, 20)}, "Nyquist"),
        ({"event": ["2"]}, "has 3 trials; phase locking needs at least 5"),
        ({"channels": ["A"]}, "at least two sensors"),
        ({"seed": "Z"}, "Unknown channel 'Z'"),
        ({"alpha": 0.001}, "Use at least 999"),
        ({"time_step": 5000}, "longer than the window"),
        ({"versus": []}, "needs two conditions"),
        ({"versus": ["1"]}, "share 17 trials"),
        ({"versus": ["3"], "measure": "wpli"}, "Set equalise"),
    ],
)
def test_refusals(options, message):
    step = api.phase_locking_contrast if "versus" in options else api.phase_locking
    with pytest.raises(api.InputError, match=message):
        run(step, simple(codes=[1] * 17 + [2] * 3 + [3] * 10), **{"event": ["1"]} | options)


def test_few_trials_and_flat_signals_are_named():
    signals = [*np.random.default_rng(0).standard_normal((2, 10, LENGTH)), np.zeros((10, LENGTH))]
    result, warnings = run(api.phase_locking, coupling.electrodes(signals))
    assert "chance alone gives a PLV of 0.28" in warnings and "without a phase: C" in warnings
    assert not result.values["plv"][1:].any() and not result.significant()[1:].any()


def test_signals_are_refused_without_what_they_need():
    recording = coupling.recording("coupled")
    with pytest.raises(api.InputError, match="Give forward"):
        run(api.phase_locking, recording, regions=coupling.regions())
    with pytest.raises(api.InputError, match="not both"):
        run(api.phase_locking, recording, **sources_as("cortex"), **sources_as("dipoles"))
    marked = replace(recording, sensors=recording.sensors.with_bads(["MEG0113"]))
    with pytest.raises(api.InputError, match="marked bad"):
        run(api.phase_locking, marked, seed="MEG0113")


def test_the_command_works_on_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulate.saved(coupling.raw("coupled"), "x_raw.fif")
    api.write(coupling.dipoles(), "x.dip")
    api.write(imaging.template_forward(), "x-fwd.fif")
    for name, each in zip("lr", coupling.regions(), strict=False):
        api.write(each, f"{name}.csv")
    line = "phase-locking x_raw.fif --window -500 800 --frequencies 16 24 4 --no-reject "
    assert main(f"{line} --dipoles x.dip -o x.npz".split()) == 0
    assert "Dipole 1" in capsys.readouterr().out
    arrays = np.load("x.npz")
    assert arrays["plv"].shape == arrays["p_pls"].shape == (3, 3, len(arrays["times"]))
    assert arrays["significant"][0].any() and arrays["times"][0] == -0.5
    assert main(f"{line} --regions l.csv r.csv --forward x-fwd.fif -o x.csv".split()) == 0
    with open("x.csv", encoding="utf-8") as file:
        best = max(csv.DictReader(file), key=lambda row: float(row["plv"]))
    assert (best["first"], best["second"], best["significant"]) == ("left", "right", "1")
    assert abs(float(best["time_ms"]) - 250) < 80


def test_a_study_keeps_results_and_a_contrast_exports(simulated_raw, tmp_path):
    options = {"window": (-100, 200), "frequencies": (30, 40, 10), "cycles": 3}
    options |= {"channels": ["MEG011*"], "event": ["1"]}
    with api.Study.create(tmp_path / "a.study") as study:
        raw = study.run(api.read, simulated_raw)
        items = [
            study.run(api.phase_locking, raw, **options),
            study.run(api.phase_locking_contrast, raw, versus=["2"], **options),
        ]
        before = [study.result(each) for each in items]
    with api.Study.open(tmp_path / "a.study") as study:
        for item, old in zip(items, before, strict=True):
            new = study.result(item)
            assert api.info(new) == api.info(old) and np.array_equal(new.phases, old.phases)
            np.testing.assert_array_equal(new.p[new.test], old.p[old.test])
    for ending in ("npz", "csv"):
        api.write(new, tmp_path / f"x.{ending}")
    assert np.load(tmp_path / "x.npz")["lag"].shape == (2, *new.values["ppc"].shape)
    table = np.genfromtxt(tmp_path / "x.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["ppc"], new.values["ppc"].ravel(), atol=1e-8)
    np.testing.assert_allclose(table["lag_b_deg"], np.degrees(new.lags[1]).ravel(), atol=1e-4)
