"""Spectral imaging against mne, on null data, and in the simulation of Lin and others (2004)."""

import re

import numpy as np
import pytest
from mne.minimum_norm import apply_inverse_epochs
from mne.time_frequency import tfr_array_morlet
from scipy import stats

from tests.support import cortical_rhythms as rhythms
from tests.support import imaging, oracle, simulate
from workbench import api
from workbench.core.spectral.cortex.imaging import rayleigh_level

pytestmark = [
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
    pytest.mark.usefixtures("quiet_mne"),
]

WINDOW = (-400, 600)
TIMES = rhythms.times_of(WINDOW)


@pytest.fixture(scope="module")
def scene():
    forward = imaging.template_forward("cortex", 20)
    phases = np.random.default_rng(0).normal(0, 1, 12)
    row = rhythms.visible_row(forward, (-40, -25, 55))
    trials = rhythms.field_of(forward, row, 20 * rhythms.burst(TIMES, 20, phases, 0.2))
    trials += rhythms.noise(12, len(TIMES))
    trials -= trials.mean(axis=2, keepdims=True)
    return forward, trials, *rhythms.for_mne(forward, trials, WINDOW)


def ours(scene, measure, **options):
    """The values, and which of the trials' samples they are at."""
    options |= {"window": WINDOW, "band": (25, 25), "noise": imaging.covariance(), "decimate": 1}
    recording = rhythms.recording_of(scene[1], WINDOW)
    image = api.spectral_image(
        recording, scene[0], measure=measure, reject=False, loose=0.2, **options
    )
    return image.read(), np.rint((image.times - TIMES[0]) * rhythms.SFREQ).astype(int)


@pytest.mark.parametrize(
    ("measure", "orientation"), [("power", "strongest"), ("power", "normal"), ("plf", "normal")]
)
def test_power_and_plf_equal_mnes(scene, measure, orientation, note_figure):
    values, samples = ours(scene, measure, orientation=orientation)
    power, plf = rhythms.by_mne(*scene[2:], 25, pick_ori={"normal": "normal"}.get(orientation))
    error = oracle.relative_error(values, (plf if measure == "plf" else power)[:, samples])
    note_figure(f"{measure}, {orientation}", error)
    assert error < 1e-3


@pytest.mark.parametrize("measure", ["plv", "imaginary", "wpli"])
def test_seed_measures_equal_those_of_mnes_single_trials(scene, measure, note_figure):
    values, samples = ours(scene, measure, orientation="normal", seed_source=0)
    estimates = apply_inverse_epochs(*scene[2:], 1 / 9, "MNE", pick_ori="normal")
    currents = np.array([each.data for each in estimates])
    waves = tfr_array_morlet(currents, rhythms.SFREQ, [25.0], 7)[:, :, 0][..., samples]
    cross, power = waves[:, 1:] * waves[:, :1].conj(), (np.abs(waves) ** 2).mean(axis=0)
    expected = {
        "plv": np.abs((cross / np.abs(cross)).mean(axis=0)),
        "imaginary": np.abs(cross.imag.mean(axis=0)) / np.sqrt(power[1:] * power[0]),
        "wpli": np.abs(cross.imag.mean(axis=0)) / np.abs(cross.imag).mean(axis=0),
    }
    note_figure(measure, error := oracle.relative_error(values[1:], expected[measure]))
    assert error < 1e-3


@pytest.mark.parametrize("trials", [5, 20, 100])
def test_the_rayleigh_level_is_passed_at_its_rate(trials):
    phases = np.random.default_rng(trials).uniform(0, 2 * np.pi, (10_000, trials))
    passed = (np.abs(np.exp(1j * phases).mean(axis=1)) > rayleigh_level(trials, 0.05)).sum()
    assert stats.binomtest(passed, 10_000, 0.05).pvalue > 0.01


def test_the_default_noise_feigns_no_rise_over_the_baseline():
    forward, window = imaging.template_forward("cortex", 20), (-200, 200)
    trials = rhythms.noise(30, len(rhythms.times_of(window)), 0)
    found = api.spectral_map(
        rhythms.recording_of(trials, window), forward, window=window, band=(40, 40)
    )
    assert "Noise: The whole trials" in found.notes
    assert found.values.mean() == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_null_data_pass_the_plf_levels_at_the_nominal_rate(note_figure):
    """One source and time of each run is an independent test."""
    forward, window, runs = imaging.template_forward("cortex", 20), (-200, 200), 300
    random, one, rates, anywhere, dspm = np.random.default_rng(0), 0, [], 0, []
    for run in range(runs):
        trials = rhythms.noise(30, len(rhythms.times_of(window)), run)
        recording = rhythms.recording_of(trials, window)
        options = {"window": window, "band": (40, 40), "reject": False, "loose": 1}
        image = api.spectral_image(recording, forward, measure="plf", **options)
        alone, corrected = map(float, re.findall(r"above (\d\.\d+)", image.notes[-1]))
        values = image.read()
        one += random.choice(values.ravel()) > alone
        anywhere += values.max() > corrected
        rates.append((values > alone).mean())
        if run < 30:
            dspm.append(api.spectral_map(recording, forward, **options).values.mean())
    note_figure(
        "one, all, anywhere, dspm", [one / runs, np.mean(rates), anywhere / runs, np.mean(dspm)]
    )
    assert stats.binomtest(int(one), runs, 0.05).pvalue > 0.01
    assert stats.ttest_1samp(rates, 0.05).pvalue > 0.01
    assert anywhere <= stats.binom.ppf(0.99, runs, 0.05)
    assert np.mean(dspm) == pytest.approx(1, abs=0.05)


def roc_area(values, active, areas):
    """With rates by cortical area: Lin's eq. 12."""
    above = np.sign(values[active, None] - values[~active]) / 2 + 0.5
    return np.average(above, weights=np.outer(areas[active], areas[~active]))


@pytest.mark.slow
@pytest.mark.parametrize("snr", [0.1, 0.01, 0.001])
def test_lins_comparison(snr, note_figure):
    """40 Hz from 50 to 250 ms in a 10 mm patch at the left Heschl's gyrus; 100 trials in white
    sensor noise; a prior of seven spots of which one is right. `snr` is of single trials' power."""
    forward, (info, _) = imaging.template_forward("cortex", 7), imaging.helmet()
    sources, window = forward.sources, (-200, 400)
    fine, times = api.source_space(sources.anatomy, "cortex", 3), rhythms.times_of(window)
    centre = fine.positions[np.linalg.norm(fine.positions * 1e3 - (-45, -22, 8), axis=1).argmin()]
    patch = np.flatnonzero(np.linalg.norm(fine.positions - centre, axis=1) <= 0.005)
    to_head = forward.head_to_mri.inverse()
    field = (
        simulate.fields(
            info,
            to_head.move(fine.positions[patch], "mri"),
            to_head.rotate(fine.normals[patch], "mri"),
        )
        @ fine.areas[patch]
    )
    deviations = simulate.fixed_deviations(info)
    field *= np.sqrt(2 * snr / np.mean((field / deviations[:, 0]) ** 2))
    signal = np.outer(field, np.sin(2 * np.pi * 40 * times) * (times >= 0.05) * (times <= 0.25))
    active = np.isin(sources.vertices[0], sources.patches[0][fine.vertices[0][patch]])
    active = np.pad(active, (0, len(sources) - len(active)))
    found = {}
    for seed in range(3):
        random = np.random.default_rng(seed)
        trials = signal + deviations * random.standard_normal((100, *signal.shape))
        others = sources.positions[random.choice(len(sources.vertices[0]), 6, replace=False)]
        spots = active | (np.linalg.norm(sources.positions[:, None] - others, axis=2) < 0.005).any(
            1
        )
        priors = {"": None, " with fMRI": api.SourceMap(sources, spots * 1.0, "fMRI")}
        averages = api.average(rhythms.recording_of(trials, window), window=window, reject=False)
        options = {"window": window, "span": (50, 250), "band": (40, 40), "snr": 5, "depth": 1.2}
        for name, prior in priors.items():
            for measure in ("power", "dspm", "plf"):
                values = api.spectral_map(
                    averages, forward, measure=measure, prior=prior, loose=1, **options
                ).values
                found.setdefault(measure + name, []).append(roc_area(values, active, sources.areas))
    areas = {name: np.mean(each) for name, each in found.items()}
    for name, area in areas.items():
        note_figure(f"{name}, SNR {snr}", area)
    assert min(areas["dspm"], areas["plf"]) > areas["power"]
    assert areas["power with fMRI"] > max(areas["dspm"], areas["dspm with fMRI"])
    # The paper has it ahead at every SNR. But single trials' power has a noise floor that no number
    # of trials lowers, whereas a locked phase emerges from it.
    assert (areas["power with fMRI"] > areas["plf with fMRI"]) == (snr > 0.001)
