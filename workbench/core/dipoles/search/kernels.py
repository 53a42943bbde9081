"""The small algebra of a dipole's search, which numpy would spend most of a fit in calling."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel

# Shorter steps than this (m) correct the curvature.
_SECANT_STEP = 0.004


@kernel
def linearise(
    leads: Array,
    data: Array,
    silent: float,
    fits: bool,
    moments: Array,
    powers: Array,
    mixes: Array,
    products: Array,
    work: Array,
) -> None:
    """Fill in the arrays of a `Tangent`, and the `moments` too if it `fits` them to the `data`.

    `leads` is (n, 12, m), `mixes` comes as zeros, and `work` (20, 13) is scratch.
    """
    for n in range(len(leads)):
        # Rows 0 to 12 of `work` are the dot products of the leads and the data.
        for i in range(12):
            for j in range(0, i + 1, 3):
                x = y = z = measured = 0.0
                for c in range(leads.shape[2]):
                    own = leads[n, i, c]
                    x += own * leads[n, j, c]
                    y += own * leads[n, j + 1, c]
                    z += own * leads[n, j + 2, c]
                    measured += own * data[n, c]
                work[i, j], work[i, j + 1], work[i, j + 2], work[12, i] = x, y, z, measured
        total = 0.0
        for c in range(leads.shape[2]):
            total += data[n, c] * data[n, c]
        work[12, 12] = total
        for i in range(13):
            for j in range(i):
                work[j, i] = work[i, j]
        # Jacobi's turns make rows 13 to 15 diagonal and rising, and 16 to 18 the directions.
        for i in range(3):
            for j in range(3):
                work[13 + i, j], work[16 + i, j] = work[i, j], i == j
        for turn in range(24):
            p, q = turn % 3 // 2, min(turn % 3 + 1, 2)
            across, gap = 2.0 * work[13 + p, q], work[13 + q, q] - work[13 + p, p]
            if abs(across) < 1e-15 * gap:
                continue
            angle = 0.5 * np.arctan2(across, gap)
            cos, sin = np.cos(angle), np.sin(angle)
            for i in range(13, 19):
                a, b = work[i, p], work[i, q]
                work[i, p], work[i, q] = cos * a - sin * b, sin * a + cos * b
            for j in range(3):
                a, b = work[13 + p, j], work[13 + q, j]
                work[13 + p, j], work[13 + q, j] = cos * a - sin * b, sin * a + cos * b
        weakest, strongest = work[13, 0], work[15, 2]
        is_faint = 1e-12 * strongest < weakest <= silent * silent * strongest
        for k in range(3):
            power = powers[n, k] = work[13 + k, k]
            if power > (1e-12 if k else silent * silent) * strongest:
                amount = 0.0
                for i in range(3):
                    mixes[n, 3 + k, i] = work[16 + i, k]
                    amount += work[16 + i, k] * work[12, i]
                for i in range(3 * fits):
                    moments[n, i] += amount / power * work[16 + i, k]
        mixes[n, 6, 12] = 1.0
        for i in range(3):
            mixes[n, 6, i] = -moments[n, i]
            for axis in range(3):
                mixes[n, axis, 3 + 3 * axis + i] = moments[n, i]
        # The first-order change of the weakest direction, towards each of the others.
        for k in range(1, 3 * is_faint):
            along = 0.0
            for i in range(3):
                along += moments[n, i] * work[16 + i, k]
            along /= max(work[13 + k, k] - weakest, 1e-6 * strongest)
            for axis in range(3):
                rate = 0.0
                for pair in range(9):
                    i, j = 16 + pair // 3, 16 + pair % 3
                    both = work[i, 0] * work[j, k] + work[i, k] * work[j, 0]
                    rate += both * work[3 + 3 * axis + pair // 3, pair % 3]
                for i in range(3):
                    mixes[n, axis, i] += along * rate * work[16 + i, 0]
        for a_row in range(7):
            for i in range(13):
                total = 0.0
                for j in range(13):
                    total += mixes[n, a_row, j] * work[i, j]
                work[19, i] = total
            for b_row in range(a_row + 1):
                total = 0.0
                for j in range(13):
                    total += mixes[n, b_row, j] * work[19, j]
                products[n, a_row, b_row] = products[n, b_row, a_row] = total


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
