"""How much each sample may be trusted.

A noise model weighs the channels, but its level may be far off, the brain's background is dipolar
too, and filtering makes neighbouring samples alike. A filter that took the model at its word
would find sources in all three, so level and memory are measured in the quiet samples.
"""

import numpy as np

from workbench import api

from .grid import Grid

FEWEST_QUIET = 10
_MOST_QUIET = 400
_SCANNED_NODES = 3000
_LOUD = 0.9
_MEDIAN_OF_SQUARED_NORMAL = 0.4549
# Without any noise, as in a simulation, fields under this share of the peak count as none.
_LEAST_LEVEL = 1e-3
# Each millimetre of spacing counts as an error of 0.5%.
_PATTERN_LENGTH = 0.2


def noise_level(grid: Grid, quiet: api.Array) -> float:
    """The deviation of white noise in which dipoles fit as well as in `quiet` (samples, m)."""
    every = len(grid) // _SCANNED_NODES + 1
    white = np.random.default_rng(0).standard_normal((_MOST_QUIET, quiet.shape[1]))
    ours, usual = (
        np.quantile(grid.scan(each, every).max(axis=0), _LOUD)
        for each in (quiet[:: len(quiet) // _MOST_QUIET + 1], white)
    )
    return float(np.sqrt(ours / usual))


def noise_memory(grid: Grid, quiet: api.Array) -> float:
    """How many samples of `quiet` (samples, m) tell as much of a power as one independent one."""
    seen = quiet @ grid.patterns[:: len(grid) // 200 + 1, 0].T
    seen -= seen.mean(axis=0)
    memory, power = 1.0, np.vdot(seen, seen)
    for lag in range(1, len(seen) // 2):
        shared = np.vdot(seen[lag:], seen[:-lag])
        if shared <= 0.2 * power:
            break
        memory += 2 * float(shared / power) ** 2
    return memory


def calibrated(grid: Grid, data: api.Array, quiet: api.Array) -> tuple[float, float]:
    """The noise's level and memory, for whitened `data` and `quiet` (samples, m)."""
    least = _LEAST_LEVEL * float(np.linalg.norm(data, axis=1).max())
    if len(quiet) >= FEWEST_QUIET:
        return max(noise_level(grid, quiet), least), noise_memory(grid, quiet)
    api.warn(
        f"There are {len(quiet)} baseline samples, too few to measure the background, so some of "
        "it may be taken for sources. Give a baseline, or average from before the stimulus."
    )
    calm = np.quantile(np.median(data**2, axis=1), 0.1) / _MEDIAN_OF_SQUARED_NORMAL
    return max(float(np.sqrt(calm)), 1.0, least), 1.0


def margin(quiet: int, memory: float) -> float:
    """The factor by which a level from `quiet` samples may be too low, at one standard error."""
    return float(np.sqrt(1 + np.sqrt(2 * memory / max(quiet, FEWEST_QUIET))))


def deviations(data: api.Array, level: float, model_error: float, spacing: float) -> api.Array:
    """Each sample's noise (samples,), with the errors of the head model and the lattice added.

    Both are shares of the whole field. Without the second, a source between nodes counts as two.
    """
    share = np.hypot(model_error, spacing / _PATTERN_LENGTH)
    return np.hypot(level, share * np.linalg.norm(data, axis=1))
