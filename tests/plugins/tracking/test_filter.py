"""The particle filter's arithmetic, against SciPy and against exact enumeration."""

from importlib import import_module
from itertools import product

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from workbench import api


def part(name):
    return import_module(f"{api.load_plugin('tracking').__name__}.{name}")


def small_grid(random, nodes=4, channels=12, axes=2):
    positions = np.outer(np.arange(nodes), [0.005, 0, 0])
    patterns, moments, _ = part("grid").principal(
        random.standard_normal((nodes, 3, channels)), axes
    )
    neighbours = part("grid").neighbours_of(positions, 0.005)
    return part("grid").Grid(positions, 0.005, patterns.astype(np.float32), moments, neighbours)


def log_density(grid, nodes, sample, variance):
    fields = grid.patterns[[n for n in nodes if n >= 0]].reshape(-1, len(sample)).astype(float)
    covariance = np.eye(len(sample)) + variance * fields.T @ fields
    return scipy.stats.multivariate_normal(cov=covariance).logpdf(sample)


@pytest.mark.parametrize("axes", [2, 3])
@given(st.lists(st.integers(-1, 3), min_size=1, max_size=5), st.floats(1, 1000), st.integers(0, 99))
def test_the_likelihood_is_the_gaussian_with_the_moments_integrated_out(
    axes, nodes, variance, seed
):
    random = np.random.default_rng(seed)
    grid, sample = (
        small_grid(random, axes=axes),
        (3 * random.standard_normal(12)).astype(np.float32),
    )
    [ours] = part("likelihood_kernels").log_likelihoods(
        grid.patterns, np.array([nodes], np.int32), sample, variance
    )
    theirs = log_density(grid, nodes, sample, variance) - log_density(grid, [], sample, variance)
    assert ours == pytest.approx(theirs, abs=5e-3)


def exact_transitions(states, nodes, birth, death, move):
    """For nodes in a row, of whose 26 possible steps only those along the row lead anywhere."""
    fate = np.zeros((nodes + 1, nodes + 1))  # The last stands for no dipole.
    steps = (np.eye(nodes, k=1) + np.eye(nodes, k=-1)) * move / 26
    fate[:-1, :-1] = (1 - death) * (steps + np.diag(1 - steps.sum(axis=1)))
    fate[:-1, -1], fate[-1, -1] = death, 1
    ageing = np.array([[fate[a, c] * fate[b, d] for c, d in states] for a, b in states])
    births = np.eye(len(states))
    for row, state in enumerate(states):
        if -1 in state:
            births[row, row] = 1 - birth
            for node in range(nodes):
                born = (node, state[1]) if state[0] < 0 else (state[0], node)
                births[row, states.index(born)] += birth / nodes
    return ageing @ births


def test_the_posterior_is_that_of_the_exact_forward_algorithm(note_figure):
    random, particles = np.random.default_rng(1), part("particles")
    grid, states, chances = (
        small_grid(random),
        list(product(range(-1, 4), repeat=2)),
        (0.1, 0.15, 0.8),
    )
    data = random.standard_normal((16, 12))
    data[3:10] += 4 * grid.patterns[1, 0]
    data[6:13] += 4 * grid.patterns[3, 1]
    transitions, belief = exact_transitions(states, 4, *chances), np.eye(len(states))[0]
    swarm = particles.ParticleFilter(grid, particles.Dynamics(*chances), 100_000, 2, 1.0, 0)
    counts = np.array([[state.count(node) for node in range(4)] for state in states])
    worst, likeliest = 0, set()
    for sample in data:
        variance = particles.amplitude_variance(sample)
        belief = (
            belief @ transitions * np.exp([log_density(grid, s, sample, variance) for s in states])
        )
        belief /= belief.sum()
        swarm.update(sample)
        orders = np.bincount(counts.sum(axis=1), belief)
        worst = max(worst, *abs(swarm.orders() - orders), *abs(swarm.density() - belief @ counts))
        likeliest.add(orders.argmax())
    note_figure("largest difference of a probability", worst)
    assert worst < 0.02 and likeliest == {0, 1, 2}


def test_the_backgrounds_level_and_memory_are_measured():
    random, noise = np.random.default_rng(1), part("noise")
    grid, white = small_grid(random, 300, 60), random.standard_normal((4000, 60))
    assert noise.noise_level(grid, 7 * white) == pytest.approx(7, rel=0.06)
    assert noise.noise_memory(grid, white) == 1
    slow = scipy.signal.lfilter([1], [1, -0.8], white, axis=0)
    assert noise.noise_memory(grid, slow) == pytest.approx((1 + 0.64) / (1 - 0.64), rel=0.06)
