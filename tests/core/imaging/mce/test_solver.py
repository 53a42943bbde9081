"""Our simplex method against SciPy's HiGHS."""

import numpy as np
import pytest

from tests.support.minimum_current import highs
from workbench.core.imaging.mce import solver_kernels as kernels

KINDS = ["random", "sparse", "twins", "integers", "dependent", "zeros", "scaled", "few"]


def programme(kind, random):
    size, count = random.integers(1, 32), random.integers(70, 400)
    columns = random.standard_normal((size, count)) / np.sqrt(size)
    currents = random.random(count)
    if kind == "twins":
        columns[:, 1::2] = columns[:, : count - 1 : 2] * random.choice([-1, 1], count // 2)
    elif kind == "integers":
        columns = random.integers(-1, 2, (size, count)).astype(float)
        currents = np.floor(currents * 1.03)
    elif kind == "dependent":
        columns[size // 2 :] = columns[: size - size // 2]
    elif kind == "zeros":
        columns[:, ::3] = 0
    elif kind == "scaled":
        columns *= 10 ** random.uniform(-3, 1, count)
    elif kind == "few":
        columns, currents = columns[:, : size // 2 + 1].copy(), currents[: size // 2 + 1]
    if kind in ("sparse", "twins"):
        currents[random.integers(1, 4) :] = 0
    return columns, columns @ currents


def solved(columns, data, signed, basis=None):
    size, count = columns.shape
    basis, values = count + np.arange(size) if basis is None else basis, np.empty(size)
    costs = kernels.tie_breaking_costs(count)
    outcome, _ = kernels.solve(columns, costs, data, signed, basis, values)
    currents = np.zeros(count + size)
    currents[basis] = values
    return outcome, currents[:count]


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 150), marks=pytest.mark.slow)])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_that_of_highs_from_any_start(kind, signed, seeds, note_figure):
    worst = np.zeros(2)
    for seed in seeds:
        random = np.random.default_rng(seed)
        columns, data = programme(kind, random)
        outcome, currents = solved(columns, data, signed)
        theirs = highs(columns, data, signed=signed).fun
        assert outcome == kernels.SOLVED
        gap = abs(np.abs(currents).sum() - theirs) / (theirs or 1)
        misfit = np.linalg.norm(columns @ currents - data) / (np.linalg.norm(data) or 1)
        worst = np.maximum(worst, [gap, misfit])
        assert gap < 1e-6 and misfit < 1e-8
        assert np.count_nonzero(currents) <= len(data)
        assert signed or currents.min() >= 0
        start = random.permutation(sum(columns.shape))[: len(data)]
        again = solved(columns, data, signed, start)[1]
        np.testing.assert_allclose(again, currents, atol=1e-8 * np.abs(currents).max())
    note_figure("objective and misfit", worst)


@pytest.mark.parametrize("signed", [False, True])
def test_what_highs_finds_infeasible_is_infeasible(signed):
    outcomes = set()
    for seed in range(60):
        random = np.random.default_rng(seed)
        columns = random.standard_normal((10, random.integers(5, 30))) / 3
        data = random.standard_normal(10)
        outcome, theirs = solved(columns, data, signed)[0], highs(columns, data, signed=signed)
        assert outcome == {0: kernels.SOLVED, 2: kernels.INFEASIBLE}[theirs.status]
        outcomes.add(outcome)
    assert len(outcomes) == 2


def test_a_dear_solution_is_not_taken_for_none():
    outcome, currents = solved(np.array([[1, -1], [1e-6, 1e-6]]), np.array([0.0, 1]), False)
    assert outcome == kernels.SOLVED
    np.testing.assert_allclose(currents, 5e5)


@pytest.mark.parametrize("factor", [0, 1e-30, 1e30])
def test_the_solution_scales_with_the_data(factor):
    columns, data = programme("random", np.random.default_rng(1))
    expected = solved(columns, data, False)[1] * factor
    np.testing.assert_allclose(solved(columns, data * factor, False)[1], expected, rtol=1e-9)
