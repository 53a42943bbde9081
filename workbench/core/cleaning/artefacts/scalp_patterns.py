"""How far a pattern of potentials looks like the eyes' or the heart's."""

from collections.abc import Callable

import numpy as np

from workbench.core.data import Array, Sensors
from workbench.core.data.cap import Cap, eyes_of, near_eyes
from workbench.core.forward.body_fields import Organ

FEWEST_ELECTRODES = 12
"""Fewer would fit anything."""
_DEPTHS = ((0.0, 0.0, 0.0), (0.0, -0.012, -0.015))
_LEAST_SIDEWAYS = 0.4


def scalp_share(organ: Organ, sensors: Sensors, rows: Array) -> Callable[[Array], float]:
    """Return a function of a pattern (rows,), in any reference: the share that `organ` explains.

    The eyes are two dipoles that turn together, and must be strongest on an electrode next to
    them, as a frontal slow wave is not. The heart is so far that it gives a uniform gradient. That
    must run across the head, as those of evoked responses and generalised discharges do not.
    """
    cap = Cap(sensors)
    known = np.isin(rows, cap.rows)
    if known.sum() < FEWEST_ELECTRODES:
        return lambda _: 0.0
    xyz = cap.xyz[np.searchsorted(cap.rows, rows[known])]
    is_near = np.isin(rows[known], near_eyes(sensors))
    basis = xyz
    if organ == "eyes":
        offsets = xyz[:, None, None] - (eyes_of(sensors) + np.array(_DEPTHS)[:, None])
        dipolar = offsets / np.linalg.norm(offsets, axis=-1, keepdims=True) ** 3
        basis = dipolar.sum(axis=2).reshape(len(xyz), -1)
    basis = basis - basis.mean(axis=0)

    def share(pattern: Array) -> float:
        centred = pattern[known] - pattern[known].mean()
        weights = np.linalg.lstsq(basis, centred)[0]
        if organ == "eyes":
            is_plausible = is_near[np.abs(centred - np.median(centred)).argmax()]
        else:
            is_plausible = abs(weights[0]) > _LEAST_SIDEWAYS * np.linalg.norm(weights)
        return float(((basis @ weights) ** 2).sum() / (centred**2).sum()) if is_plausible else 0.0

    return share
