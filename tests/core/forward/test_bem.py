from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy

from tests.support import heads, oracle, simulate, systems
from workbench import api
from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.search.patterns import Patterns
from workbench.core.forward.bem.conductor import Bem
from workbench.core.forward.conductor import LeadField, all_coils
from workbench.core.forward.spheres.overlapping import OverlappingSpheres
from workbench.core.noise.whitening import fixed_noise
from workbench.io.fif.sensors import sensors_from_info


def ball(level, radius, centre=oracle.ORIGIN):
    sphere = icosphere(level)
    return api.Surface(centre + radius * sphere.xyz, "head", sphere.triangles)


@pytest.fixture(scope="module")
def sample(data):
    info, path = heads.meg_info(data), heads.surfaces_file(data, 1280)
    bem = api.head_model(data / heads.AVERAGE, "bem-1", data / heads.TRANS, path).conductor
    sensors, solution = sensors_from_info(info), heads.mne_solution(path)
    fitter = DipoleFitter(sensors, api.select(sensors, "meg"), bem, fixed_noise(sensors), 1)
    return fitter, info, solution, heads.noisy_dipoles(info, bem, solution, data / heads.TRANS, 6)


@pytest.mark.parametrize(
    ("triangles", "conductivities"),
    [
        ("1280", None),
        pytest.param("1280-1280-1280", (0.33, 0.008, 0.25), marks=pytest.mark.slow),
        pytest.param("1280-1280-1280", (0.3, 0.1, 0.3), marks=pytest.mark.slow),
        pytest.param("5120", None, marks=pytest.mark.slow),
    ],
)
def test_lead_field_equals_mnes(data, triangles, conductivities, note_figure):
    path, trans = heads.surfaces_file(data, triangles), data / heads.TRANS
    averages = api.read(data / heads.AVERAGE)
    options = {"model": "bem-3", "conductivities": conductivities} if conductivities else {}
    bem = api.head_model(averages, trans=trans, subject=path, **options).conductor
    nodes = heads.nodes(bem, 0.02)
    solution = heads.mne_solution(path, conductivities and conductivities[::-1])
    theirs = heads.mne_lead(heads.meg_info(data), nodes, solution, trans)
    worst = heads.errors(heads.lead(bem, averages.sensors, nodes), theirs).max()
    note_figure("worst source", worst)
    assert worst < 1e-4


@pytest.mark.parametrize("layers", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_triangulated_sphere_approaches_the_closed_form(layers, note_figure):
    info = simulate.helmet_info()
    sensors, places = sensors_from_info(info), simulate.random_dipoles(40, 0, 0.02, 0.07)[0]
    truth, errors = oracle.lead_field(info, places), []
    for level in (2, 3, 4):
        surfaces = [ball(level, radius) for radius in (0.09, 0.085, 0.08)[-layers:]]
        bem = Bem.solved(surfaces, (0.3, 0.006, 0.3)[-layers:], all_coils(sensors))
        errors.append(oracle.relative_error(heads.lead(bem, sensors, places), truth))
    note_figure("errors", errors)
    assert errors[2] < min(0.01, errors[1] / 2)
    assert errors[1] < errors[0] / 2


def test_compensated_channel_subsets_in_a_sphere(data):
    raw = systems.read_with_mne(data, "CTF").apply_gradient_compensation(3, verbose="error")
    sensors, centre = sensors_from_info(raw.info), np.array([0.0, 0.0, 0.05])
    skull, rows = ball(3, 0.07, centre), sensors.of_kind("mag", with_bads=True)[::3]
    places = centre + np.array([[0.03, 0.0, 0.03], [-0.02, 0.04, 0.01]])
    assert sensors.compensation.grade == 3
    truth = LeadField(api.Sphere(centre), sensors, rows).lead(places)
    bem = Bem.solved([skull], [0.3], all_coils(sensors))
    for conductor, limit in [(bem, 0.01), (OverlappingSpheres(skull, centre), 1e-9)]:
        assert (
            oracle.relative_error(LeadField(conductor, sensors, rows).lead(places), truth) < limit
        )


def test_overlapping_spheres_are_nearer_to_the_bem_than_one_sphere(sample, note_figure):
    bem, sensors = sample[0].conductor, sample[0].sensors
    nodes, overlapping = heads.nodes(bem, 0.015), OverlappingSpheres(bem.surfaces[0], bem.origin)
    truth = heads.lead(bem, sensors, nodes)
    errors = [
        np.median(heads.errors(heads.lead(each, sensors, nodes), truth))
        for each in (overlapping, api.Sphere(bem.origin), api.Sphere(oracle.ORIGIN))
    ]
    note_figure("overlapping, skull sphere, default", errors)
    assert errors[0] < 0.9 * errors[1] < 0.9 * errors[2]
    subset = LeadField(overlapping, sensors, np.arange(5, 40)).lead(nodes)
    assert oracle.relative_error(subset, heads.lead(overlapping, sensors, nodes)[..., 5:40]) < 1e-9


def test_another_head_position_is_solved_anew(sample):
    bem, sensors = sample[0].conductor, sample[0].sensors
    matrix = sensors.device_to_head.matrix.copy()
    matrix[2, 3] += 0.002
    moved = replace(sensors, device_to_head=api.Transform("device", "head", matrix))
    fresh, nodes = Bem.solved(bem.surfaces, [0.3], all_coils(moved)), heads.nodes(bem, 0.04)
    assert heads.errors(heads.lead(bem, moved, nodes), heads.lead(fresh, moved, nodes)).max() < 1e-5


@pytest.mark.parametrize("count", [2, 9])
def test_slope_is_the_derivative_of_the_lead_field(sample, count):
    field, places = sample[0].field, heads.nodes(sample[0].conductor, 0.03)[:count]
    moments = np.random.default_rng(1).standard_normal((count, 3))
    changes = [field.lead(places + step) - field.lead(places - step) for step in 1e-4 * np.eye(3)]
    expected = np.einsum("ni,knim->nkm", moments, np.array(changes)) / 2e-4
    assert heads.errors(field.slope(places, moments), expected).max() < 2e-3


def test_fits_equal_mnes(data, sample, note_figure):
    fitter, info, solution, samples = sample
    evoked = mne.EvokedArray(samples[:, :3], info, verbose="error")
    options = {"accuracy": "accurate", "tol": 1e-6, "verbose": "error"}
    noise = oracle.fixed_noise(info)
    theirs = mne.fit_dipole(evoked, noise, solution, data / heads.TRANS, **options)[0]
    ours = fitter.fit(evoked.data, evoked.times)
    apart = np.linalg.norm(ours.position - theirs.pos, axis=1).max() * 1e3
    note_figure("mm", apart)
    assert apart < 0.1
    np.testing.assert_allclose(ours.amplitude, theirs.amplitude, rtol=0.01)
    np.testing.assert_allclose(ours.chi2, theirs.khi2, rtol=0.005)
    np.testing.assert_array_equal(ours.free, theirs.nfree)


def test_the_search_follows_the_turning_weak_direction(sample, note_figure):
    """A strong moment along the dropped direction leaves the residual that misleads a search."""
    fitter, apart = sample[0], []
    for place in fitter.fit(sample[3], np.arange(6.0)).position:
        lead = heads.lead(fitter.conductor, fitter.sensors, place[None])[0]
        directions = Patterns.of(fitter.field.lead(place[None])).directions[0]
        field = (directions @ [100e-9, 30e-9, 30e-9] @ lead)[:, None]
        found = fitter.fit(field, np.zeros(1)).position[0]
        white = fitter.whiten(field, np.zeros(1))[0]

        def cost(position, white=white):
            return -((Patterns.of(fitter.field.lead(position[None])).basis[0] @ white) ** 2).sum()

        simplex = found + 5e-4 * np.vstack([np.zeros(3), np.eye(3)])
        options = {"initial_simplex": simplex, "xatol": 5e-6, "fatol": np.inf}
        best = scipy.optimize.minimize(cost, found, method="Nelder-Mead", options=options).x
        apart.append(np.linalg.norm(best - found) * 1e3)
    note_figure("mm", apart)
    assert max(apart) < 0.05


def test_confidence_limits_and_probability_hold(sample, note_figure):
    fitter, info, _, samples = sample
    truth = fitter.fit(samples[:, :1], np.zeros(1))
    field = truth.moment[0] @ heads.lead(fitter.conductor, fitter.sensors, truth.position)[0]
    noise = np.random.default_rng(2).standard_normal((306, 500)) * simulate.fixed_deviations(info)
    fits = fitter.fit(field[:, None] + noise, np.arange(500.0))
    offsets = fits.position - truth.position
    scaled = np.linalg.solve(fits.covariance[:, :3, :3], offsets[:, :, None])[:, :, 0]
    covered = np.mean((offsets * scaled).sum(axis=1) < 7.81)
    note_figure("covered", covered)
    assert 0.92 < covered < 0.98
    assert scipy.stats.kstest(fits.probability, "uniform").pvalue > 0.01
