"""What disturbs a fit of dipoles, and how far it moves their parameters.

Beside the dipoles, whitened data hold unit noise, the field of an unknown amount of other brain
activity, and what the errors of the head model add. All three are Gaussian, and the model is
linear near the fit. docs/methods/dipoles/uncertainty.md has the method.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array

# The power of other activity in its strongest pattern, over the noise's.
_ACTIVITIES = np.r_[0.0, 10 ** np.arange(0.25, 6, 0.5)]
# Other activity is assumed only where it makes the residual e² times as likely.
_EVIDENCE = 4.0
_MOST_PATTERNS = 60
_WHOLE_VECTORS = 32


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


class OtherActivity:
    """Other brain activity in the whitened `outputs` of one kind of sensor, which have that `rank`.

    `brain` (sources, len(outputs)) are the fields of random sources.
    """

    def __init__(self, brain: Array, rank: int, outputs: slice = slice(None)) -> None:
        powers, mixes = np.linalg.eigh(brain @ brain.T)
        count = min(_MOST_PATTERNS, rank // 2, int((powers > 1e-9 * powers[-1]).sum()))
        self._patterns = brain.T @ (mixes[:, -count:] / np.sqrt(powers[-count:]))
        self._powers, self._free = powers[-count:] / powers[-1], rank - count
        self._outputs, activities = outputs, _ACTIVITIES[:, None] * self._powers
        self._shares = np.sqrt(activities / (1 + activities))
        self._costs = np.log1p(activities).sum(axis=1) + _EVIDENCE * (_ACTIVITIES > 0)

    def weighed(
        self, rows: Array, prior: Array, fitted: int, is_wary: bool
    ) -> tuple[Array, Array, Array]:
        """Take `rows` (n, r, m), the residual last, and their `prior` precisions (r,).

        Return for the first `fitted` their weighted products (n, fitted, r) with all, the noise's
        covariance (n, fitted, fitted) in those, and what each pattern of other activity adds.
        """
        rows = rows[..., self._outputs]
        plain = rows @ rows.mT
        along = (rows.reshape(-1, rows.shape[2]) @ self._patterns).reshape(*rows.shape[:2], -1)
        # What no brain pattern holds tells whether the noise is stronger than its model says.
        rest = plain[:, -1, -1] - np.vecdot(along[:, -1], along[:, -1])
        weight = 1 / np.maximum(rest / self._free, 1.0)[:, None, None]
        plain *= weight
        along *= np.sqrt(weight)
        activity = self._likeliest(plain, along, prior)[:, None, None] * self._powers
        plain, own = plain[:, :fitted], along[:, :fitted]
        if not is_wary:
            return plain, plain[..., :fitted], own * np.sqrt(activity)
        # Each pattern is trusted the less, the more other activity it holds.
        doubts = activity / (1 + activity)
        return (
            plain - (own * doubts) @ along.mT,
            plain[..., :fitted] - (own * (doubts * (2 - doubts))) @ own.mT,
            own * ((1 - doubts) * np.sqrt(activity)),
        )

    def _likeliest(self, plain: Array, along: Array, prior: Array) -> Array:
        """The one (n,) of `_ACTIVITIES` with the highest marginal likelihood."""
        from workbench.core.dipoles.uncertainty.kernels import likeliest_activity

        best, width = np.zeros(len(plain), np.int64), sum(along.shape[1:]) - 1
        work = np.empty((len(prior), width + -width % _WHOLE_VECTORS))
        likeliest_activity(
            plain, along, prior, self._shares, self._costs, 2 * _EVIDENCE, work, best
        )
        return _ACTIVITIES[best]


def solved(
    backgrounds: Sequence[OtherActivity], problem: Linearised, adapting: int, is_wary: bool
) -> LikeliestShift:
    """Solve each sample, with the amounts of the first `adapting` changes too.

    A fit that `is_wary` gives less weight to the patterns in which it finds other activity.
    With neither, the errors are those of plain least squares.
    """
    residual, slopes, changes = problem
    count, sizes = slopes.shape[1], np.sqrt(np.vecdot(slopes, slopes))
    scales, fitted = (sizes > 0) / np.where(sizes > 0, sizes, 1.0), count + adapting
    rows = np.concatenate([slopes, changes, residual[:, None]], axis=1)
    rows[:, :count] *= scales[..., None]
    # The ridge turns a direction that the data leave open into a huge error.
    prior = np.ones(rows.shape[1])
    prior[:count], prior[-1] = 1e-13, 0.0
    ridge = np.diag(prior[:fitted] * (np.arange(fitted) < count))
    weighted, noise, activity = backgrounds[0].weighed(rows, prior, fitted, is_wary)
    for more in (each.weighed(rows, prior, fitted, is_wary) for each in backgrounds[1:]):
        weighted, noise = weighted + more[0], noise + more[1]
        activity = np.concatenate([activity, more[2]], axis=2)
    inverse = np.linalg.inv(weighted[..., :fitted] + np.diag(prior[:fitted]))
    estimates = (inverse @ weighted[..., -1:])[..., 0]
    gain = inverse[:, :count] * scales[..., None]
    by_activity, by_head = gain @ activity, gain @ weighted[..., count:-1]
    by_noise = gain @ (noise + ridge) @ gain.mT
    errors = [by_noise, by_activity @ by_activity.mT, by_head @ by_head.mT]
    amounts, doubts = np.zeros(changes.shape[:2]), np.ones(changes.shape[:2])
    amounts[:, :adapting] = estimates[:, count:]
    doubts[:, :adapting] = np.diagonal(inverse, axis1=1, axis2=2)[:, count:]
    return LikeliestShift(estimates[:, :count] * scales, amounts, np.stack(errors, 1), doubts)
