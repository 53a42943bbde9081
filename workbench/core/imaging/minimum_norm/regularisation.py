"""The SNR of a linear estimate, chosen from the data."""

from typing import Literal

import numpy as np

from workbench.core.data import Array, Evoked, Recording
from workbench.core.data.estimate import TuningCurve
from workbench.core.errors import InputError
from workbench.core.feedback import tracked, warn
from workbench.core.imaging.minimum_norm.operator import Decomposition
from workbench.core.imaging.problem import ImagingProblem, white_data

Criterion = Literal["l-curve", "cross-validation"]
_SNRS = np.geomspace(0.1, 1000, 81)
_PIECES, _PIECE_LENGTH = 20, 1000


def tuning_samples(problem: ImagingProblem, data: Evoked | Recording) -> Array:
    """White data (rank, n): an average from time 0 on, or pieces spread over a recording."""
    if isinstance(data, Evoked):
        return white_data(problem, data, int(np.argmax(data.times >= 0)), len(data.times))
    step = max(_PIECE_LENGTH, -(-data.n_samples // _PIECES))
    return np.hstack(
        [
            white_data(problem, data, first, min(first + _PIECE_LENGTH, data.n_samples))
            for first in tracked(range(0, data.n_samples, step))
        ]
    )


def tuning_curve(
    decomposition: Decomposition, white: Array, criterion: Criterion, fallback: float
) -> TuningCurve:
    """Choose for `white` (rank, n), or take the SNR `fallback` if the curve shows no best one.

    The L-curve's corner is where log misfit against log size bends most (Hansen 1992). Generalised
    cross-validation estimates the error in a channel that was left out (Golub and others 1979).
    """
    energy = ((decomposition.patterns.T @ white) ** 2).mean(axis=1)
    if not energy.any():
        raise InputError(f"The data are all zero, so {criterion} has nothing to choose from.")
    powers, snrs = decomposition.powers, _SNRS
    misfit, size, error = _measures(powers, energy, snrs)
    merit = _curvature(misfit, size, snrs) if criterion == "l-curve" else 1 / error
    chosen = int(merit.argmax())
    if chosen in (0, len(snrs) - 1) or merit[chosen] <= 0:
        warn(
            f"The {criterion} shows no best SNR between {snrs[0]:g} and {snrs[-1]:g}, so "
            f"{fallback:g} was used. Check that the noise suits the data."
        )
        snrs = np.union1d(snrs, [fallback])
        chosen = int(np.searchsorted(snrs, fallback))
        misfit, size, error = _measures(powers, energy, snrs)
    if criterion == "l-curve":
        titles = "Misfit (noise SD)", "Size of the currents (relative)"
        return TuningCurve("L-curve", snrs, np.sqrt(misfit), np.sqrt(size), *titles, chosen)
    titles = "SNR", "Prediction error (noise variance)"
    return TuningCurve("Cross-validation", snrs, snrs, error, *titles, chosen)


def _measures(powers: Array, energy: Array, snrs: Array) -> tuple[Array, Array, Array]:
    """At each SNR: the mean squared misfit, the squared weighted norm, the prediction error."""
    damping = snrs[:, None] ** -2.0
    left = damping / (powers + damping)
    misfit = left**2 @ energy / len(powers)
    return misfit, powers / (powers + damping) ** 2 @ energy, misfit / left.mean(axis=1) ** 2


def _curvature(misfit: Array, size: Array, snrs: Array) -> Array:
    """Positive where the curve turns from its flat leg into its steep one."""
    along = np.log(snrs)
    dx, dy = (np.gradient(np.log(each), along, edge_order=2) for each in (misfit, size))
    ddx, ddy = (np.gradient(each, along, edge_order=2) for each in (dx, dy))
    return (dy * ddx - dx * ddy) / np.maximum(np.hypot(dx, dy), 1e-9) ** 3
