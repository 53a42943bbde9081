"""The linear estimates against closed forms and simulations, whose fields are mne's."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from tests.support import imaging, oracle
from workbench import api
from workbench.core.imaging.minimum_norm.operator import Decomposition
from workbench.core.imaging.minimum_norm.regularisation import tuning_curve
from workbench.core.imaging.minimum_norm.significance import corrected_threshold
from workbench.core.imaging.priors.source_covariance import depth_variances, laplacian

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


@pytest.fixture(scope="module")
def forward():
    return imaging.template_forward()


def problem_of(forward):
    return api.imaging_problem(forward.sensors, np.arange(306), forward, imaging.covariance())


def image(samples, forward, trials=1, start=0.0, **options):
    options = {"noise": imaging.covariance(), "method": "dspm", "loose": 0.2} | options
    return api.image(imaging.evoked(samples, trials, start), forward, **options)


def test_sloreta_finds_every_point_source_exactly(forward, note_figure):
    fields, rows = forward.normal_gain().T * 1e-8, np.arange(len(forward.sources))

    def missed(**options):
        return (np.abs(image(fields, forward, **options).read()).argmax(axis=0) != rows).mean()

    assert missed(method="sloreta", loose=0) == 0
    assert missed(method="dspm", loose=0) > 0.3
    note_figure("sources; missed when free", [len(rows), missed(method="sloreta", loose=1)])


@pytest.mark.parametrize("trials", [1, 10, 60])
def test_dspm_of_noise_has_its_null_distribution(forward, trials, note_figure):
    noise = imaging.noise(1000, trials, trials)
    fixed = image(noise, forward, trials, loose=0).read()
    # One source for each sample, so that the values are independent.
    p = scipy.stats.kstest(fixed.diagonal(), "norm").pvalue
    square = (image(noise, forward, trials).read() ** 2).mean()
    note_figure(f"{trials} trials: SD, KS p, loose mean square", [fixed.std(), p, square])
    assert p > 0.01
    assert fixed.std() == pytest.approx(1, abs=0.02)
    assert square == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("kind", "spacing", "loose"), [("volume", 20, 1), ("cortex", 25, 0)])
def test_loreta_minimises_the_misfit_plus_the_laplacian(kind, spacing, loose):
    forward = imaging.template_forward(kind, spacing)
    problem = problem_of(forward)
    lead = problem.lead() if loose else np.einsum("nk,nkr->nr", forward.normals, problem.lead())
    lead = lead.reshape(-1, 306).T
    rough = laplacian(forward.sources).toarray() / np.sqrt(depth_variances(problem, 0.8))
    rough = np.kron(rough, np.eye(3 if loose else 1))
    damping = np.linalg.norm(lead @ np.linalg.inv(rough)) / 306**0.5 / 3
    white = problem.whitener @ imaging.noise(1)
    stacked = np.vstack([lead, damping * rough]), np.vstack([white, np.zeros((len(rough), 1))])
    operator = api.linear_operator(problem, "loreta", loose=loose)
    assert (
        oracle.relative_error(operator.moments(white).ravel(), np.linalg.lstsq(*stacked)[0].ravel())
        < 1e-4
    )


@pytest.mark.slow
def test_loreta_finds_a_noisy_pair_of_sources_at_their_depth(note_figure):
    forward, random = imaging.template_forward("volume", 8), np.random.default_rng(1)
    places, radii = forward.positions, np.linalg.norm(forward.positions - oracle.ORIGIN, axis=1)
    outer = (radii > 0.05) & (places[:, 2] > 0.04)
    pair = [random.choice(np.flatnonzero(outer & (x * places[:, 0] > 0.03)), 100) for x in (-1, 1)]
    fields = np.einsum("snk,snkc->cn", random.normal(0, 4e-8, (2, 100, 3)), forward.gain[pair])
    options = {"method": "loreta", "noise": "fixed", "channels": ["mag"]}
    values = image(fields + imaging.noise(100), forward, **options).read()
    peaks = np.where(places[:, :1] < 0, values, 0).argmax(axis=0)
    error = np.median(np.linalg.norm(places[peaks] - places[pair[0]], axis=1))
    note_figure("LORETA's median error", error)
    assert error < 0.016
    assert abs((radii[peaks] - radii[pair[0]]).mean()) < 0.008


def test_the_laplacian_is_that_of_space_and_keeps_the_hemispheres_apart(forward):
    lattice = imaging.template_forward("volume", 20).sources
    matrix = laplacian(lattice).toarray() - (20 / 10) ** 2 * np.eye(len(lattice))
    inner = (matrix < 0).sum(axis=1) == 6
    assert inner.sum() > 20
    np.testing.assert_allclose((matrix @ (lattice.positions**2).sum(axis=1))[inner], -6 * 0.02**2)
    cortical, left = laplacian(forward.sources).toarray(), len(forward.sources.vertices[0])
    assert not cortical[:left, left:].any()
    assert (cortical < 0).sum(axis=1).mean() == pytest.approx(6, abs=0.3)


@pytest.mark.parametrize("true_snr", [2, 10, 50])
def test_the_data_choose_the_snr_that_made_them(forward, true_snr, note_figure):
    problem, random = problem_of(forward), np.random.default_rng(true_snr)
    fields = forward.normal_gain().T @ random.standard_normal((len(forward.sources), 100))
    samples = fields * true_snr / (problem.whitener @ fields).std() + imaging.noise(100)
    chosen = []
    for criterion in ("cross-validation", "l-curve"):
        estimate = image(samples, forward, regularisation=criterion, loose=0, depth=0)
        chosen.append(estimate.curve.snrs[estimate.curve.chosen])
        same = image(samples, forward, snr=chosen[-1], loose=0, depth=0)
        np.testing.assert_array_equal(estimate.read(), same.read())
    note_figure(f"SNR {true_snr}: cross-validation, L-curve", chosen)
    assert chosen[0] == pytest.approx(true_snr, rel=0.2)
    assert true_snr / 3 < chosen[1] < true_snr * 3


def test_a_curve_without_a_best_point_falls_back_and_says_so(forward):
    decomposition = Decomposition(problem_of(forward))
    with api.collecting_warnings() as warnings:
        curve = tuning_curve(decomposition, decomposition.patterns[:, :5], "cross-validation", 3)
    assert curve.snrs[curve.chosen] == 3
    assert "shows no best SNR" in warnings[0]
    with pytest.raises(api.InputError, match="all zero"):
        image(np.zeros((306, 3)), forward, regularisation="l-curve")


@pytest.mark.slow
def test_a_true_prior_helps(forward, note_figure):
    """Lin's design: a patch, and a prior of seven spots. The area is the Mann-Whitney statistic."""
    sources, fields, random = forward.sources, forward.normal_gain(), np.random.default_rng(1)
    whitener, areas = problem_of(forward).whitener, {}

    def patch(row):
        near = np.linalg.norm(sources.positions - sources.positions[row], axis=1) < 0.012
        return near & (sources.normals @ sources.normals[row] > 0)

    for seed in range(10):
        true, *others = map(patch, random.choice(len(sources), 8, replace=False))
        field = fields[true].sum(axis=0)[:, None]
        samples = field / (whitener @ field).std() * 0.5 + imaging.noise(1, seed)
        priors = {"true": [true], "partly wrong": [true, *others[1:]], "missed": others, "no": []}
        for name, spots in priors.items():
            prior = api.SourceMap(sources, np.any(spots, axis=0) * 1.0, name) if spots else None
            values = image(samples, forward, method="mne", prior=prior).read()[:, 0]
            areas.setdefault(name, []).append((values[true, None] > values[~true]).mean())
    area = {name: np.mean(each) for name, each in areas.items()}
    note_figure("ROC areas", area)
    assert area["true"] >= area["partly wrong"] > area["no"] >= area["missed"]
    assert 1 - area["true"] < (1 - area["no"]) / 2


@pytest.fixture(scope="module")
def estimate(forward):
    return image(imaging.noise(40), forward)


@given(st.integers(0, 39), st.integers(1, 40), st.lists(st.integers(0, 900), max_size=5))
def test_any_part_equals_the_whole(estimate, start, length, rows):
    stop, rows = min(start + length, 40), np.array(rows, int)
    part = estimate.read(start, stop, rows)
    np.testing.assert_allclose(part, estimate.read()[rows, start:stop], atol=1e-5)
    lengths = np.linalg.norm(estimate.activity.vectors(start, stop, rows), axis=1)
    np.testing.assert_allclose(lengths, part, rtol=1e-5)


def test_complex_data_pass_through_the_operator(estimate):
    operator, (real, imaginary) = (
        estimate.activity.operator,
        np.random.default_rng(0).random((2, 306, 4)),
    )
    expected = operator.moments(real) + 1j * operator.moments(imaginary)
    assert oracle.relative_error(operator.moments(real + 1j * imaginary), expected) < 1e-5


def test_a_source_that_no_sensor_sees_is_zero(forward):
    gain = forward.gain.copy()
    gain[5] = 0
    values = image(imaging.noise(2), replace(forward, gain=gain)).read()
    assert not values[5].any()
    assert np.isfinite(values).all()


@pytest.mark.parametrize(("method", "loose"), [("dspm", 0), ("dspm", 0.2), ("mne", 1)])
def test_noise_passes_the_corrected_threshold_as_often_as_p_says(
    forward, method, loose, note_figure
):
    estimate = image(imaging.noise(10_000, 5), forward, method=method, loose=loose)
    maxima = np.concatenate([np.abs(part).max(axis=0) for _, part in estimate.blocks()])
    rates = [
        (
            maxima.reshape(-1, n).max(axis=1)
            > corrected_threshold(estimate, 0.05, (0, (n - 1) / 500))
        ).mean()
        for n in (1, 10)
    ]
    note_figure(f"{method}, loose {loose}: false alarms in 1 and 10 samples", rates)
    assert rates[0] == pytest.approx(0.05, abs=0.015)
    assert rates[1] == pytest.approx(0.05, abs=0.025)


def test_the_far_tail_of_one_source_is_the_normal_one(forward):
    kept = np.arange(len(forward.sources)) == 100
    one = replace(forward, sources=forward.sources.pick(kept), gain=forward.gain[kept])
    estimate = image(imaging.noise(1), one, loose=0)
    for p in (0.05, 1e-4, 1e-9):
        assert corrected_threshold(estimate, p) == pytest.approx(
            scipy.stats.norm.isf(p / 2), rel=0.03
        )


@pytest.mark.slow
@pytest.mark.parametrize("samples", [0, 1000, 3000])
def test_the_threshold_holds_over_a_whole_response(forward, samples, note_figure):
    covariance = imaging.covariance()
    if samples:
        covariance = replace(
            covariance, matrix=np.cov(imaging.noise(samples, 9999)), samples=samples
        )
    estimate = image(imaging.noise(200), forward, noise=covariance)
    threshold, operator = corrected_threshold(estimate, 0.05), estimate.activity.operator
    whites = (operator.problem.whitener @ imaging.noise(200, seed) for seed in range(1000))
    rate = np.mean([operator.values(white).max() > threshold for white in whites])
    note_figure(f"false alarms, covariance of {samples} samples", rate)
    assert 0.02 < rate < 0.07


def test_no_p_value_is_given_where_none_holds(forward):
    noise = imaging.noise(60)
    for options, reason in [
        ({"method": "mce"}, "needs a linear estimate"),
        ({"regularisation": "l-curve"}, "chose the regularisation"),
        ({"noise": "fixed"}, "taken as uncorrelated"),
        ({"noise": "fixed", "start": -0.1}, "before the stimulus"),
        ({"trials": 3, "start": -0.1}, "before the stimulus"),
        ({"noise": replace(imaging.covariance(), samples=100)}, "too few"),
    ]:
        with pytest.raises(api.InputError, match=reason):
            api.corrected_threshold(image(noise, forward, **options))
    sound = image(noise, forward, start=-0.1, method="mne")
    [row] = api.corrected_threshold(sound, 0.01, (0, 10)).rows
    assert row[3:] == (6, corrected_threshold(sound, 0.01, (0, 0.01)) * 1e9, "nAm")
    with pytest.raises(api.InputError, match="between 0 and 1"):
        api.corrected_threshold(sound, 0)
