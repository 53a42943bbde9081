"""Tests between people: how often null groups differ, and whether a planted effect is found.

The people's results are drawn directly: smooth noise, with a spread that may differ by group.
"""

import tempfile
from pathlib import Path

import numpy as np
import scipy

from tests.support import people
from tests.truth import Figure
from workbench import api

_SIGNALS = 16
_PERMUTATIONS = 199


def _noise(random, count, is_matrix):
    """With a part that all of a person's points share, as real results have."""
    if is_matrix:
        values = random.standard_normal((count, _SIGNALS, _SIGNALS))
    else:
        values = 2.6 * scipy.ndimage.gaussian_filter1d(random.standard_normal((count, 2, 60)), 2)
    return values + 0.4 * random.standard_normal((count, 1, 1))


def _alike(random, noise):
    return noise(24), {"group": people.groups(12, 12)}, {}


def _few_and_variable(random, noise):
    spreads = np.r_[[3.0] * 8, [1.0] * 22]
    return noise(30) * spreads[:, None, None], {"group": people.groups(8, 22)}, {}


def _skewed(random, noise):
    return np.exp(0.6 * noise(30)), {"group": people.groups(8, 22)}, {}


def _older(random, noise):
    age = random.normal(45, 10, 24) + 12 * (np.arange(24) < 12)
    columns = {"group": people.groups(12, 12), "age": age.round(2)}
    return noise(24) + 0.1 * age[:, None, None], columns, {"covariates": ["age"]}


def _spreading_with_age(random, noise):
    age = random.uniform(20, 80, 24)
    return noise(24) * (age / 20)[:, None, None], {"age": age.round(2)}, {"column": "age"}


_NULLS = {
    "12 and 12 alike": _alike,
    "8 with 3 times the spread of 22": _few_and_variable,
    "8 and 22, skewed": _skewed,
    "older patients, with age as a covariate": _older,
    "a regression whose spread grows with age": _spreading_with_age,
}


def _tested(folder, values, columns, is_matrix, **options):
    results = people.matrices(values) if is_matrix else people.waveforms(values)
    path = people.table(folder, **columns)
    return people.compared(results, path, permutations=_PERMUTATIONS, **options)[0]


def _false_positives(folder, design, is_matrix, runs):
    random, found = np.random.default_rng(2026), 0
    for seed in range(runs):
        values, columns, options = design(random, lambda n: _noise(random, n, is_matrix))
        test = _tested(folder, values, columns, is_matrix, random_seed=seed, **options)
        found += test.n_significant > 0
    return found


def _planted(folder, runs):
    """In how many runs the one weakened pair is found, and in how many any other."""
    random, found, others = np.random.default_rng(7), 0, 0
    for seed in range(runs):
        values = _noise(random, 30, True)
        values[:15, 3, 9] -= 2.5
        test = _tested(folder, values, {"group": people.groups(15, 15)}, True, random_seed=seed)
        hit = test.matrix(test.significant & (test.t < 0))[3, 9]
        found, others = found + hit, others + (test.n_significant > hit)
    return found, others


def figures(data, quick):
    runs = 60 if quick else 500
    most = int(scipy.stats.binom.isf(0.005, runs, 0.05))
    with tempfile.TemporaryDirectory() as name, api.collecting_warnings():
        for title, design in _NULLS.items():
            counts = [_false_positives(Path(name), design, each, runs) for each in (False, True)]
            yield Figure(
                f"Null groups, {title}: false positives in waveforms and in matrices, {runs} runs",
                " and ".join(f"{each / runs:.1%}" for each in counts),
                f"5%, so at most {most / runs:.1%}",
                max(counts) <= most,
            )
        found, others = _planted(Path(name), runs)
    yield Figure(
        f"One pair of 120 weakened by 2.3 SD in 15 of 30 people: found, and any other, {runs} runs",
        f"{found / runs:.1%} and {others / runs:.1%}",
        f"at least 90%; at most {most / runs:.1%}",
        bool(found >= 0.9 * runs and others <= most),
    )
