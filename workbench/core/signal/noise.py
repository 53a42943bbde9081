"""Noise models and the whitener, the one place where operators meet the noise."""

from dataclasses import dataclass

import numpy as np

from workbench.core.data import Array, Covariance, Evoked, Sensors
from workbench.core.data.kinds import BRAIN, MEG, name_key
from workbench.core.data.operators import removed_subspace
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn

FIXED_NOISE = {"grad": 5e-13, "mag": 20e-15}
_FEWEST_BASELINE_SAMPLES = 10


def fixed_noise(sensors: Sensors, levels: dict[str, float] = FIXED_NOISE) -> Covariance:
    """Uncorrelated noise with one standard deviation (SI) for each sensor type."""
    rows = sensors.of_kind(*levels, with_bads=True)
    deviations = np.array([levels[sensors.kinds[row]] for row in rows])
    return Covariance(sensors.names_of(rows), deviations**2, trials=None)


def baseline_noise(evoked: Evoked) -> Covariance:
    """Each channel's variance over the average's baseline, or over the time before 0.

    One baseline has too few samples for the correlations between channels.
    """
    span = evoked.baseline or (evoked.start, 0.0)
    rows = evoked.sensors.of_kind(*MEG, with_bads=True)
    quiet = evoked.data[rows, evoked.samples_in(span) if span[0] <= span[1] else slice(0)]
    if quiet.shape[1] < _FEWEST_BASELINE_SAMPLES:
        raise InputError(
            f"The baseline has {quiet.shape[1]} samples, too few to estimate the noise. "
            "Give a longer baseline, or use fixed noise or a covariance."
        )
    variances = quiet.var(axis=1, ddof=1)
    return Covariance(evoked.sensors.names_of(rows), variances, None, quiet.shape[1])


@dataclass(frozen=True)
class Whitener:
    """`matrix` (m, len(rows)) turns the noise on channels `rows` white, with `rank` dimensions.

    It includes the projections, so data and lead fields need only be multiplied by it.
    `deviations` (len(rows),) is each channel's noise. If that is uncorrelated, `matrix` only
    divides by it and removes the orthonormal `nulls` (len(rows), k).
    """

    rows: Array
    matrix: Array
    rank: int
    deviations: Array
    nulls: Array | None = None

    def __call__(self, fields: Array) -> Array:
        """Whiten `fields` (n, len(rows)) into (n, m), without the full product where it can."""
        if self.nulls is None:
            return fields @ self.matrix.T
        white = fields * (1 / self.deviations)
        if self.nulls.size:
            white -= (white @ self.nulls) @ self.nulls.T
        return white


def whitener(sensors: Sensors, rows: Array, noise: Covariance, trials: float = 1.0) -> Whitener:
    """Whiten the channels `rows` of an average of `trials` trials.

    Channels that `noise` lacks, marks bad or finds flat are left out, with a warning.
    """
    rows, places = _channels_with_noise(sensors, rows, noise)
    scale = 1.0 if noise.trials is None else noise.trials / trials
    removed = removed_subspace(sensors.projections + noise.projections, sensors.names_of(rows))
    rank = len(rows) - removed.shape[1]
    if rank < 1:
        raise InputError(
            f"The projections leave nothing of these {len(rows)} channels. Select more channels."
        )
    if noise.matrix.ndim == 1:
        deviations = np.sqrt(scale * noise.matrix[places])
        nulls = np.linalg.qr(removed / deviations[:, None])[0]
        matrix = (np.eye(len(rows)) - nulls @ nulls.T) / deviations
        return Whitener(rows, matrix, rank, deviations, nulls)
    covariance = scale * noise.matrix[np.ix_(places, places)]
    deviations = np.sqrt(np.diag(covariance))
    # Scaling by the deviations puts sensor types of different units on one footing.
    prepare = (np.eye(len(rows)) - removed @ removed.T) / deviations[:, None]
    values, vectors = np.linalg.eigh(prepare @ covariance @ prepare.T)
    values, vectors = values[::-1], vectors[:, ::-1]
    beside_meg = len(np.setdiff1d(rows, sensors.of_kind(*MEG, with_bads=True)))
    rank = min(rank, (sensors.sss_rank or rank) + beside_meg, numerical_rank(values))
    matrix = (vectors[:, :rank] / np.sqrt(values[:rank])).T @ prepare
    return Whitener(rows, matrix, rank, deviations)


def whitened(evoked: Evoked, noise: Covariance) -> tuple[Array, Array, int]:
    """The good channels' rows, their data (rows, samples) in units of the noise, and its rank.

    The whitened components are turned back to lie as close to the channels as they can.
    """
    known = {name_key(name) for name in noise.channels}
    rows = evoked.sensors.of_kind(*BRAIN)
    covered = np.array([name_key(name) in known for name in evoked.sensors.names_of(rows)], bool)
    white = whitener(evoked.sensors, rows[covered] if covered.any() else rows, noise, evoked.trials)
    _, gains, directions = np.linalg.svd(white.matrix * white.deviations, full_matrices=False)
    directions = directions[: white.rank]
    symmetric = (directions.T * gains[: white.rank]) @ directions / white.deviations
    return white.rows, symmetric @ evoked.data[white.rows], white.rank


def numerical_rank(eigenvalues: Array) -> int:
    """How many of the falling `eigenvalues` of a correlation matrix are not rounding noise.

    The spectrum ends where it sinks to double precision or drops a thousandfold at once. A drop
    among the first few values is strong interference, not the end.
    """
    ended = eigenvalues < 1e-12 * eigenvalues[0]
    ended[20:] |= eigenvalues[20:] < 1e-3 * eigenvalues[19:-1]
    return int(np.argmax(ended)) if ended.any() else len(eigenvalues)


def _channels_with_noise(sensors: Sensors, rows: Array, noise: Covariance) -> tuple[Array, Array]:
    variances = noise.matrix if noise.matrix.ndim == 1 else np.diag(noise.matrix)
    place_of = {name_key(name): place for place, name in enumerate(noise.channels)}
    keys = [name_key(name) for name in sensors.names_of(rows)]
    places = np.array([place_of.get(key, -1) for key in keys], int)
    bad = {name_key(name) for name in noise.bads}
    reasons = {
        "The noise covariance lacks": places < 0,
        "The noise covariance marks as bad": np.array([key in bad for key in keys], bool),
        "The noise is zero or not a number in": ~(variances[places] > 0),
    }
    usable = np.ones(len(rows), bool)
    for reason, affected in reasons.items():
        names = listing(sensors.names_of(rows[affected & usable]))
        usable &= ~affected
        if not usable.any():
            raise InputError(f"{reason} every channel to be used ({names}). Choose other noise.")
        if names:
            warn(f"{reason} {names}: left out.")
    return rows[usable], places[usable]
