"""Spherical splines, which carry the potential from electrodes to other places on the scalp.

See Perrin et al. (1989), Electroencephalography and Clinical Neurophysiology 72: 184-187.
"""

import numpy as np

from workbench.core.data import Array
from workbench.core.data.geometry import unit

_TERMS = 50


def spline_weights(known: Array, wanted: Array, order: int, smoothing: float) -> Array:
    """Return the weights (m, n) that give the potential in the directions `wanted` (m, 3) from
    that in the directions `known` (n, 3). Each row sums to 1, so any reference passes through."""
    degrees = np.arange(1.0, _TERMS + 1)
    series = np.r_[0, (2 * degrees + 1) / (degrees * (degrees + 1)) ** order / (4 * np.pi)]
    # A table is as good as the series, and a scalp has many vertices.
    angles = np.linspace(0, np.pi, 8001)
    table = np.polynomial.legendre.legval(np.cos(angles), series)

    def kernel(directions: Array) -> Array:
        return np.interp(np.arccos((unit(directions) @ unit(known).T).clip(-1, 1)), angles, table)

    count = len(known)
    system = np.ones((count + 1, count + 1))
    system[:count, :count], system[count, count] = kernel(known) + smoothing * np.eye(count), 0.0
    return np.c_[kernel(wanted), np.ones(len(wanted))] @ np.linalg.inv(system)[:, :count]
