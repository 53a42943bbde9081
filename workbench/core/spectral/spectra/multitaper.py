"""Thomson's (1982) multitaper estimate: several orthogonal tapers on each segment."""

import numpy as np
import scipy

from workbench.core.data import Array, Recording
from workbench.core.errors import InputError
from workbench.core.spectral.spectra.segments import Segments, fitting_length, segment_begins

_USUAL_PRODUCT, _MOST_PRODUCT = 8.0, 100.0
_LEAST_CONCENTRATION = 0.9


def multitaper_segments(
    recording: Recording, starts: Array, available: int, length: int, bandwidth: float | None
) -> Segments:
    """Abutting segments of `length` within `available` samples from each start.

    The Slepian tapers smooth over the full `bandwidth` (Hz), by default 8 over the segment's
    duration. Those that keep 90% of their energy within it count, each weighted by that share.
    """
    length = fitting_length(length, available)
    duration = length / recording.sfreq
    most = min(_MOST_PRODUCT, length / 2)
    product = min(_USUAL_PRODUCT, most) if bandwidth is None else bandwidth * duration
    if not 2 - 1e-9 <= product <= most:
        raise InputError(
            f"Segments of {duration * 1e3:.0f} ms need a bandwidth from {2 / duration:.4g} to "
            f"{most / duration:.4g} Hz. Change the bandwidth or the segment."
        )
    tapers, shares = scipy.signal.windows.dpss(
        length, product / 2, int(product + 1e-9), sym=False, return_ratios=True
    )
    kept = shares > _LEAST_CONCENTRATION
    weights = np.sqrt(shares[kept] / shares[kept].sum())
    begins = segment_begins(starts, available, length, length)
    return Segments(recording, begins, tapers[kept] * weights[:, None])
