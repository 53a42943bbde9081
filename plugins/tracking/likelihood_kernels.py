"""The likelihood of sets of dipoles, with their moments integrated out."""

import numpy as np

from workbench import api


@api.kernel
def log_likelihoods(
    patterns: api.Array, particles: api.Array, sample: api.Array, variance: float
) -> api.Array:
    """log N(b; 0, I + v GᵀG) − log N(b; 0, I) for each of `particles` (n, most).

    A particle's entries are nodes, or −1. G stacks their orthonormal `patterns`
    (nodes, 2 or 3, m), b is `sample` (m,), and v the `variance` of a pattern's amplitude.
    By Woodbury's identity, with L Lᵀ = G Gᵀ + I/v, this is ‖L⁻¹ G b‖²/2 − Σ log(√v Lᵢᵢ).
    """
    (count, most), axes = particles.shape, patterns.shape[1]
    out, nodes = np.empty(count), np.empty(most, np.int64)
    factor, solved = np.empty((axes * most, axes * most)), np.empty(axes * most)
    for particle in range(count):
        order = 0
        for node in particles[particle]:
            if node >= 0:
                nodes[order] = node
                order += 1
        for i in range(order):
            row, one, two = axes * i, patterns[nodes[i], 0], patterns[nodes[i], 1]
            a = b = np.float32(0)
            for k in range(len(sample)):
                a += one[k] * sample[k]
                b += two[k] * sample[k]
            solved[row], solved[row + 1] = a, b
            for p in range(axes):
                for q in range(p):
                    factor[row + p, row + q] = 0
                factor[row + p, row + p] = 1 + 1 / variance
            for j in range(i):
                three, four = patterns[nodes[j], 0], patterns[nodes[j], 1]
                a = b = c = d = np.float32(0)
                for k in range(len(sample)):
                    a += one[k] * three[k]
                    b += one[k] * four[k]
                    c += two[k] * three[k]
                    d += two[k] * four[k]
                factor[row, axes * j], factor[row, axes * j + 1] = a, b
                factor[row + 1, axes * j], factor[row + 1, axes * j + 1] = c, d
            if axes == 3:  # The third pattern has its own loops, which MEG alone is spared.
                last, a = patterns[nodes[i], 2], np.float32(0)
                for k in range(len(sample)):
                    a += last[k] * sample[k]
                solved[row + 2] = a
                for j in range(i):
                    three, four = patterns[nodes[j], 0], patterns[nodes[j], 1]
                    five = patterns[nodes[j], 2]
                    a = b = c = d = e = np.float32(0)
                    for k in range(len(sample)):
                        a += last[k] * three[k]
                        b += last[k] * four[k]
                        c += last[k] * five[k]
                        d += one[k] * five[k]
                        e += two[k] * five[k]
                    factor[row + 2, 3 * j], factor[row + 2, 3 * j + 1] = a, b
                    factor[row + 2, 3 * j + 2] = c
                    factor[row, 3 * j + 2], factor[row + 1, 3 * j + 2] = d, e
        explained, determinant = 0.0, 1.0
        for i in range(axes * order):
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
