"""The test between people against mne and scipy, for each kind of result."""

from dataclasses import replace
from functools import partial

import mne
import numpy as np
import pytest
import scipy

from tests.support import estimates, people, simulate
from tests.support.people import compared
from workbench import api
from workbench.core.statistics.linear_model import LinearModel

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")

WELCH = partial(mne.stats.ttest_ind_no_p, equal_var=False)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def same_clusters(labels, masses, t, clusters):
    assert len(clusters) == len(masses) > 3
    for where in clusters:
        [number] = set(labels[where])
        assert masses[number - 1] == pytest.approx(t[where].sum(), rel=1e-4)


@pytest.mark.parametrize("equal", [False, True])
def test_t_clusters_and_p_are_those_of_mne(tmp_path, equal, note_figure):
    values = scipy.ndimage.gaussian_filter1d(noise(24, 1, 150), 1.5)
    values[:10, 0, 40:48] += 0.45
    path = people.table(tmp_path, group=people.groups(10, 14))
    test, _ = compared(people.waveforms(values), path, equal_variances=equal, permutations=1500)
    t = mne.stats.ttest_ind_no_p(values[:10, 0], values[10:, 0], equal_var=equal)
    # mne's null holds the largest signed sum. On the size of t, it is two-sided as ours is.
    _, clusters, p, _ = mne.stats.permutation_cluster_test(
        [values[:10, 0], values[10:, 0]],
        scipy.stats.t.isf(0.025, 22),
        1500,
        tail=1,
        stat_fun=lambda *sets: np.abs(mne.stats.ttest_ind_no_p(*sets, equal_var=equal)),
        rng=0,
        verbose="error",
    )
    note_figure("t_error", np.abs(test.t[0, 0] - t).max())
    np.testing.assert_allclose(test.t[0, 0], t, atol=2e-5)
    same_clusters(test.labels[0, 0], test.masses, t, clusters)
    ours = [test.p_values[test.labels[0, 0][each][0] - 1] for each in clusters]
    np.testing.assert_allclose(ours, p, atol=0.04)
    note_figure("p_error", np.abs(ours - p).max())
    assert test.n_significant == (p <= 0.05).sum() == 1
    np.testing.assert_allclose(
        test.means[:, 0, 0], [e.mean(0)[0] for e in np.split(values, [10])], atol=1e-6
    )
    inside = test.labels[0, 0] == 1
    np.testing.assert_allclose(test.scores[0], values[:, 0, inside].mean(1), atol=1e-6)


def test_regression_and_covariates_are_those_of_scipy_and_mne(tmp_path):
    values, age = noise(16, 3, 20), np.random.default_rng(1).uniform(20, 70, 16).round(1)
    site = np.arange(16) % 3 + 1
    values[:, 1, 5:12] += 0.1 * age[:, None]
    path = people.table(tmp_path, group=people.groups(7, 9), age=age, site=site)
    test, _ = compared(people.waveforms(values), path, column="Age")
    fit = scipy.stats.linregress(age, values[:, 1, 7])
    assert test.effect[1, 0, 7] == pytest.approx(fit.slope, rel=1e-5)
    assert test.t[1, 0, 7] == pytest.approx(fit.slope / fit.stderr, rel=1e-5)
    assert test.table().rows[0][2:4] == ("yes", "rises with age")
    assert test.effect_unit == "nAm per age"

    matrix = np.column_stack([np.ones(16), np.arange(16) < 7, age, site == 2, site == 3])
    epochs = mne.EpochsArray(values, mne.create_info(3, 100.0, "eeg"), verbose="error")
    with mne.use_log_level("error"):
        theirs = mne.stats.linear_regression(epochs, matrix, [*"cgast"])
    for key, options in [
        ("g", {"covariates": ["age", "site"], "equal_variances": True}),
        ("a", {"column": "age", "covariates": ["group", "site"]}),
    ]:
        test, _ = compared(people.waveforms(values), path, **options)
        np.testing.assert_allclose(test.t[:, 0], theirs[key].t_val.data, atol=2e-5)
        np.testing.assert_allclose(test.effect[:, 0], theirs[key].beta.data, atol=1e-6)


def test_a_rearranged_model_is_the_fit_to_rearranged_residuals():
    random, first = np.random.default_rng(2), 1.0 * (np.arange(13) < 5)
    model, values = LinearModel(first, noise(13, 2), True), noise(13, 50, seed=1).astype("f4")
    model.fitted(values)
    order, signs = random.permutation(13), random.choice([-1, 1], 13)
    quick = model.maps([model.rearranged(order, signs)], values)[0]
    moved = (values * signs[:, None])[np.argsort(order)].astype("f4")
    np.testing.assert_allclose(quick, model.fitted(moved)[2], atol=1e-5)


def test_a_matrix_is_corrected_by_its_largest_t_or_by_networks(tmp_path):
    values, path = noise(20, 12, 12), people.table(tmp_path, group=people.groups(8, 12))
    values[:8, 2, 7] -= 4
    test, _ = compared(people.matrices(values), path)
    upper = np.triu_indices(12, 1)
    expected = scipy.stats.ttest_ind(values[:8], values[8:], equal_var=False).statistic
    np.testing.assert_allclose(test.matrix(test.t)[upper], expected[upper], atol=2e-5)
    assert np.argwhere(test.matrix(test.significant)).tolist() == [[2, 7], [7, 2]]
    assert test.verdict == "1 pair has a corrected p ≤ 0.05."
    assert test.title == "Envelope correlation, 8 to 13 Hz: patient − control"
    api.write(test, tmp_path / "t.csv")
    assert "yes,patient < control" in (tmp_path / "t.csv").read_text(encoding="utf-8")
    api.write(test, tmp_path / "t.npz")
    assert np.load(tmp_path / "t.npz")["t"][7, 2] == pytest.approx(expected[2, 7])

    values = noise(20, 12, 12, seed=1)
    values[:8, 0, 1:] += 1.3
    assert not compared(people.matrices(values), path)[0].n_significant > 2
    network, _ = compared(people.matrices(values), path, networks=True)
    assert network.n_significant == 1 and network.matrix(network.significant)[0].sum() > 7


@pytest.mark.slow
def test_sources_have_the_t_of_mne(tmp_path):
    sources = estimates.cortex(0.02)
    values = noise(14, len(sources), 3)
    values[:6] += (
        4 * estimates.blob(sources, estimates.nearest(sources, [-50, -20, 10]), 0.03)[:, None]
    )
    given = [estimates.estimate_of(sources, each, condition="tone") for each in values]
    test, _ = compared(given, people.table(tmp_path, group=people.groups(6, 8)))
    np.testing.assert_allclose(test.activity.t, WELCH(values[:6], values[6:]), atol=1e-4)
    table = api.cluster_table(test)
    assert table["significant"][:2] == ["yes", "no"] and table["peak_mri_x_mm"][0] < -30
    assert test.title == "t of MNE, tone: patient − control"
    assert any("Cluster 1" in each and "patient > control" in each for each in test.notes)
    assert np.array_equal(test.read() != 0, test.activity.labels == 1)


def test_averages_have_the_t_of_mne_over_channels_and_times(tmp_path):
    info, values = simulate.helmet_info(), noise(10, 306, 4) * 1e-13
    field = simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])
    values[:5, :, 2:] += field * 1.5e-12 / np.abs(field[2::3]).max()
    evoked = mne.EvokedArray(values[0], info, 0, "tone", 30, verbose="error")
    first = api.read(simulate.saved(evoked, tmp_path / "a-ave.fif")).condition()
    given = [api.Averages((replace(first, data=each),)) for each in values]
    path = people.table(tmp_path, group=people.groups(5, 5))
    test, _ = compared(given, path, channels=["mag"])
    mags = values[:, mne.pick_types(info, meg="mag")]
    np.testing.assert_allclose(test.t[:, 0], WELCH(mags[:5], mags[5:]), atol=1e-4)
    assert test.unit == "fT" and test.leading()[0].times[0] >= 1 / info["sfreq"]
    assert test.n_significant and len(test.leading()[0].places) > 5


@pytest.mark.slow
def test_a_group_that_sits_lower_with_bad_channels_does_not_differ(tmp_path):
    given = []
    for number, size in enumerate([1.0, 0.9, 1.1, 0.95, 1.05] * 2):
        info = simulate.helmet_info()
        info["dev_head_t"]["trans"][2, 3] += 0.012 * (number < 5)
        data = size * simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None]) * [1, 1]
        data += (
            0.03
            * np.abs(data[::3]).max()
            * noise(306, 2, seed=number)
            * np.tile([[1], [1], [0.05]], (102, 1))
        )
        data[3 * number], info["bads"] = 1e-9, [info.ch_names[3 * number]]
        evoked = mne.EvokedArray(data, info, verbose="error")
        given.append(simulate.saved(evoked, tmp_path / f"{number}-ave.fif"))
    path = people.table(tmp_path, group=people.groups(5, 5))
    assert compared(given, path, align=False)[0].n_significant
    test, _ = compared(given, path)
    assert not test.n_significant and len(test.names) == 204 and np.abs(test.mean).max() < 1000


def test_power_is_compared_in_decibels(tmp_path):
    power, times = np.exp(noise(12, 2, 5, 30)) * 1e-20, np.arange(-10, 20) / 50
    power[:6, 1, 2:4, 15:25] *= 30
    given = [
        api.TimeFrequency.from_arrays(
            "Tone", ["A", "B"], np.arange(5.0, 10), times, {"power": each}, unit=None, trials=40
        ).with_baseline((-0.2, -0.02), "percent")
        for each in power
    ]
    test, _ = compared(given, people.table(tmp_path, group=people.groups(6, 6)), span=(0, 380))
    change = mne.baseline.rescale(power, times, (-0.2, -0.02), "logratio", verbose="error")[
        ..., 10:
    ]
    np.testing.assert_allclose(test.t, WELCH(change[:6], change[6:]), atol=1e-4)
    found = test.leading()[0]
    assert (test.unit, test.n_significant, found.places.tolist()) == ("dB", 1, [1])
    assert found.frequencies[0] <= 7 < 8 <= found.frequencies[1]


def test_spectra_are_relative_and_join_over_touching_regions(tmp_path):
    regions = api.region(estimates.cortex(0.02), ["*"])
    hertz, count = np.arange(0, 30.0), len(regions.items)
    density = np.exp(0.2 * noise(12, count, 30)) * 1e-18
    density[:6] *= 9  # Smaller heads, nearer to the sensors.
    near = [regions.names.index(f"{name}-lh") for name in ("precentral", "postcentral")]
    density[:6, near, 18:22] *= 2.5
    given = [api.RegionSpectra("Spectra", regions, hertz, e, (1, 25), 60) for e in density]
    path = people.table(tmp_path, group=people.groups(6, 6))
    test, _ = compared(given, path)
    rise = next(each for each in test.leading() if each.mass > 0)
    assert rise.p <= 0.05 and set(near) <= set(rise.places) and len(rise.places) < 8
    assert test.frequencies[[0, -1]].tolist() == [1, 25] and test.significant.mean() < 0.05
    assert test.region_map().values[regions["precentral-lh"].rows].min() > 4
    assert compared(given, path, measure="absolute")[0].significant.all()
