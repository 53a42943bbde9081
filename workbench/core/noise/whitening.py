"""Noise models and the whitener, the one place where operators meet the noise."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from workbench.core.data import Array, Covariance, Evoked, Sensors
from workbench.core.data.kinds import BRAIN, MEG, name_key
from workbench.core.data.layout import is_on_scalp
from workbench.core.data.losses import tell_lost_channels
from workbench.core.data.modalities import (
    covariance_without_common_mode,
    is_eeg,
    without_common_mode,
)
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn
from workbench.core.noise.subspaces import (
    FIXED_NOISE,
    ON_SCALP_NOISE,
    SssSpace,
    removed_directions,
    sss_operator,
    sss_space,
)

# Of the channels' own variance.
_FLOOR_OF_A_PART = 0.1
FEWEST_QUIET = 10


def fixed_noise(sensors: Sensors, levels: dict[str, float] | None = None) -> Covariance:
    """Return uncorrelated noise with one standard deviation (SI) for each sensor type."""
    levels = levels or (ON_SCALP_NOISE if is_on_scalp(sensors) else FIXED_NOISE)
    rows = sensors.of_kind(*levels, with_bads=True)
    deviations = np.array([levels[sensors.kinds[row]] for row in rows])
    return Covariance(sensors.names_of(rows), deviations**2, trials=None)


def baseline_noise(evoked: Evoked) -> Covariance:
    """Each channel's variance over the average's baseline, or over the time before 0.

    One baseline has too few samples for the correlations between channels. EEG is measured
    against the mean of the electrodes, whatever its reference.
    """
    span = evoked.baseline or (evoked.start, 0.0)
    rows = evoked.sensors.of_kind(*BRAIN, with_bads=True)
    quiet = evoked.data[
        rows, evoked.samples_in(span, "baseline") if span[0] <= span[1] else slice(0)
    ]
    if quiet.shape[1] < FEWEST_QUIET:
        raise InputError(
            f"The baseline has {quiet.shape[1]} samples, too few to estimate the noise. "
            "Give a longer baseline, or use fixed noise or a covariance."
        )
    variances = without_common_mode(evoked.sensors, rows, quiet).var(axis=1, ddof=1)
    return Covariance(evoked.sensors.names_of(rows), variances, None, quiet.shape[1])


def after_sss(sensors: Sensors, noise: Covariance) -> Covariance:
    """Return the noise as it is after the SSS that the data have had, if it has had none itself.

    SSS makes sensor noise correlated, and stronger in some patterns. Variances that were measured
    after it only set the level of that noise.
    """
    if not sensors.sss or noise.sss_rank:
        return noise
    meg, bad = sensors.of_kind(*MEG, with_bads=True), set(map(sensors.find, noise.bads))
    place_of = {sensors.find(name): place for place, name in enumerate(noise.channels)}
    rows = np.array([row for row in meg if row in place_of and row not in bad], int)
    if not len(rows) or (operator := sss_operator(sensors, rows)) is None:
        return noise
    places = np.array([place_of[row] for row in rows])
    if noise.matrix.ndim == 2:
        before = noise.matrix[np.ix_(places, places)]
        if noise.sss_rank is None and _lacks_dimensions(before):
            return noise  # A file does not record SSS.
    elif noise.samples > 1 and noise.sss_rank is None:
        usual = np.array([FIXED_NOISE[sensors.kinds[row]] ** 2 for row in rows])
        before = np.diag(usual * np.median(noise.matrix[places] / (operator**2 @ usual)))
    else:
        before = np.diag(noise.matrix[places])
    electrodes = [row for row in sensors.of_kind("eeg", with_bads=True) if row in place_of]
    others = np.array([place_of[row] for row in electrodes], int)
    whole = noise.matrix if noise.matrix.ndim == 2 else np.diag(noise.matrix)
    return replace(
        noise,
        channels=sensors.names_of([*rows, *electrodes]),
        matrix=scipy.linalg.block_diag(
            operator @ before @ operator.T, whole[np.ix_(others, others)]
        ),
        samples=noise.samples if noise.matrix.ndim == 2 else 0,
        rank=None,
        sss_rank=sensors.sss_rank,
    )


def _lacks_dimensions(matrix: Array) -> bool:
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    return 2 * numerical_rank(_falling(matrix / np.outer(scale, scale))[0]) < len(matrix)


@dataclass(frozen=True)
class Whitener:
    """`matrix` (m, len(rows)) turns the noise on channels `rows` white, with `rank` dimensions.

    It includes SSS, projections, ICA and the EEG's reference, so data and lead fields need only be
    multiplied by it.
    `deviations` (len(rows),) is each channel's noise. If that is uncorrelated and there was no SSS,
    `matrix` only
    divides by it and removes the orthonormal `nulls` (len(rows), k). One of MEG with EEG
    has their own whiteners as `kinds`, and its outputs are theirs in that order.
    """

    rows: Array
    matrix: Array
    rank: int
    deviations: Array
    nulls: Array | None = None
    kinds: tuple["Whitener", ...] = ()

    def __call__(self, fields: Array) -> Array:
        """Whiten `fields` (n, len(rows)) into (n, m), without the full product where it can."""
        if self.kinds:
            return np.hstack(
                [each(fields[:, np.isin(self.rows, each.rows)]) for each in self.kinds]
            )
        if self.nulls is None:
            return fields @ self.matrix.T
        white = fields * (1 / self.deviations)
        if self.nulls.size:
            white -= (white @ self.nulls) @ self.nulls.T
        return white


def whitener(sensors: Sensors, rows: Array, noise: Covariance, trials: float = 1.0) -> Whitener:
    """Whiten the channels `rows` of an average of `trials` trials.

    Channels that `noise` lacks, marks bad or finds flat are left out, with a warning. MEG and
    EEG are whitened apart, as in mne, so that each has its own rank and its own outputs.
    """
    rows, places = _channels_with_noise(sensors, sensors.without_rebuilt(np.asarray(rows)), noise)
    electric = is_eeg(sensors, rows)
    if electric.all() or not electric.any():
        return _of_one_kind(sensors, rows, places, noise, trials)
    meg, eeg = (
        _of_one_kind(sensors, rows[k], places[k], noise, trials) for k in (~electric, electric)
    )
    deviations = np.zeros(len(rows))
    deviations[~electric], deviations[electric] = meg.deviations, eeg.deviations
    matrix = np.zeros((len(meg.matrix) + len(eeg.matrix), len(rows)))
    matrix[: len(meg.matrix), ~electric], matrix[len(meg.matrix) :, electric] = (
        meg.matrix,
        eeg.matrix,
    )
    return Whitener(rows, matrix, meg.rank + eeg.rank, deviations, kinds=(meg, eeg))


def _of_one_kind(
    sensors: Sensors, rows: Array, places: Array, noise: Covariance, trials: float
) -> Whitener:
    scale = 1.0 if noise.trials is None else noise.trials / trials
    is_diagonal = noise.matrix.ndim == 1
    covariance = scale * noise.matrix[places if is_diagonal else np.ix_(places, places)]
    electric = is_eeg(sensors, rows)
    if electric.sum() == 1:
        raise InputError(
            f"{sensors.names[rows[electric][0]]} is the only electrode left, and a voltage lies "
            "between two. Select more electrodes, or leave EEG out."
        )
    if not is_diagonal:
        covariance = covariance_without_common_mode(sensors, rows, covariance)
    elif (silent := covariance == 0).any():  # The reference itself.
        covariance[silent] = np.median(covariance[~silent])
    # Scaling by the deviations puts sensor types of different units on one footing.
    deviations = np.sqrt(covariance if is_diagonal else np.diag(covariance))
    nulls = removed_directions(sensors, rows, deviations, noise)
    space = sss_space(sensors, rows, deviations, nulls)
    rank = len(space.coordinates) if space else len(rows) - nulls.shape[1]
    if rank < 1:
        raise InputError(
            f"The projections leave nothing of these {len(rows)} channels. Select more channels."
        )
    _check_processing(sensors, rows, noise)
    if is_diagonal and not space:
        matrix = np.diag(1 / deviations)
        if nulls.size:
            matrix -= nulls @ (nulls.T / deviations)
        return Whitener(rows, matrix, rank, deviations, nulls)
    prepare = space.coordinates if space else np.eye(len(rows)) - nulls @ nulls.T
    if is_diagonal and space:
        if noise.samples > 1 and noise.sss_rank != 0:
            # Variances measured after SSS are spread over more channels than there are signals.
            prepare = prepare * np.sqrt(space.dimensions / len(rows))
        return Whitener(rows, prepare / deviations, rank, deviations)
    correlation = covariance / np.outer(deviations, deviations)
    values, vectors = _falling(prepare @ correlation @ prepare.T)
    if space:
        filled = correlation + nulls @ nulls.T  # What was removed is not missing from the noise.
        values, vectors = _trusted(values, vectors, space, filled, noise.samples)
    elif sensors.sss_rank:
        rank = min(rank, sensors.sss_rank + np.count_nonzero(~_is_meg(sensors, rows)))
    rank = min(rank, numerical_rank(values))
    if not sensors.sss_rank and 2 * rank < _is_meg(sensors, rows).sum() < noise.samples / 2:
        warn(
            f"The noise covariance has only {rank} dimensions for {len(rows)} channels, as after "
            "SSS, but the data record no SSS. Estimate it from data processed alike."
        )
    matrix = (vectors[:, :rank] / np.sqrt(values[:rank])).T @ prepare / deviations
    return Whitener(rows, matrix, int(rank), deviations)


def _is_meg(sensors: Sensors, rows: Array) -> Array:
    return np.isin(rows, sensors.of_kind(*MEG, with_bads=True))


def _falling(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]


def _check_processing(sensors: Sensors, rows: Array, noise: Covariance) -> None:
    if not _is_meg(sensors, rows).any():
        return
    if noise.sss_rank and not sensors.sss_rank:
        raise InputError(
            "The noise covariance is of data after SSS, but these data have had none, so it lacks "
            "much of their noise. Apply SSS to both, or to neither."
        )
    if noise.sss_rank == 0 and sensors.sss_rank:
        warn(
            "The data have had SSS but the noise covariance has not, so it was reduced to the "
            "components that SSS kept. It is better to estimate it from data processed alike."
        )


def _trusted(
    values: Array, vectors: Array, space: SssSpace, correlation: Array, samples: int
) -> tuple[Array, Array]:
    """The noise's eigenvalues and eigenvectors in `space`, raised where it only seems quiet."""
    if 0 < samples <= len(values):  # Too few samples: the empty directions are left out instead.
        return values, vectors
    if not space.whole:
        # These channels barely see some components. There the data are faint, and so is their
        # noise, but the lead field, which has not been through SSS, is not.
        return np.maximum(values, _FLOOR_OF_A_PART), vectors
    own, directions = _falling(correlation)
    count = numerical_rank(own)
    # Another SSS, such as an empty room's, may have dropped components that the data have.
    unseen = space.basis.T @ directions[:, count:]
    return _falling((vectors * values) @ vectors.T + own[count * 3 // 4] * unseen @ unseen.T)


def whitened(evoked: Evoked, noise: Covariance) -> tuple[Array, Array, int]:
    """The good channels' rows, their data (rows, samples) in units of the noise, and its rank.

    The whitened components are turned back to lie as close to the channels as they can.
    """
    known = {name_key(name) for name in evoked.sensors.own_names(noise.channels)}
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
    place_of = {
        name_key(name): place for place, name in enumerate(sensors.own_names(noise.channels))
    }
    keys = [name_key(name) for name in sensors.names_of(rows)]
    places = np.array([place_of.get(key, -1) for key in keys], int)
    bad = {name_key(name) for name in sensors.own_names(noise.bads)}
    is_bad, electric = np.array([key in bad for key in keys], bool), is_eeg(sensors, rows)
    # One flat electrode is the reference, whose zero is as good a measurement as any.
    is_reference = electric & (places >= 0) & ~is_bad & (variances[places] == 0)
    is_reference &= is_reference.sum() == 1 < electric.sum()
    reasons = {
        "The noise covariance lacks": places < 0,
        "The noise covariance marks as bad": is_bad,
        "The noise is zero or not a number in": ~(variances[places] > 0) & ~is_reference,
    }
    usable = np.ones(len(rows), bool)
    for reason, affected in reasons.items():
        names = listing(sensors.names_of(rows[affected & usable]))
        usable &= ~affected
        if not usable.any():
            raise InputError(f"{reason} every channel to be used ({names}). Choose other noise.")
        for title, kind in (("MEG", ~electric), ("EEG", electric)):
            if kind.any() and not usable[kind].any():
                raise InputError(
                    f"{reason} every {title} channel to be used. Choose noise that was measured "
                    f"with the {title}, or leave that out of the channels."
                )
        if names:
            tell_lost_channels(
                f"{reason} {names}: left out.", sensors, sensors.names_of(rows[~usable])
            )
    return rows[usable], places[usable]
