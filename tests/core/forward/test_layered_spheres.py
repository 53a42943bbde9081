"""Potentials on layered spheres, against closed forms."""

import numpy as np
import pytest

from workbench.core.data.geometry import unit
from workbench.core.forward.spheres.sphere import Sphere

ORIGIN, RADII = np.array([0.002, -0.004, 0.04]), (0.078, 0.083, 0.09)
RANDOM = np.random.default_rng(0)
OUTWARD = unit(RANDOM.normal(size=(40, 3)))
OFFSETS = unit(RANDOM.normal(size=(30, 3))) * np.linspace(0, 0.077, 30)[:, None]


def lead(conductivities, offsets=OFFSETS, radii=RADII):
    sphere = Sphere(ORIGIN, None, radii, conductivities)
    return sphere.potentials(ORIGIN + 0.097 * OUTWARD).lead(ORIGIN + offsets)


def misfit(found, true):
    return (np.linalg.norm(found - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))).max()


def test_equal_layers_give_the_closed_form_of_one_sphere():
    radius = RADII[-1]
    apart = radius * OUTWARD - OFFSETS[:, None]
    d = np.linalg.norm(apart, axis=2, keepdims=True)
    along = np.vecdot(apart, OUTWARD)[..., None]
    true = 2 * apart / d**3 + (OUTWARD + apart / d) / (radius * (d + along))
    assert misfit(lead((0.3, 0.3, 0.3)), true.swapaxes(1, 2) / (4 * np.pi * 0.3)) < 1e-6


@pytest.mark.parametrize("ratio", [1 / 15, 1 / 50, 1 / 200])
def test_three_layers_give_the_series_of_rush_and_driscoll(ratio):
    n, (f1, f2) = np.arange(1, 300), np.array(RADII[:2]) / RADII[2]
    odd = 2 * n + 1
    d = ((n + 1) * ratio + n) * (n * ratio / (n + 1) + 1) - n * (1 - ratio) ** 2 * (f1 / f2) ** odd
    d += (1 - ratio) * ((n + 1) * ratio + n) * (f1**odd - f2**odd)
    factors = ratio * odd**3 / (d * (n + 1) * n) / (4 * np.pi * 0.3 * RADII[2])

    def monopole(place):
        far = np.linalg.norm(place)
        series = [0, *(factors * (far / RADII[2]) ** n)]
        return np.polynomial.legendre.legval(OUTWARD @ place / far, series)

    steps = 1e-6 * np.eye(3)
    true = [[(monopole(at + h) - monopole(at - h)) / 2e-6 for h in steps] for at in OFFSETS[::3]]
    assert misfit(lead((0.3, 0.3 * ratio, 0.3), OFFSETS[::3]), np.array(true)) < 1e-6


def test_a_layer_cut_in_two_changes_nothing():
    four = lead((0.3, 0.01, 0.01, 0.4), radii=(0.078, 0.08, 0.083, 0.09))
    assert misfit(four, lead((0.3, 0.01, 0.4))) < 1e-9


def test_the_slope_is_the_derivative_of_the_potential():
    field = Sphere(ORIGIN, None, RADII).potentials(ORIGIN + 0.09 * OUTWARD)
    sources, moments = ORIGIN + OFFSETS, np.random.default_rng(1).normal(size=OFFSETS.shape)
    steps = [(field.lead(sources + h) - field.lead(sources - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert misfit(field.slope(sources, moments), np.einsum("nq,knqe->nke", moments, steps)) < 1e-5
