"""How many dipoles the data call for.

The noise model only weighs the channels here. What counts as noise is measured in the data, since
fixed levels may be far off and the brain's own background is dipolar too.
"""

from collections.abc import Callable

import numpy as np

from workbench.core.data import Array
from workbench.core.dipoles.models.search import (
    ALIKE,
    MultiSearch,
    Sources,
    compressed,
    likeness,
    unmixing,
)
from workbench.core.feedback import progress

FEWEST_QUIET = 10
_ABOVE_NOISE = 2.5
# Errors of the head model leave about this share of a strong field unexplained.
_LEAST_SHARE = 0.01


def proposed(
    search: MultiSearch,
    data: Array,
    quiet: Array,
    most: int,
    settle: Callable[[Sources], tuple[MultiSearch, Sources]] | None = None,
) -> Sources:
    """Add dipoles to fit `data` (samples, m) while each gains more than one does on noise.

    `quiet` (samples, m) holds no response. The result is empty if nothing stands out. `settle`
    fits the head model to each larger set, so that its error does not pass for one more source.
    """
    components, sources = compressed(data), Sources.none()
    for count in range(most):
        progress(count / most)
        larger = search.grown(components, sources)
        gains = _power(search.residual(data, sources)) - _power(search.residual(data, larger))
        if (
            gains.sum() < _LEAST_SHARE * _power(data).sum()
            or likeness(search.fields(larger)).max() > ALIKE
            or not _stands_out(search, gains, _noise(search, data, quiet, larger), sources)
        ):
            break
        search, sources = settle(larger) if settle else (search, larger)
    return _by_latency(search, data, sources) if len(sources) else sources


def _power(data: Array) -> Array:
    return np.vecdot(data, data)


def _noise(search: MultiSearch, data: Array, quiet: Array, sources: Sources) -> Array:
    """`quiet`, or if that is too short the calmer half of what the model leaves.

    A baseline has lost its slow noise, so it is raised to the level of that half.
    """
    residual = search.residual(data, sources)
    calm = residual[np.argsort(_power(residual))[: len(data) // 2 + 1]]
    if len(quiet) < FEWEST_QUIET:
        return calm
    if len(data) < FEWEST_QUIET or not (level := _power(quiet).mean()):
        return quiet
    return quiet * np.sqrt(max(_power(calm).mean() / level, 1.0))


def _stands_out(search: MultiSearch, gains: Array, noise: Array, present: Sources) -> bool:
    """Whether `gains` (samples,) beat those of a dipole fitted to `noise`, on average or at
    peak."""
    if len(gains) >= FEWEST_QUIET:
        stretch = noise[-len(gains) :]
        sustained = search.scan(compressed(stretch), present)[0].max() / len(stretch)
        if gains.mean() > _ABOVE_NOISE * sustained:
            return True
    loudest = noise[np.argsort(_power(search.residual(noise, present)))[-5:]]
    brief = max(search.scan(sample[None], present)[0].max() for sample in loudest)
    return bool(gains.max() > _ABOVE_NOISE * brief)


def _by_latency(search: MultiSearch, data: Array, sources: Sources) -> Sources:
    peaks = np.abs(data @ unmixing(search.fields(sources))).argmax(axis=0)
    return sources.pick(np.argsort(peaks, kind="stable"))
