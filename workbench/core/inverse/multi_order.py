"""How many dipoles the data call for.

The noise model only weighs the channels here. What counts as noise is measured in the data, since
fixed levels may be far off and the brain's own background is dipolar too.
"""

import numpy as np

from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.feedback import progress
from workbench.core.inverse.multi_search import MultiSearch, Sources, compressed, unmixing

FEWEST_QUIET = 10
ALIKE = 0.95
"""Fields that correlate better than this cannot be told apart."""
_ABOVE_NOISE = 3.0
# Errors of the head model leave about this share of a strong field unexplained.
_LEAST_SHARE = 0.01


def likeness(fields: Array) -> Array:
    """How well (k,) the other `fields` (k, m) together imitate each one, from 0 to 1."""
    shapes = unit(fields)
    gram = shapes @ shapes.T + 1e-12 * np.eye(len(fields))
    return np.sqrt(np.clip(1 - 1 / np.diag(np.linalg.inv(gram)), 0, 1))


def proposed(search: MultiSearch, data: Array, quiet: Array, most: int) -> Sources:
    """Add dipoles to fit `data` (samples, m) while each gains more than one does on noise.

    `quiet` (samples, m) holds no response. The result is empty if nothing stands out.
    """
    components, sources = compressed(data), Sources.none()
    for count in range(most):
        progress(count / most)
        larger = search.relocated(components, search.extended(components, sources))
        gains = _power(search.residual(data, sources)) - _power(search.residual(data, larger))
        if (
            gains.sum() < _LEAST_SHARE * _power(data).sum()
            or likeness(search.fields(larger)).max() > ALIKE
            or not _stands_out(search, gains, _noise(search, data, quiet, larger), sources)
        ):
            break
        sources = larger
    return _by_latency(search, data, sources) if len(sources) else sources


def _power(data: Array) -> Array:
    return np.vecdot(data, data)


def _noise(search: MultiSearch, data: Array, quiet: Array, sources: Sources) -> Array:
    """`quiet`, or if that is too short the calmer half of what the model leaves."""
    if len(quiet) >= FEWEST_QUIET:
        return quiet
    residual = search.residual(data, sources)
    return residual[np.argsort(_power(residual))[: len(data) // 2 + 1]]


def _stands_out(search: MultiSearch, gains: Array, noise: Array, present: Sources) -> bool:
    """Whether `gains` (samples,) beat those of a dipole fitted to `noise`, on average or at
    peak."""
    left = search.residual(noise, present)
    sustained = search.scan(compressed(noise[-max(len(gains), FEWEST_QUIET) :]), present)[0].max()
    if gains.mean() > _ABOVE_NOISE * sustained / min(max(len(gains), FEWEST_QUIET), len(noise)):
        return len(gains) >= FEWEST_QUIET or _peaks_above(search, gains, left, present)
    return _peaks_above(search, gains, left, present)


def _peaks_above(search: MultiSearch, gains: Array, noise: Array, present: Sources) -> bool:
    loudest = noise[np.argsort(_power(noise))[-5:]]
    brief = max(search.scan(sample[None], present)[0].max() for sample in loudest)
    return bool(gains.max() > _ABOVE_NOISE * brief)


def _by_latency(search: MultiSearch, data: Array, sources: Sources) -> Sources:
    peaks = np.abs(data @ unmixing(search.fields(sources))).argmax(axis=0)
    return sources.pick(np.argsort(peaks, kind="stable"))
