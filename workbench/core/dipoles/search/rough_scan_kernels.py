"""The inner loops of the rough scan, on `pairs` (n, 2, m) of field patterns."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def tangential(planes: Array, lead: Array, gains: Array, pairs: Array) -> None:
    """Fill `pairs` with `planes` (n, 2, 3) @ `lead` (n, 3, m), times `gains` (m,)."""
    for node in range(len(pairs)):
        for which in range(2):
            x, y, z = planes[node, which, 0], planes[node, which, 1], planes[node, which, 2]
            for c in range(len(gains)):
                field = x * lead[node, 0, c] + y * lead[node, 1, c] + z * lead[node, 2, c]
                pairs[node, which, c] = field * gains[c]


@kernel
def orthonormalise(pairs: Array) -> None:
    for node in range(len(pairs)):
        first, second = pairs[node, 0], pairs[node, 1]
        power = shared = rest = 0.0
        for c in range(len(first)):
            power += np.float64(first[c]) * first[c]
            shared += np.float64(first[c]) * second[c]
        share = shared / (power + 1e-60)
        for c in range(len(first)):
            second[c] -= share * first[c]
            rest += np.float64(second[c]) * second[c]
        first_gain, second_gain = 1 / (np.sqrt(power) + 1e-30), 1 / (np.sqrt(rest) + 1e-30)
        for c in range(len(first)):
            first[c] *= first_gain
            second[c] *= second_gain
