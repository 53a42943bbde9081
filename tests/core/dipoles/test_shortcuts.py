"""What makes a fit quick must give what the plain way gives."""

import numpy as np
import pytest

from tests.support import oracle, simulate
from workbench import api
from workbench.core.anatomy.mesh.distances import MeshIndex, icosphere
from workbench.core.dipoles.search.lattice import DipoleLattice
from workbench.core.dipoles.search.tangent import Tangent
from workbench.core.dipoles.uncertainty import disturbances
from workbench.core.forward.conductor import LeadField, lead_and_gradient
from workbench.io.fif.sensors import sensors_from_info


@pytest.fixture(scope="module")
def info():
    return simulate.helmet_info(1000.0)


@pytest.fixture
def average(info):
    noise = np.random.default_rng(0).standard_normal((306, 20)) * simulate.fixed_deviations(info)
    samples = simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None]) + noise
    return api.Evoked("simulated", sensors_from_info(info), samples, 1000.0, 0.0, 1)


@pytest.mark.parametrize("count", [1, 32, 33, 306])
def test_the_gradient_is_that_of_the_lead_for_any_channels(info, count):
    rows = np.random.default_rng(count).permutation(306)[:count]
    field = LeadField(api.Sphere(oracle.ORIGIN), sensors_from_info(info), rows)
    places = simulate.random_dipoles(3, seed=count)[0]
    leads = lead_and_gradient(field, places)
    steps = [(field.lead(places + e) - field.lead(places - e)) / 2e-6 for e in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(leads[:, 0], field.lead(places), atol=1e-10 * abs(leads[:, 0]).max())
    np.testing.assert_allclose(leads[:, 1:], np.stack(steps, 1), atol=1e-6 * abs(leads).max())


@pytest.mark.parametrize("weakest", [0.0, 0.1, 0.7])
def test_the_descent_is_that_of_chi2_without_the_silent_direction(weakest):
    random = np.random.default_rng(1)
    leads, data = random.standard_normal((4, 3, 40)), random.standard_normal(40)
    leads[0, 0] *= weakest
    leads[1:, 0] *= bool(weakest)

    def chi2(shift):
        patterns = np.linalg.svd(leads[0] + np.tensordot(shift, leads[1:], 1), False)[2]
        return data @ data - ((patterns[: 3 if weakest > 0.2 else 2] @ data) ** 2).sum()

    products = Tangent.of(leads[None], 0.2, data=data[None]).products[0]
    assert products[6, 6] == pytest.approx(chi2(np.zeros(3)))
    descent = [(chi2(-e) - chi2(e)) / 4e-6 for e in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(products[:3, 6], descent, atol=1e-6)


def test_the_lattice_knows_which_points_lie_outside_a_mesh():
    sphere = icosphere(2)
    region = MeshIndex(api.Surface(sphere.xyz * [0.06, 0.08, 0.05], "head", sphere.triangles))
    lattice = DipoleLattice(None, region, np.zeros(3), 0.016)
    points = np.random.default_rng(2).uniform(-0.06, 0.06, (250, 3))
    for margin in (0, 0.005):
        expected = region.clearance(points)[0] < margin
        assert 20 < expected.sum() < 230
        np.testing.assert_array_equal(lattice.outside(points, margin), expected)


def test_the_activity_is_the_likeliest_one():
    random = np.random.default_rng(3)
    brain = random.standard_normal((12, 50)) * 0.7 ** np.arange(12)[:, None]
    rows, prior = random.standard_normal((40, 5, 50)), np.array([1e-13, 1e-13, 1, 1, 0])
    rows[:, -1] += np.geomspace(0.01, 30, 40)[:, None] * random.standard_normal((40, 12)) @ brain
    other, shape = disturbances.OtherActivity(brain, 50), brain.T @ brain
    found = other._likeliest(rows @ rows.mT, rows @ other._patterns, prior)
    costs = []
    for activity in disturbances._ACTIVITIES:
        covariance = np.eye(50) + activity * shape / np.linalg.norm(shape, 2)
        products = rows @ np.linalg.inv(covariance) @ rows.mT + np.diag(prior)
        own = np.linalg.slogdet(products[:, :-1, :-1])[1] + np.linalg.slogdet(covariance)[1]
        costs.append(1 / np.linalg.inv(products)[:, -1, -1] + own + 4 * bool(activity))
    assert len(set(found)) > 6
    np.testing.assert_array_equal(found, disturbances._ACTIVITIES[np.argmin(costs, axis=0)])


def test_a_kept_set_up_gives_its_warnings_again(average):
    names = average.sensors.names
    noise = api.Covariance(names[1:], np.full(305, 1e-25), None)
    heard = []
    for _ in range(2):
        with api.collecting_warnings() as said:
            api.fit_dipole(average, 0, noise=noise)
        heard.append(said)
    assert heard[0] == heard[1]
    assert any(f"lacks {names[0]}" in each for each in heard[1])


def test_an_average_that_was_changed_in_place_is_set_up_anew(average):
    assert len(api.fit_dipole(average, 0, **oracle.AS_XFIT).channels) == 306
    average.data[7] *= 1000
    with pytest.warns(api.WorkbenchWarning, match="Left out as broken"):
        assert len(api.fit_dipole(average, 0, **oracle.AS_XFIT).channels) == 305
