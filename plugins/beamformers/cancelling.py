"""A strong source that the forward model describes imperfectly is suppressed as interference."""

import numpy as np
import scipy

from workbench import api

_PATTERNS, _STRONG, _DIPOLAR, _LOST = 3, 30, 0.95, 0.02


def warn_of_cancelling(
    problem: api.ImagingProblem, filters: api.SpatialFilters, covariance: api.Array
) -> None:
    """Look for a leading pattern of the white `covariance` that one source fits well, but that
    the filters pass nowhere above their median output."""
    size = len(covariance)
    leading = [max(size - _PATTERNS, 0), size - 1]
    powers, patterns = scipy.linalg.eigh(covariance, subset_by_index=leading)
    passed = ((filters.weights @ patterns) ** 2).max(axis=0)
    suspects = (powers > _STRONG * np.median(filters.spectrum)) & (passed < _LOST)
    if not suspects.any():
        return
    usual = np.median(np.vecdot(filters.weights @ covariance, filters.weights))
    suspects &= powers * passed < usual
    if not suspects.any():
        return
    powers, fits = powers[suspects], _fits(problem, patterns[:, suspects])
    if len(lost := np.flatnonzero(fits.max(axis=0) > _DIPOLAR)):
        row = fits[:, lost[-1]].argmax()
        fit = float(fits[row, lost[-1]])
        # A filter cancels a source while its unexplained power is above the loading.
        needed = (
            100 * max(powers[lost[-1]] * (1 - fit), 2 * filters.floor) / filters.spectrum.mean()
        )
        x, y, z = problem.sources.positions[row] * 1e3
        api.warn(
            f"A strong field fits a source near ({x:z.0f}, {y:z.0f}, {z:z.0f}) mm to {fit:.0%}, "
            "but the filters cancel it, since the fit is not exact. If it is of interest, raise "
            f"the loading to about {min(float(f'{needed:.1g}'), 1000):g}%, or use denser sources."
        )


def _fits(problem: api.ImagingProblem, patterns: api.Array) -> api.Array:
    """The share (sources, patterns) of each unit pattern that a dipole at each source explains."""
    lead = problem.lead()
    shared = lead @ patterns
    inverse = np.linalg.pinv(lead @ lead.mT, 1e-6, hermitian=True)
    return (shared * (inverse @ shared)).sum(axis=1)
