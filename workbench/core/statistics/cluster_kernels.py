"""Connected points beyond a threshold."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def find_clusters(
    r: Array, limit: float, freedom: int, neighbours: Array, labels: Array, masses: Array
) -> int:
    """Number the clusters of correlations `r` (places, f, t) whose size exceeds `limit`.

    Points join along each axis if their signs agree; `neighbours` (places, most) lists each
    place's, filled up with -1. Writes the flat `labels`, from 1, and each cluster's sum of t on
    `freedom` degrees into `masses`. Returns the number of clusters.
    """
    _, bins, samples = r.shape
    plane, flat, count = bins * samples, r.reshape(-1), 0
    waiting, around = np.empty(len(flat), np.int64), np.empty(neighbours.shape[1] + 4, np.int64)
    labels[:] = 0
    for seed in range(len(flat)):
        if abs(flat[seed]) <= limit or labels[seed]:
            continue
        count += 1
        sign, mass, top = np.sign(flat[seed]), 0.0, 1
        waiting[0], labels[seed] = seed, count
        while top:
            top -= 1
            at = waiting[top]
            mass += flat[at] * np.sqrt(freedom / max(1 - flat[at] ** 2, 1e-7))
            place, within = divmod(at, plane)
            row, column = divmod(within, samples)
            around[0] = at - 1 if column > 0 else -1
            around[1] = at + 1 if column < samples - 1 else -1
            around[2] = at - samples if row > 0 else -1
            around[3] = at + samples if row < bins - 1 else -1
            for slot in range(neighbours.shape[1]):
                around[4 + slot] = neighbours[place, slot] * plane + within
            for other in around:
                if other >= 0 and sign * flat[other] > limit and not labels[other]:
                    waiting[top], labels[other] = other, count
                    top += 1
        masses[count - 1] = mass
    return count
