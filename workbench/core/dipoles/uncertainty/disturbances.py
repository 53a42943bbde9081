"""What disturbs a fit of dipoles, and how far it moves their parameters.

Beside the dipoles, whitened data hold unit noise, the field of an unknown amount of other brain
activity, and what the errors of the head model add. All three are Gaussian, and the model is
linear near the fit. docs/methods/dipoles/uncertainty.md has the method.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.dipoles.search.patterns import Patterns, silent_in
from workbench.core.forward.conductor import CoilField

# The power of other activity in its strongest pattern, over the noise's.
_ACTIVITIES = np.r_[0.0, 10 ** np.arange(0.25, 6, 0.5)]
# Other activity is assumed only where it makes the residual e² times as likely.
_EVIDENCE = 4.0
_MOST_PATTERNS = 60


class Linearised(NamedTuple):
    """For n samples: the `residual` (n, m) of p parameters, the field's `slopes` (n, p, m) by
    them, and the `changes` (n, k, m) that the head model's errors make."""

    residual: Array
    slopes: Array
    changes: Array


class LikeliestShift(NamedTuple):
    """The likeliest `step` (n, p) of the parameters and `amounts` (n, k) of the changes.

    `errors` (n, 3, p, p) are the parameters' covariances from noise, other activity and the head
    model. `doubts` (n, k) are the variances that are left of the amounts.
    """

    step: Array
    amounts: Array
    errors: Array
    doubts: Array


def parameter_slopes(
    field: CoilField, positions: Array, moments: Array, moves: bool = True
) -> tuple[Array, Array, Array]:
    """Return the dipoles' fields (n, m), their slopes (n, 6, m), and the moments' axes (n, 3, 3).

    The slopes are by position, and by the moment along those axes; zero where that is not fitted.
    """
    lead = field.lead(positions)
    patterns = Patterns.of(lead, silent_in(field))
    axes = unit(patterns.moments)
    by_position = patterns.slope(field, positions, lead, moments) if moves else np.zeros_like(lead)
    slopes = np.concatenate([by_position, axes @ lead], axis=1)
    return (moments[:, None] @ lead)[:, 0], slopes, axes


class OtherActivity:
    """Other brain activity in the whitened `outputs` of one kind of sensor, which have that `rank`.

    `brain` (sources, len(outputs)) are the fields of random sources.
    """

    def __init__(self, brain: Array, rank: int, outputs: slice = slice(None)) -> None:
        powers, mixes = np.linalg.eigh(brain @ brain.T)
        count = min(_MOST_PATTERNS, rank // 2, int((powers > 1e-9 * powers[-1]).sum()))
        self._patterns = brain.T @ (mixes[:, -count:] / np.sqrt(powers[-count:]))
        self._powers, self._free = powers[-count:] / powers[-1], rank - count
        self._outputs = outputs

    def weighed(self, rows: Array, prior: Array, is_wary: bool) -> tuple[Array, Array, Array]:
        """Take `rows` (n, r, m), the residual last. Return their weighted products (n, r, r), the
        noise's covariance in those, and what each pattern of other activity adds (n, r, patterns).
        """
        rows = rows[..., self._outputs]
        plain, along = rows @ rows.mT, rows @ self._patterns
        # What no brain pattern holds tells whether the noise is stronger than its model says.
        level = np.maximum((plain[:, -1, -1] - (along[:, -1] ** 2).sum(axis=1)) / self._free, 1.0)
        plain, along = plain / level[:, None, None], along / np.sqrt(level)[:, None, None]
        activity = self._likeliest(plain, along, prior)[:, None] * self._powers
        # Each pattern is trusted the less, the more other activity it holds.
        doubts = (activity / (1 + activity) * is_wary)[:, None]
        return (
            plain - (along * doubts) @ along.mT,
            plain - (along * doubts * (2 - doubts)) @ along.mT,
            along * (1 - doubts) * np.sqrt(activity)[:, None],
        )

    def _likeliest(self, plain: Array, along: Array, prior: Array) -> Array:
        """The one (n,) of `_ACTIVITIES` with the highest marginal likelihood."""
        best, least = np.zeros(len(plain)), np.full(len(plain), np.inf)
        left = np.arange(len(plain))
        for number, each in enumerate(_ACTIVITIES):
            activity = each * self._powers
            weighted = plain[left] - (along[left] * (activity / (1 + activity))) @ along[left].mT
            weighted[:, :-1, :-1] += prior
            # The last pivot is the χ² that is left, and the others give the determinant.
            pivots = np.diagonal(_cholesky(weighted), axis1=1, axis2=2) ** 2
            cost = pivots[:, -1] + np.log(pivots[:, :-1]).sum(axis=1) + np.log1p(activity).sum()
            cost += _EVIDENCE * bool(number)
            better = cost < least[left]
            best[left[better]], least[left[better]] = each, cost[better]
            if not len(left := left[cost < least[left] + 2 * _EVIDENCE]):
                break
        return best


def solved(
    backgrounds: Sequence[OtherActivity], problem: Linearised, adapting: int, is_wary: bool
) -> LikeliestShift:
    """Solve each sample, with the amounts of the first `adapting` changes too.

    A fit that `is_wary` gives less weight to the patterns in which it finds other activity.
    With neither, the errors are those of plain least squares.
    """
    residual, slopes, changes = problem
    count, sizes = slopes.shape[1], np.linalg.norm(slopes, axis=2)
    scales = (sizes > 0) / np.where(sizes > 0, sizes, 1.0)
    rows = np.concatenate([slopes * scales[..., None], changes, residual[:, None]], axis=1)
    # The ridge turns a direction that the data leave open into a huge error.
    ridge = np.diag(np.r_[np.full(count, 1e-13), np.zeros(changes.shape[1])])
    prior = ridge + np.diag(np.arange(len(ridge)) >= count)
    parts = list(zip(*(each.weighed(rows, prior, is_wary) for each in backgrounds), strict=True))
    weighted, noise = np.sum(parts[0], axis=0), np.sum(parts[1], axis=0)
    activity = np.concatenate(parts[2], axis=2)
    fitted = count + adapting
    inverse = np.linalg.inv((weighted[:, :-1, :-1] + prior)[:, :fitted, :fitted])
    estimates = (inverse @ weighted[:, :fitted, -1:])[..., 0]
    gain = inverse[:, :count] * scales[..., None]
    by_activity = gain @ activity[:, :fitted]
    by_head = gain @ weighted[:, :fitted, count:-1]
    by_noise = gain @ (noise[:, :-1, :-1] + ridge)[:, :fitted, :fitted] @ gain.mT
    errors = [by_noise, by_activity @ by_activity.mT, by_head @ by_head.mT]
    amounts, doubts = np.zeros(changes.shape[:2]), np.ones(changes.shape[:2])
    amounts[:, :adapting] = estimates[:, count:]
    doubts[:, :adapting] = np.diagonal(inverse, axis1=1, axis2=2)[:, count:]
    return LikeliestShift(estimates[:, :count] * scales, amounts, np.stack(errors, 1), doubts)


def _cholesky(matrices: Array) -> Array:
    sizes = np.diagonal(matrices, axis1=1, axis2=2)
    return np.linalg.cholesky(matrices + (1e-9 * sizes + 1e-30)[:, None] * np.eye(sizes.shape[1]))
