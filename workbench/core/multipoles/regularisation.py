"""Which inner terms to keep: those that add more information than noise."""

import numpy as np

from workbench.core.multipoles.basis import degrees_and_orders
from workbench.core.record import Array

# The model's constants are those of MaxFilter as mne has them, so that all keep the same terms.
_BRAIN_RADIUS = 0.08
_CURRENT_DENSITY = 5.91107375632e-7
_NOISE = 2.5e-14
# Beyond this variance of a unit column, updating the inverse would lose too many digits.
_ILL_CONDITIONED = 1e6


def brain_power(order: int) -> Array:
    """Return the variance of each inner moment, from random currents in a sphere."""
    degree, _ = degrees_and_orders(order)
    shape = _BRAIN_RADIUS ** (2.0 * degree + 4) * degree / ((2 * degree + 1) ** 2 * (degree + 1))
    return shape * _CURRENT_DENSITY**2


def _signal_to_noise(order: int) -> Array:
    return brain_power(order) / _NOISE**2 / np.where(degrees_and_orders(order)[1] == 0, 2, 1)


def _covariance(columns: Array) -> Array:
    _, strengths, directions = np.linalg.svd(columns, full_matrices=False)
    scaled = directions.T / np.maximum(strengths, 1e-14)
    return scaled @ scaled.T


def informative_terms(inner: Array, order: int, share: float) -> Array:
    """Return whether to keep each column of `inner` (channels, terms).

    The columns are in T/m, and freed of the outer space.

    Terms that the sensors can hardly tell apart make each other noisy. The one with the worst
    signal-to-noise ratio is dropped, again and again, until the total information Σ log(1 + SNR)
    first reaches `share` of the most that it ever does.
    """
    lengths = np.linalg.norm(inner, axis=0)
    columns, gains = inner / lengths, _signal_to_noise(order) * lengths**2
    left, covariance = np.arange(len(lengths)), _covariance(columns)
    dropped, information = [], []
    while len(left) > 1:
        variances = covariance.diagonal()
        ratios = gains[left] / variances
        information.append(np.log1p(ratios).sum())
        if len(information) > 12 and max(information[-2:]) < 0.95 * max(information):
            break
        worst = ratios.argmin()
        others = np.arange(len(left)) != worst
        dropped.append(left[worst])
        left = left[others]
        if variances.max() > _ILL_CONDITIONED:
            covariance = _covariance(columns[:, left])
        else:
            link = covariance[others, worst]
            covariance = covariance[others][:, others] - np.outer(link, link) / variances[worst]
    enough = np.argmax(np.array(information) >= share * max(information))
    return ~np.isin(np.arange(len(lengths)), dropped[:enough])
