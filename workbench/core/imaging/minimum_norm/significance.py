"""The value that noise alone exceeds, anywhere in an estimate, with a given probability."""

import numpy as np
import scipy

from workbench.core.data import Array, Evoked
from workbench.core.data.estimate import SourceEstimate
from workbench.core.errors import InputError
from workbench.core.feedback import stage, tracked
from workbench.core.imaging.minimum_norm.operator import LinearActivity, LinearOperator
from workbench.core.running.memory import record_cache

_DRAWS, _DRAWS_AT_ONCE = 4000, 200
# The chances at which the draws aim. One set of draws serves every p and every span.
_AIMS = (1e-1, 1e-3, 1e-6, 1e-10)
_LEAST_CHANCE = 1e-13
_FEWEST_QUIET_SAMPLES = 20
_SAMPLES_PER_PATTERN = 3
# The noise model is wrong if the time before the stimulus passes its 5% threshold this often.
_MOST_FALSE_ALARMS = 0.2


def corrected_threshold(
    estimate: SourceEstimate, p: float, span: tuple[float, float] | None = None
) -> float:
    """The size, in the estimate's SI unit, that Gaussian noise exceeds with a probability of at
    most `p` at any source and any sample of `span` (s), by default the whole estimate.

    The maximum over sources is simulated through the estimate's own kernel. Samples count as
    independent (Šidák 1967), which errs on the safe side for filtered data.
    """
    if not 0 < p < 1:
        raise InputError(f"p lies between 0 and 1, and cannot be {p:g}.")
    activity = _testable(estimate)
    chance = -np.expm1(np.log1p(-p) / samples_tested(estimate, span))
    if chance < _LEAST_CHANCE:
        raise InputError(f"A p of {p:g} is too small to simulate. Raise it, or shorten the span.")
    with stage(0, 0.9):
        maxima, chances = _null_maxima(activity.operator)
    usual, threshold = np.interp(np.log([0.05, chance]), np.log(chances), maxima)
    allowance = _allowance(activity)
    with stage(0.9, 1):
        _check_quiet_time(estimate, activity, usual * allowance)
    return float(threshold * allowance)


def samples_tested(estimate: SourceEstimate, span: tuple[float, float] | None) -> int:
    if span is None:
        return estimate.n_samples
    if span[1] < span[0]:
        raise InputError(
            f"The span ends ({span[1] * 1e3:g} ms) before it begins ({span[0] * 1e3:g} ms)."
        )
    return estimate.sample_at(span[1]) - estimate.sample_at(span[0]) + 1


def _testable(estimate: SourceEstimate) -> LinearActivity:
    activity = estimate.activity
    if not isinstance(activity, LinearActivity):
        raise InputError(
            f"No p-value holds for {estimate.title}: it needs a linear estimate as image made it. "
            "Use a threshold by value or percentile."
        )
    if estimate.curve:
        raise InputError(
            "No p-value holds when the data chose the regularisation. Image them with a set SNR."
        )
    if activity.guessed_noise:
        raise InputError(
            "No p-value holds: the noise was judged by the baseline alone, which tells too little "
            "of it. Image an average that was made here, or give a noise covariance."
        )
    return activity


def _allowance(activity: LinearActivity) -> float:
    """How much larger the noise is in new samples than in those that it was estimated from."""
    data, count = activity.data, activity.noise_samples
    # MEG and EEG are whitened apart. The background that they share at most doubles a variance.
    factor = 2**0.5 if activity.operator.problem.modality == "both" else 1.0
    if isinstance(data, Evoked) and data.baseline:  # Its mean is itself noisy.
        factor *= (1 + 1 / ((data.baseline[1] - data.baseline[0]) * data.sfreq + 1)) ** 0.5
    if not count:
        return factor
    # The kernel adapts to the sampled noise in the patterns that the sources do not take up.
    operator = activity.operator
    fitted = operator.problem.rank - operator.freedom if activity.full_noise else 2
    if count < (
        needed := _SAMPLES_PER_PATTERN * (operator.problem.rank if activity.full_noise else 10)
    ):
        raise InputError(
            f"The noise was estimated from {count} samples, too few for a p-value. "
            f"Use a covariance of at least {needed}."
        )
    return factor * count / (count - fitted)


def _check_quiet_time(estimate: SourceEstimate, activity: LinearActivity, usual: float) -> None:
    quiet = 0 if estimate.continuous else int((estimate.times < 0).sum())
    if quiet < _FEWEST_QUIET_SAMPLES:
        if activity.full_noise:
            return
        raise InputError(
            "No p-value holds: the noise is taken as uncorrelated, and there is too little time "
            "before a stimulus to check that. Image the data with a noise covariance."
        )
    alarms = sum((np.abs(part).max(axis=0) > usual).sum() for _, part in estimate.blocks(0, quiet))
    if alarms > _MOST_FALSE_ALARMS * quiet:
        raise InputError(
            f"No p-value holds: before the stimulus, {alarms / quiet:.0%} of the samples pass a "
            "threshold that 5% should. Give a baseline, and a covariance of these data."
        )


@record_cache(1)
def _null_maxima(operator: LinearOperator) -> tuple[Array, Array]:
    """Falling maxima over the sources at one sample, and the chance that noise exceeds each.

    Plain draws would never reach the chances that a long span needs. So each draw amplifies the
    noise that one source sees, and is weighted by its likelihood ratio (importance sampling).
    """
    kernel, scale, random = operator.kernel, operator.scale, np.random.default_rng(0)
    covariances = np.einsum("nir,njr->nij", kernel, kernel) * scale[:, None, None] ** 2
    variances, axes = np.linalg.eigh(covariances)
    unit = variances.max()
    variances = np.maximum(variances / unit, 1e-12)
    per_aim = _DRAWS // len(_AIMS)
    tilts, shares = map(np.array, zip(*(_tilts(variances, aim) for aim in _AIMS), strict=True))
    norms = shares * np.sqrt(1 - tilts[:, :, None] * variances).prod(axis=2) / len(_AIMS)
    maxima, weights = [], []
    for first in tracked(range(0, _DRAWS, _DRAWS_AT_ONCE)):
        aim = first // per_aim
        rows = random.choice(len(kernel), _DRAWS_AT_ONCE, p=shares[aim])
        seen = axes[rows].mT @ kernel[rows] * (scale[rows, None, None] / unit**0.5)
        more = ((1 - tilts[aim, rows, None] * variances[rows]) ** -0.5 - 1) / variances[rows]
        noise = random.standard_normal((_DRAWS_AT_ONCE, kernel.shape[2]))
        noise += np.einsum("dk,dkr->dr", more * np.einsum("dkr,dr->dk", seen, noise), seen)
        squares = (operator.values(noise.T) ** 2 / unit).astype(np.float32)
        halves = (tilts[:, :, None] / 2).astype(np.float32)
        ratios = [
            norm.astype(np.float32) @ np.exp(np.minimum(half * squares, 80))
            for norm, half in zip(norms, halves, strict=True)
        ]
        maxima.append(np.sqrt(squares.max(axis=0) * unit))
        weights.append(1 / np.sum(ratios, axis=0, dtype=float))
    order = np.argsort(-np.concatenate(maxima))
    return np.concatenate(maxima)[order], np.cumsum(np.concatenate(weights)[order]) / _DRAWS


def _tilts(variances: Array, aim: float) -> tuple[Array, Array]:
    """For the level that Bonferroni's bound gives the chance `aim`: the θ (sources,) by which
    exp(θ·value²/2) lifts each source's noise to it, and each source's share of that chance."""
    largest = variances[:, -1]

    def tails(level: float) -> Array:
        return scipy.special.erfc(level / np.sqrt(2 * largest))

    level = scipy.optimize.brentq(lambda level: tails(level).sum() - aim, 0, 12)
    return np.maximum(1 / largest - level**-2, 0), tails(level) / tails(level).sum()
