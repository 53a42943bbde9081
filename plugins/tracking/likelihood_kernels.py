"""The likelihood of sets of dipoles, with their moments integrated out."""

import numpy as np

from workbench import api


@api.kernel
def log_likelihoods(
    patterns: api.Array, particles: api.Array, sample: api.Array, variance: float
) -> api.Array:
    """log N(b; 0, I + v GᵀG) − log N(b; 0, I) for each of `particles` (n, most).

    A particle's entries are nodes, or −1. G stacks their orthonormal pairs of `patterns`
    (nodes, 2, m), b is `sample` (m,), and v the `variance` of a pattern's amplitude. By Woodbury's
    identity, with L Lᵀ = G Gᵀ + I/v, this is ‖L⁻¹ G b‖²/2 − Σ log(√v Lᵢᵢ).
    """
    count, most = particles.shape
    out, nodes = np.empty(count), np.empty(most, np.int64)
    factor, solved = np.empty((2 * most, 2 * most)), np.empty(2 * most)
    for particle in range(count):
        order = 0
        for node in particles[particle]:
            if node >= 0:
                nodes[order] = node
                order += 1
        for i in range(order):
            one, two = patterns[nodes[i], 0], patterns[nodes[i], 1]
            a = b = np.float32(0)
            for k in range(len(sample)):
                a += one[k] * sample[k]
                b += two[k] * sample[k]
            solved[2 * i], solved[2 * i + 1] = a, b
            factor[2 * i, 2 * i] = factor[2 * i + 1, 2 * i + 1] = 1 + 1 / variance
            factor[2 * i + 1, 2 * i] = 0
            for j in range(i):
                three, four = patterns[nodes[j], 0], patterns[nodes[j], 1]
                a = b = c = d = np.float32(0)
                for k in range(len(sample)):
                    a += one[k] * three[k]
                    b += one[k] * four[k]
                    c += two[k] * three[k]
                    d += two[k] * four[k]
                factor[2 * i, 2 * j], factor[2 * i, 2 * j + 1] = a, b
                factor[2 * i + 1, 2 * j], factor[2 * i + 1, 2 * j + 1] = c, d
        explained, determinant = 0.0, 1.0
        for i in range(2 * order):
            for j in range(i + 1):
                rest = factor[i, j]
                for k in range(j):
                    rest -= factor[i, k] * factor[j, k]
                # The pivot is at least 1/v but for rounding.
                factor[i, j] = rest / factor[j, j] if j < i else np.sqrt(max(rest, 1 / variance))
            for k in range(i):
                solved[i] -= factor[i, k] * solved[k]
            solved[i] /= factor[i, i]
            explained += solved[i] ** 2
            determinant *= variance * factor[i, i] ** 2
        out[particle] = (explained - np.log(determinant)) / 2
    return out
