"""One column of a linear model, tested at many points by rearranging people.

The covariates' fit is removed, and what is left is rearranged (Freedman and Lane 1983). Shuffles
are exact if everybody has the same distribution, however skewed. Sign flips let each person have a
variance of their own, but need symmetry (Winkler et al. 2014). Groups of patients break either
assumption, so a cluster takes the larger of the two p.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.core.feedback import progress, stage
from workbench.core.record import Array
from workbench.core.statistics.clusters import ClusterFinder, Clusters, Permuting

_POINTS_AT_ONCE = 2048
# Of a sum of squares of 1, single precision cannot tell less than this from nothing.
_LEAST_VARIANCE = 1e-7
_ROUNDING = 1e-6


class LinearFit(NamedTuple):
    """The `mean` of all people and the tested `effect` at each point, and the `clusters` of t."""

    mean: Array
    effect: Array
    clusters: Clusters


class LinearModel:
    """A `predictor` (people,) beside a constant and `covariates` (people, k), of full rank.

    With `own_variances` the predictor is 0 or 1, and each of these groups has its own variance.
    Without covariates, t is then Welch's. Otherwise it is that of least squares.
    """

    def __init__(self, predictor: Array, covariates: Array, own_variances: bool) -> None:
        columns = np.column_stack([covariates, predictor])
        basis, triangle = np.linalg.qr(np.c_[np.ones(len(columns)), columns - columns.mean(axis=0)])
        self.freedom = len(basis) - basis.shape[1]
        self._nuisance, self._length = basis[:, :-1], abs(triangle[-1, -1])
        self._contrast = basis[:, -1] * np.sign(triangle[-1, -1])
        # The variance of the contrast is the sum of the squared residuals times these weights.
        left, self._weights = 1 - (basis**2).sum(axis=1), np.zeros(len(basis))
        groups = (predictor == 0, predictor == 1) if own_variances else (left > -1,)
        for group in groups:
            self._weights[group] = (self._contrast[group] ** 2).sum() / left[group].sum()
        self._scales, turn = np.linalg.eigh(basis.T * self._weights @ basis)
        self._basis = basis @ turn

    def _correlations(self, effects: Array, variances: Array) -> Array:
        variances = self.freedom * np.maximum(variances, _LEAST_VARIANCE / len(self._basis))
        return effects / np.sqrt(effects**2 + variances)

    def fitted(self, values: Array) -> tuple[Array, Array, Array]:
        """Return the mean, the effect and its t as a correlation, each (points,).

        `values` (people, points) are overwritten by what the covariates leave, at a length of 1.
        """
        mean, effect, r = np.empty((3, values.shape[1]))
        for first in range(0, values.shape[1], _POINTS_AT_ONCE):
            progress(first / values.shape[1])
            part = values[:, (at := slice(first, first + _POINTS_AT_ONCE))].astype(float)
            mean[at], sizes = part.mean(axis=0), np.abs(part).max(axis=0)
            part -= self._nuisance @ (self._nuisance.T @ part)
            effect[at], lengths = self._contrast @ part / self._length, np.linalg.norm(part, axis=0)
            part /= np.where(lengths > _ROUNDING * sizes, lengths, np.inf)
            residuals = part - self._basis @ (self._basis.T @ part)
            r[at] = self._correlations(self._contrast @ part, self._weights @ residuals**2)
            values[:, at] = part
        return mean, effect, r.astype(np.float32)

    def rearranged(self, order: Array, signs: Array) -> Array:
        """Return the rows (2 + 2 × columns, people) that `maps` needs for one rearrangement."""
        rows = np.vstack([self._contrast, self._basis.T, self._basis.T * self._weights])
        return np.vstack([self._weights[order], rows[:, order] * signs]).astype(np.float32)

    def maps(self, many: list[Array], values: Array) -> Array:
        """Return t as a correlation (many, points) for each `rearranged` of `fitted` values.

        The residuals' weighted squares are multiplied out, so that no residual need be formed.
        """
        rows, scales = np.stack(many, axis=1), self._scales.astype(np.float32)[:, None, None]
        linear, columns = rows[1:].reshape(-1, len(values)), len(scales)
        found = np.empty((len(many), values.shape[1]), np.float32)
        step = _POINTS_AT_ONCE * 8 // len(many)
        for first in range(0, values.shape[1], step):
            part = values[:, first : first + step]
            sums = (linear @ part).reshape(-1, len(many), part.shape[1])
            plain, weighted = sums[1 : 1 + columns], sums[1 + columns :]
            variances = rows[0] @ part**2 + (plain * (scales * plain - 2 * weighted)).sum(axis=0)
            found[:, first : first + step] = self._correlations(sums[0], variances)
        return found


def linear_test(
    values: Array, model: LinearModel, lists: Array, permuting: Permuting, flips: bool = True
) -> LinearFit:
    """Test the model's predictor in `values` (people, places, f, t; float32), and overwrite them.

    `lists` (places, most) are each place's neighbours. Where there are none, and one point in each
    place, this is the test by the largest t (Nichols and Holmes 2002). Without `flips`, people are
    only shuffled.
    """
    people, shape = len(values), values.shape[1:]
    flat, random = values.reshape(people, -1), np.random.default_rng(permuting.seed)
    with stage(0, 0.04):
        mean, effect, r = model.fitted(flat)

    def rearrangements(flipped: bool) -> Iterator[Array]:
        for _ in range(permuting.permutations):
            if flipped:
                yield model.rearranged(np.arange(people), random.choice([-1, 1], people))
            else:
                yield model.rearranged(random.permutation(people), np.ones(people))

    finder = ClusterFinder(shape, lists, model.freedom, permuting.forming_p)
    chances, share = [], 0.96 / (1 + flips)
    for turn in range(1 + flips):
        with stage(0.04 + turn * share, 0.04 + (turn + 1) * share):
            each = rearrangements(bool(turn))
            chances.append(
                finder.chance(lambda many: model.maps(many, flat), each, permuting.permutations)
            )
    return LinearFit(mean.reshape(shape), effect.reshape(shape), finder.ranked(r, chances))
