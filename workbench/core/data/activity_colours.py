"""The colours of source activity and their usual limits, in the window and in figures."""

import numpy as np

from workbench.core.record import Array

WARM = ["#a3121a", "#e8400f", "#ff9a14", "#ffe23d", "#fffbc2"]
COOL = ["#1c2fa8", "#1668e8", "#1aaeff", "#66e6ff", "#d6ffff"]
"""Each runs from the threshold to the strongest value: of positive values, and of negative ones."""
_USUAL_PERCENTILE, _LEAST_SHARE = 94, 0.05


def usual_limits(sizes: Array) -> tuple[float, float]:
    """Return the threshold and the top for the magnitudes (sources,) at the strongest time.

    The threshold has a floor, for sparse estimates.
    """
    high = float(sizes.max(initial=0)) or 1.0
    low = max(float(np.percentile(sizes, _USUAL_PERCENTILE)), _LEAST_SHARE * high)
    return min(low, 0.9 * high), high
