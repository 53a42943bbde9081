"""The small algebra of a dipole's search, which numpy would spend most of a fit in calling."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel

# Shorter steps than this (m) correct the curvature.
_SECANT_STEP = 0.004


@kernel
def fill_mixes(
    gram: Array,
    powers: Array,
    directions: Array,
    silent: float,
    fits: bool,
    moments: Array,
    mixes: Array,
) -> None:
    """Add a `Tangent`'s to `mixes`, and to `moments` the best ones if it `fits` them.

    `gram` (n, 13, 13) has the dot products of the leads and the data. `powers` (n, 3) and
    `directions` (n, 3, 3; columns) are the lead's principal ones.
    """
    for n in range(len(gram)):
        weakest, strongest = powers[n, 0], powers[n, 2]
        for k in range(3):
            if powers[n, k] > (1e-12 if k else silent * silent) * strongest:
                x, y, z = directions[n, 0, k], directions[n, 1, k], directions[n, 2, k]
                amount = (x * gram[n, 12, 0] + y * gram[n, 12, 1] + z * gram[n, 12, 2]) * fits
                for i in range(3):
                    mixes[n, 3 + k, i] = directions[n, i, k]
                    moments[n, i] += amount / powers[n, k] * directions[n, i, k]
        mixes[n, 6, 12] = 1.0
        for pair in range(9):
            axis, i = pair // 3, pair % 3
            mixes[n, 6, i], mixes[n, axis, 3 + pair] = -moments[n, i], moments[n, i]
        # The first-order change of a faint direction, towards each of the others.
        for k in range(1, 3 if 1e-12 * strongest < weakest <= silent * silent * strongest else 1):
            x, y, z = directions[n, 0, k], directions[n, 1, k], directions[n, 2, k]
            along = x * moments[n, 0] + y * moments[n, 1] + z * moments[n, 2]
            along /= max(powers[n, k] - weakest, 1e-6 * strongest)
            for term in range(81):
                axis, i, j, out = term // 27, term // 9 % 3, term // 3 % 3, term % 3
                both = directions[n, i, 0] * directions[n, j, k]
                both += directions[n, i, k] * directions[n, j, 0]
                rate = along * both * gram[n, 3 + 3 * axis + i, j]
                mixes[n, axis, out] += rate * directions[n, out, 0]


@kernel
def advance(
    active: Array,
    products: Array,
    longest: float,
    position: Array,
    step: Array,
    chi2: Array,
    reach: Array,
    system: Array,
    better: Array,
    work: Array,
) -> None:
    """Take the `step` of each `active` trial that is `better` for it, and propose the next.

    `products` are those of the `Tangent` at the steps' ends. `system` (trials, 3, 4) has the
    curvature of χ², and beside it the descent. `work` (3, 4) is scratch.
    """
    for n in range(len(active)):
        t = active[n]
        length = np.sqrt(
            step[t, 0] * step[t, 0] + step[t, 1] * step[t, 1] + step[t, 2] * step[t, 2]
        )
        better[n], reach[t] = products[n, 6, 6] <= chi2[t], length / 4
        if better[n]:
            chi2[t], reach[t] = products[n, 6, 6], min(4 * length, longest) if length else longest
            old = new = 0.0
            for i in range(3):
                position[t, i] += step[t, i]
                work[i, 0], work[i, 1] = 0.0, system[t, i, 3] - products[n, i, 6]
                system[t, i, 3] = products[n, i, 6]
                for j in range(3):
                    value = products[n, i, j]
                    for k in range(3, 6):  # Less what a change of the moment would undo.
                        value -= (
                            products[n, i, k] * products[n, j, k] / (products[n, k, k] + 1e-300)
                        )
                    system[t, i, j] = value
                    work[i, 0] += value * step[t, j]
                old, new = old + work[i, 0] * step[t, i], new + work[i, 1] * step[t, i]
            # Without this BFGS update, noisy samples converge only linearly.
            if new > 0.05 * old > 0 and length < _SECANT_STEP:
                for i in range(3):
                    for j in range(3):
                        system[t, i, j] += (
                            work[i, 1] * work[j, 1] / new - work[i, 0] * work[j, 0] / old
                        )
        ridge = 1e-9 * (system[t, 0, 0] + system[t, 1, 1] + system[t, 2, 2]) + 1e-300
        for i in range(3):
            for j in range(4):
                work[i, j] = system[t, i, j] + ridge * (i == j)
        for k in range(3):  # Gauss-Jordan elimination.
            for i in range(3):
                share = (i != k) * work[i, k] / work[k, k]
                for j in range(4):
                    work[i, j] -= share * work[k, j]
        square = 0.0
        for i in range(3):
            step[t, i] = work[i, 3] / work[i, i]
            square += step[t, i] * step[t, i]
        for i in range(3):
            step[t, i] *= reach[t] / max(np.sqrt(square), reach[t], 1e-300)
