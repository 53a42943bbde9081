"""Symmetric FastICA with the log cosh contrast.

See Hyvärinen and Oja (2000), Neural Networks 13: 411–430.
"""

import numpy as np

from workbench.core.data import Array
from workbench.core.feedback import progress, warn
from workbench.core.running.parallel import serial_blas, spread

_ROUNDS, _ITERATIONS = 8, 25
_TOLERANCE = 1e-4
_GAUSSIAN_CONTRAST = 0.37457  # The mean of log cosh.
# Departures from it: 15 standard errors, times the root of the samples; and that of an artefact.
_DISTINCT, _STRIKING = 1.2, 0.05
# So many samples stay in the processor's cache through an iteration.
_BLOCK = 2048


def independent_rotation(white: Array, seed: int) -> Array:
    """Return the orthogonal matrix (n, n) that makes the rows of `white` least Gaussian.

    `white` is (n, samples). Gaussian courses have no best rotation and turn for ever, so the
    search ends when the others have come to rest.
    """
    count, single = white.shape[1], white.astype(np.float32)
    blocks = [single[:, at : at + _BLOCK].copy() for at in range(0, count, _BLOCK)]
    start = np.random.default_rng(seed).standard_normal((len(white), len(white)))
    rotation = np.linalg.qr(start)[0]
    with serial_blas():
        for done in range(_ROUNDS):
            before = rotation
            for iteration in range(_ITERATIONS):
                progress((done + iteration / _ITERATIONS) / _ROUNDS)
                last, rotation = rotation, _improved(rotation, blocks)
                if np.abs(np.vecdot(rotation, last)).min() > 1 - _TOLERANCE:
                    return rotation
            moving = np.abs(rotation @ before.T).max(axis=1) < 0.99
            courses = rotation[moving].astype(np.float32) @ single
            unsettled = _non_gaussianity(courses).max(initial=0.0)
            if unsettled < _DISTINCT / np.sqrt(count):
                return rotation
    if unsettled > _STRIKING:
        warn("Some components had not settled when ICA stopped. Try fewer, or another seed.")
    return rotation


def _improved(rotation: Array, blocks: list[Array]) -> Array:
    """One fixed-point step. Gaussian courses make it nearly singular, so only the sums within a
    block are in single precision. They are added in one order, whatever the number of threads."""
    single = rotation.astype(np.float32)
    products, squares = (
        np.empty((len(blocks), *rotation.shape)),
        np.empty((len(blocks), len(single))),
    )

    def add_up(some: slice) -> None:
        for at in range(some.start, some.stop):
            slopes = single @ blocks[at]
            np.tanh(slopes, out=slopes)
            products[at], squares[at] = slopes @ blocks[at].T, np.vecdot(slopes, slopes)

    spread(add_up, len(blocks), least=3)
    curvatures = sum(each.shape[1] for each in blocks) - squares.sum(axis=0)
    left, _, right = np.linalg.svd(products.sum(axis=0) - curvatures[:, None] * rotation)
    return left @ right


def _non_gaussianity(courses: Array) -> Array:
    sizes = np.abs(courses)
    contrasts = (sizes + np.log((1 + np.exp(-2 * sizes)) / 2)).mean(axis=1, dtype=float)
    return np.abs(contrasts - _GAUSSIAN_CONTRAST)
