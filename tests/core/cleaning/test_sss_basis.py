import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import subspace_angles
from scipy.special import sph_harm_y

from workbench.core.cleaning.sss.temporal import shared_mixtures, shortest_window, windows
from workbench.core.data import Coils, Points
from workbench.core.multipoles.basis import (
    compiled_inner_fields,
    degrees_and_orders,
    multipole_fields,
)


def potentials(xyz, order):
    """SciPy's real harmonics, without the Condon-Shortley sign, times the radial factors."""
    degree, m = degrees_and_orders(order)
    r = np.linalg.norm(xyz, axis=1, keepdims=True)
    polar = np.arctan2(np.hypot(xyz[:, :1], xyz[:, 1:2]), xyz[:, 2:])
    y = sph_harm_y(degree, np.abs(m), polar, np.arctan2(xyz[:, 1:2], xyz[:, :1])) * (-1.0) ** m
    y = np.where(m < 0, y.imag, y.real) * np.where(m == 0, 1, np.sqrt(2))
    return np.hstack([y / r ** (degree + 1), y * r**degree])


def test_fields_are_the_gradients_of_scipys_harmonics_on_the_poles_too(note_figure):
    random = np.random.default_rng(0)
    xyz, normals = random.standard_normal((2, 40, 3))
    xyz[:2] = [0, 0, 1], [0, 0, -1]
    xyz *= 0.11 / np.linalg.norm(xyz, axis=1, keepdims=True)
    ours = multipole_fields(Coils.probes(Points(xyz, "device"), normals), np.zeros(3), 9, 9)
    ahead, behind = (potentials(xyz + step * normals, 9) for step in (1e-7, -1e-7))
    expected = -4e-7 * np.pi * (ahead - behind) / 2e-7
    error = (np.abs(ours - expected) / np.abs(expected).max(axis=0)).max()
    note_figure("basis against SciPy", error)
    assert error < 1e-7
    compiled = compiled_inner_fields(Coils.probes(Points(xyz, "device"), normals), np.zeros(3), 9)
    assert (np.abs(compiled - expected[:, :99]) / np.abs(expected[:, :99]).max(axis=0)).max() < 1e-7


@given(st.integers(0, 999), st.floats(0.6, 0.99))
def test_shared_waveforms_are_those_of_scipys_principal_angles(seed, limit):
    random = np.random.default_rng(seed)
    inside, residual = random.standard_normal((6, 300)), random.standard_normal((9, 300))
    residual[:4] += inside[:4] * np.array([[30], [5], [2], [1]])
    shared = shared_mixtures(1e-12 * inside, 1e-9 * residual, limit) @ (1e-9 * residual)
    cosines = np.sort(np.cos(subspace_angles(inside.T, residual.T)))[::-1]
    np.testing.assert_allclose(shared @ shared.T, np.eye(len(shared)), atol=1e-9)
    found = np.sort(np.cos(subspace_angles(inside.T, shared.T)))[::-1]
    np.testing.assert_allclose(found, cosines[cosines >= limit], atol=1e-7)


@pytest.mark.parametrize("limit", [0.8, 0.9, 0.98])
def test_noise_is_shared_by_chance_only_below_the_shortest_window(limit):
    least = shortest_window(70, 220, limit)
    noise = np.random.default_rng(0).standard_normal((290, least))
    assert len(shared_mixtures(noise[:70], noise[70:], limit)) == 0
    fewer = noise[:, : int(0.8 * least)]
    assert len(shared_mixtures(fewer[:70], fewer[70:], limit)) > 0


def test_windows_start_anew_in_each_segment_and_the_last_takes_the_rest():
    tiles = windows(np.array([[0, 250], [300, 340]]), 100)
    assert tiles.tolist() == [[0, 100], [100, 250], [300, 340]]
