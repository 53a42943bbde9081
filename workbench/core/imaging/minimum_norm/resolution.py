"""Rows and columns of a linear estimate's resolution matrix."""

from typing import Literal

import numpy as np

from workbench.core.data import Array
from workbench.core.imaging.minimum_norm.operator import LinearOperator

Kind = Literal["point-spread", "cross-talk"]


def resolution_values(operator: LinearOperator, row: int, kind: Kind) -> Array:
    """The size (sources,) of the estimate everywhere for 1 A·m at the source `row` (point-spread),
    or of the estimate at `row` for 1 A·m at each source (cross-talk).

    The current follows the normal. If orientations are free, the squares for three axes add up.
    """
    problem, forward = operator.problem, operator.problem.forward
    gain = forward.gain if operator.loose == 1 else forward.normal_gain()[:, None]
    if kind == "point-spread":
        responses = operator.moments(problem.whitener @ gain[row][:, problem.columns].T)
        return np.linalg.norm(responses.astype(float), axis=(1, 2)) * operator.scale
    filters = np.zeros((gain.shape[2], operator.kernel.shape[1]))
    filters[problem.columns] = (operator.kernel[row] @ problem.whitener).T * operator.scale[row]
    responses = gain.reshape(-1, len(filters)) @ filters
    return np.linalg.norm(responses.reshape(len(gain), -1), axis=1)
