"""Estimating the noise covariance, in one pass and in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Covariance, Epochs, Evoked, Recording, Sensors
from workbench.core.data.kinds import BRAIN
from workbench.core.data.layout import placed
from workbench.core.data.modalities import common_mode, covariance_without_common_mode
from workbench.core.errors import InputError
from workbench.core.feedback import aside, collecting_warnings, stage, warn
from workbench.core.forward.brain_noise import brain_parts, likeliest
from workbench.core.noise.shrinkage import cross_validated
from workbench.core.noise.subspaces import meg_rank
from workbench.core.noise.whitening import numerical_rank

_FEWEST_SAMPLES = _FEWEST_FOR_A_BRAIN = 20
_SAMPLES_PER_DIMENSION = 5
_FEWEST_BASELINE_SAMPLES = 100


def _noise_rows(recording: Recording) -> Array:
    rows = recording.sensors.of_kind(*BRAIN)
    if not len(rows):
        raise InputError("The recording has no good MEG or EEG channel.")
    return rows


def from_span(recording: Recording, start: int, stop: int, shrinkage: float | None) -> Covariance:
    """The covariance about the mean of samples `start:stop`, without bad spans and gaps.

    Pieces between seams have offsets of their own, so each counts about its own mean.
    """
    rows = _noise_rows(recording)
    ends = np.clip(recording.pieces(start, stop), start, stop).tolist()

    def levelled() -> Iterator[Array]:
        for first, last in ends:
            with stage((first - start) / (stop - start), (last - start) / (stop - start)):
                with aside():
                    blocks = recording.usable_blocks(first, last, rows)
                    sums = sum(np.r_[each.sum(axis=1), each.shape[1]] for each in blocks)
                level = np.asarray(sums)[:-1, None] / max(np.asarray(sums)[-1], 1)
                yield from (each - level for each in recording.usable_blocks(first, last, rows))

    pieces = levelled() if ends[1:] else recording.usable_blocks(start, stop, rows)
    return of_one_trial(_estimated(recording, rows, pieces, shrinkage), recording)


def from_baselines(trials: Sequence[Epochs], shrinkage: float | None) -> Covariance:
    """The covariance of the accepted trials' baselines, each about its own mean.

    This is mne's estimate. It misses the noise that is slower than the baseline is long.
    """
    recording = trials[0].recording
    rows, seen = _noise_rows(recording), np.zeros(0, int)
    alike: dict[tuple[int, int], Array] = {}  # Conditions that share a pass over the recording.
    for epochs in trials:
        if epochs.baseline is None:
            raise InputError("These trials have no baseline. Average with one, or use a span.")
        quiet = epochs.baseline_samples
        # A trial that is in two conditions counts once.
        onsets = np.setdiff1d(epochs.onsets[epochs.accepted], seen)
        seen = np.union1d(seen, onsets)
        span = (epochs.first + quiet.start, quiet.stop - quiet.start)
        alike[span] = np.union1d(alike.get(span, onsets), onsets)
    baselines = [Epochs(recording, onsets, *span) for span, onsets in alike.items()]

    def pieces() -> Iterator[Array]:
        for done, epochs in enumerate(baselines):
            with stage(done / len(baselines), (done + 1) / len(baselines)):
                for block in epochs.blocks(np.arange(len(epochs)), rows):
                    spans = [block.data[:, at : at + epochs.length] for at in block.offsets]
                    cut = np.stack(spans, axis=1)
                    cut -= cut.mean(axis=2, keepdims=True)
                    yield cut.reshape(len(rows), -1)

    return of_one_trial(_estimated(recording, rows, pieces(), shrinkage), recording)


def from_own_baselines(evoked: Evoked) -> Covariance | None:
    """Return `from_baselines` of an average's trials, or None if they cannot tell their noise."""
    if not (evoked.epochs and evoked.baseline):
        return None
    epochs = replace(evoked.epochs, baseline=evoked.baseline)
    quiet = epochs.baseline_samples
    if len(epochs.accepted) * (quiet.stop - quiet.start - 1) < _FEWEST_BASELINE_SAMPLES:
        return None
    # The warnings are about the confidence limits of dipoles.
    with suppress(InputError), aside(), collecting_warnings():
        noise = from_baselines([epochs], None)
        rows = [evoked.sensors.index(name) for name in noise.channels]
        # Otherwise the data have no noise, and their baselines hold rounding errors.
        if np.trace(noise.matrix) > 1e-6 * np.nanmax((evoked.data[rows] ** 2).sum(axis=0)):
            return noise
    return None


def of_one_trial(noise: Covariance, recording: Recording) -> Covariance:
    """The noise of the samples of stored averages is less than that of their trials."""
    count = recording.averaged
    return replace(noise, matrix=count * noise.matrix) if count > 1 else noise


def from_folds(recording: Recording, rows: Array, products: Array, counts: Array) -> Covariance:
    """The covariance of channels `rows`, with eigenvalues as `cross_validated` gives them.

    `products` (folds, rows, rows) are summed over `counts` (folds,) samples that have no mean.
    """
    count = int(counts.sum())
    products = np.array(
        [covariance_without_common_mode(recording.sensors, rows, each) for each in products]
    )
    plain = products.sum(axis=0) / count
    basis, scale = _signal_space(recording, rows, plain, count), _deviations(plain)[:, None]
    there, back = (basis / scale).T, basis * scale
    values, vectors = np.linalg.eigh(_expected(recording.sensors, rows, there, plain))
    there, back = (vectors / np.sqrt(values)).T @ there, back @ (vectors * np.sqrt(values))
    matrix = back @ cross_validated(there @ products @ there.T, counts) @ back.T
    # Every direction is filled, however few the samples are.
    return _described(recording, rows, matrix, max(count, len(rows) + 1), basis.shape[1])


def _expected(sensors: Sensors, rows: Array, mixing: Array, plain: Array) -> Array:
    """What to shrink `plain` towards, once both have gone through `mixing` (m, len(rows))."""
    parts, is_placed = [np.eye(len(mixing))], np.isin(rows, placed(sensors))
    if sensors.device_to_head and not sensors.needs_sss and is_placed.sum() >= _FEWEST_FOR_A_BRAIN:
        parts += brain_parts(sensors, rows[is_placed], mixing[:, is_placed], 2)
    return likeliest(parts, mixing @ plain @ mixing.T).sum(axis=0)


def from_pieces(
    recording: Recording, rows: Array, pieces: Iterable[Array], stride: int = 1
) -> Covariance:
    """The covariance of `pieces` (rows, samples) that hold every `stride`-th sample."""
    return _estimated(replace(recording, sfreq=recording.sfreq / stride), rows, pieces, None)


def _estimated(
    recording: Recording, rows: Array, pieces: Iterable[Array], shrinkage: float | None
) -> Covariance:
    count, total, products = 0, np.zeros(len(rows)), np.zeros((len(rows), len(rows)))
    level = None
    for piece in pieces:
        if piece.shape[1]:
            # Offsets can be thousands of times the noise; removing one first keeps the precision.
            level = piece.mean(axis=1, keepdims=True) if level is None else level
            piece = piece - level
            count += piece.shape[1]
            total += piece.sum(axis=1)
            products += piece @ piece.T
    if count < _FEWEST_SAMPLES:
        raise InputError(f"Only {count} good samples are left for the noise. Use more data.")
    matrix = (products - np.outer(total, total) / count) / (count - 1)
    sensors = recording.sensors.after_projection()
    if shrinkage != 0:  # What is shrunk must not depend on the EEG's reference.
        matrix = covariance_without_common_mode(sensors, rows, matrix)
    low, high = sensors.band or (0.0, recording.sfreq / 2)
    independent = count * min(2 * (high - low) / recording.sfreq, 1.0)
    basis = _signal_space(recording, rows, matrix, count)
    if independent < _SAMPLES_PER_DIMENSION * basis.shape[1]:
        warn(
            f"The covariance rests on about {independent:.0f} independent samples for "
            f"{basis.shape[1]} dimensions. Use more data for trustworthy confidence limits."
        )
    matrix, shrinkage = _shrunk(matrix, basis, independent, shrinkage)
    rank = basis.shape[1]
    if not shrinkage:  # Few samples, or a narrow band, leave some directions empty.
        scale = _deviations(matrix)
        values = np.linalg.eigvalsh(matrix / np.outer(scale, scale))
        rank = min(rank, int(np.count_nonzero(values > 1e-12 * values[-1])))
    return replace(_described(recording, rows, matrix, count, rank), shrinkage=shrinkage)


def _described(
    recording: Recording, rows: Array, matrix: Array, count: int, rank: int
) -> Covariance:
    sensors = recording.sensors.after_projection()
    is_eeg = np.isin(rows, sensors.of_kind("eeg"))
    return Covariance(
        sensors.names_of(rows),
        matrix,
        samples=count,
        projections=tuple(each for each in sensors.projections if each.enabled),
        rank=min(rank, meg_rank(sensors, rows[~is_eeg]) + int(is_eeg.sum())),
        sss_rank=sensors.sss_rank or 0,
        removed=sensors.removed,
    )


def _deviations(matrix: Array) -> Array:
    return np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))


def _signal_space(recording: Recording, rows: Array, matrix: Array, count: int) -> Array:
    """An orthonormal basis of the directions that data can take, once scaled by their
    deviations."""
    sensors, scale = recording.sensors, _deviations(matrix)
    is_eeg = np.isin(rows, sensors.of_kind("eeg"))
    columns = []
    for part, known in [(~is_eeg, sensors.sss_rank), (is_eeg, None)]:
        if not (part := part & (np.diag(matrix) > 0)).any():
            continue
        if known or count > 2 * part.sum():
            values, vectors = np.linalg.eigh((matrix / np.outer(scale, scale))[np.ix_(part, part)])
            kept = vectors[:, ::-1][:, : min(numerical_rank(values[::-1]), known or len(values))]
        else:  # Too few samples to see the rank: only the projections are known to lower it.
            removed = sensors.projector.basis[rows[part]]
            mode = common_mode(sensors, rows[part])
            block = matrix[np.ix_(part, part)]
            if np.abs(block @ mode).sum() < 1e-6 * np.trace(block):
                removed = np.hstack([removed, mode])
            removed = removed * scale[part, None]
            vectors, strengths, _ = np.linalg.svd(removed)
            kept = vectors[:, np.count_nonzero(strengths > 1e-6 * strengths.max(initial=0)) :]
        columns.append(np.zeros((len(rows), kept.shape[1])))
        columns[-1][part] = kept
    if not columns:
        raise InputError("Every channel is flat, so there is no noise to estimate.")
    return np.hstack(columns)


def _shrunk(
    matrix: Array, basis: Array, independent: float, shrinkage: float | None
) -> tuple[Array, float]:
    """Pull the correlation matrix towards the identity within `basis`, which keeps the rank.

    By default the amount is the oracle approximation of Chen, Wiesel, Eldar and Hero (2010).
    """
    scales, size = np.outer(_deviations(matrix), _deviations(matrix)), basis.shape[1]
    inner = basis.T @ (matrix / scales) @ basis
    trace, squares = np.trace(inner), (inner**2).sum()
    if shrinkage is None:
        spread = (independent + 1) * (squares - trace**2 / size)
        shrinkage = min(float((squares + trace**2) / spread), 1.0) if spread > 0 else 1.0
    if not shrinkage:
        return matrix, 0.0
    inner = (1 - shrinkage) * inner + shrinkage * trace / size * np.eye(size)
    return basis @ inner @ basis.T * scales, shrinkage


def eigenvalues(covariance: Covariance, places: Array) -> Array:
    """The falling eigenvalues of the part of a covariance at `places`, channels of one type."""
    if covariance.matrix.ndim == 1:
        return np.sort(covariance.matrix[places])[::-1]
    return np.linalg.eigvalsh(covariance.matrix[np.ix_(places, places)])[::-1]


def as_processed(noise: Covariance, sensors: Sensors) -> Covariance:
    """Return `noise` with the projections and ICA that `sensors` got after it was measured."""
    projections = tuple(each for each in sensors.projections if each.enabled)
    return replace(noise, projections=projections, removed=sensors.removed)
