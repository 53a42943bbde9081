import numpy as np
import pytest

from tests.support import oracle, simulate, systems
from workbench import api
from workbench.core.data.selection import select
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.noise.whitening import fixed_noise
from workbench.io.fif.sensors import sensors_from_info


def fitted(info, fields, channels="meg"):
    sensors = sensors_from_info(info)
    data = np.zeros((len(sensors), fields.shape[1]))
    data[sensors.of_kind("grad", "mag", with_bads=True)] = fields
    rows, sphere = select(sensors, channels), api.Sphere(oracle.ORIGIN)
    fitter = DipoleFitter(sensors, rows, sphere, fixed_noise(sensors), 1)
    return fitter.fit(data, np.arange(fields.shape[1]) / 1e3)


def assert_recovered(info, count, channels, note_figure, farthest=0.08):
    positions, moments = simulate.random_dipoles(count, seed=3, farthest=farthest)
    dipoles = fitted(info, simulate.fields(info, positions, moments), channels)
    errors = np.linalg.norm(dipoles.position - positions, axis=1)
    note_figure("worst error in mm", errors.max() * 1e3)
    assert errors.max() < 1e-4
    np.testing.assert_allclose(dipoles.moment, moments, atol=0.1e-9)
    assert dipoles.goodness.min() > 0.99999


@pytest.mark.parametrize("channels", ["meg", "grad", "mag"])
def test_200_noise_free_dipoles_are_found(channels, note_figure):
    assert_recovered(simulate.helmet_info(), 200, channels, note_figure)


@pytest.mark.parametrize("system", ["Vectorview", "CTF", "4D", "KIT"])
def test_projections_and_compensation_reach_the_model(data, system, note_figure):
    info = systems.read_with_mne(data, system).info
    assert_recovered(info, 50, "meg", note_figure, farthest=0.065)


@pytest.mark.slow
def test_5000_noise_free_dipoles_are_found(note_figure):
    assert_recovered(simulate.helmet_info(), 5000, "meg", note_figure)


def test_no_node_of_a_fine_lattice_fits_two_sources_better(note_figure):
    """One dipole for the field of two has several minima. mne's lead field is searched in full."""
    info, count = simulate.helmet_info(), 200
    deviations = simulate.fixed_deviations(info)
    pairs = simulate.fields(info, *simulate.random_dipoles(2 * count, seed=5, nearest=0.05))
    pairs /= np.linalg.norm(pairs / deviations, axis=0) / 100
    fields = pairs[:, :count] + pairs[:, count:]
    nodes = np.mgrid[-10:10, -10:10, -10:10].reshape(3, -1).T * 0.008 + 0.004
    nodes = oracle.ORIGIN + nodes[np.linalg.norm(nodes, axis=1) < 0.08]
    patterns = np.linalg.svd(oracle.lead_field(info, nodes) / deviations.T, False)[2][:, :2]
    white = fields / deviations
    best = ((patterns @ white) ** 2).sum(axis=1).max(axis=0) / (white**2).sum(axis=0)
    shortfall = best - fitted(info, fields).goodness
    note_figure("worst shortfall", shortfall.max())
    assert shortfall.max() < 1e-6


def test_limits_and_probability_hold_in_simulated_noise(note_figure):
    info, count = simulate.helmet_info(), 2000
    field = simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])
    noise = np.random.default_rng(4).standard_normal((306, count))
    dipoles = fitted(info, field + simulate.fixed_deviations(info) * noise)
    depth = (simulate.SOURCE - oracle.ORIGIN) / np.linalg.norm(simulate.SOURCE - oracle.ORIGIN)
    long = simulate.MOMENT / np.linalg.norm(simulate.MOMENT)
    axes = np.array([depth, long, np.cross(depth, long)])
    offsets = dipoles.position - simulate.SOURCE
    errors = np.hstack([offsets @ axes.T, (dipoles.moment - simulate.MOMENT) @ axes[1:].T])
    coverage = (np.abs(errors) < dipoles.limits).mean(axis=0)
    note_figure("coverage", coverage.tolist())
    np.testing.assert_allclose(coverage, 0.95, atol=0.015)  # Three standard errors.
    assert (dipoles.free == 304).all()
    assert dipoles.chi2.mean() == pytest.approx(301, abs=1.7)
    assert dipoles.probability.mean() == pytest.approx(0.5, abs=0.02)
