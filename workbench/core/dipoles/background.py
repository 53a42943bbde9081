"""The best noise model that an average or a recording allows by itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from workbench.core.data import Array, Covariance, Evoked, Recording, Sensors
from workbench.core.data.geometry import unit
from workbench.core.data.layout import placed
from workbench.core.data.modalities import (
    KINDS_OF,
    SINGLE_MODALITIES,
    Modality,
    modality_named,
    usual_modality,
    without_common_mode,
)
from workbench.core.dipoles.search.patterns import Patterns
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings
from workbench.core.forward.brain_noise import brain_parts, likeliest, scanned_fields
from workbench.core.noise.shrinkage import FOLDS, cross_validated
from workbench.core.noise.subspaces import FIXED_NOISE, complement, sss_operator
from workbench.core.noise.whitening import FEWEST_QUIET, after_sss, fixed_noise, whitener
from workbench.core.running.memory import record_cache
from workbench.core.signal.averaging.scatter import noise_of_trials
from workbench.core.signal.event_windows import quiet_pieces

_STANDING_OUT, _MOST_TURNS = 1.3, 6
# A dipole explains about 0.9 of a source's whitened pattern, and up to 0.7 of the background's.
_DIPOLAR = 0.75


def own_noise(evoked: Evoked, modality: Modality | None = None) -> tuple[Covariance, str] | None:
    """The noise of an average and what it was measured from: its trials, or else its baseline.

    None if it has neither. It covers `modality`: by default MEG, or EEG where there is no MEG.
    """
    modality = modality or usual_modality(evoked.sensors)
    noise = evoked.noise or noise_of_trials(evoked)
    if noise and modality_named(evoked.sensors, noise.channels) in (modality, "both"):
        return noise, "trials"
    return (noise, "baseline") if (noise := _of_its_baseline(evoked, modality)) else None


def _of_its_baseline(evoked: Evoked, modality: Modality) -> Covariance | None:
    begin, end = evoked.baseline or (evoked.start, 0.0)
    is_quiet = (evoked.times >= begin - 1e-6) & (evoked.times <= end + 1e-6)
    is_quiet = is_quiet if end < evoked.times[-1] - 1e-6 else evoked.times <= 0
    if is_quiet.sum() < FEWEST_QUIET:
        return None
    quiet = evoked.data[:, is_quiet]
    level = quiet.mean(axis=1, keepdims=True)
    later = evoked.data[:, evoked.times > evoked.times[is_quiet][-1]]
    folds = np.array_split(quiet - level, FOLDS, axis=1)
    return _shrunk(evoked.sensors, modality, folds, later - level)


@record_cache(3)
def quiet_noise(
    recording: Recording, bads: tuple[str, ...] = (), modality: Modality | None = None
) -> Covariance | None:
    """The noise of a recording without the channels `bads`, from quiet spans all over it."""
    recording = replace(recording, sensors=recording.sensors.with_bads(bads))
    try:
        pieces = quiet_pieces(recording, np.zeros(0, int), None)
    except InputError:
        return None
    return noise_of_pieces(recording.sensors.after_projection(), pieces, False, modality)


def noise_of_pieces(
    sensors: Sensors,
    pieces: Sequence[Array],
    are_clean: bool = True,
    modality: Modality | None = None,
) -> Covariance | None:
    """The single-trial noise of `pieces` (all channels, samples), whose offsets were removed.

    Unless they `are_clean` of what is to be located, no one brain source may stand out in it.
    """
    folds = np.array_split(np.hstack(pieces), FOLDS, axis=1)
    noise = _shrunk(sensors, modality or usual_modality(sensors), folds, None, are_clean)
    return noise and replace(noise, trials=1.0)


def _shrunk(
    sensors: Sensors,
    modality: Modality,
    folds: Sequence[Array],
    later: Array | None,
    are_clean: bool = True,
) -> Covariance | None:
    """The covariance of `folds` (all channels, samples), as the data are; None if they are flat.

    Slow noise hides in a short baseline's mean. `later` samples show how much, in the patterns
    that no brain source makes. `noise_of_pieces` explains `are_clean`.
    """
    if modality == "both":
        meg, eeg = (_shrunk(sensors, each, folds, later, are_clean) for each in SINGLE_MODALITIES)
        return meg and eeg and _side_by_side(meg, eeg)
    samples = np.hstack(folds)
    rows = _measured_rows(sensors, modality, samples)
    if not len(rows) or samples.shape[1] < FEWEST_QUIET:
        return None
    usual = after_sss(sensors, fixed_noise(sensors))
    with collecting_warnings():
        white = whitener(sensors, rows, usual)
    to_white = white.matrix if white.nulls is None else complement(white.nulls).T @ white.matrix
    brain = brain_parts(sensors, rows, to_white)
    parts = [*brain, *_sensor_parts(sensors, rows, to_white)]
    folds = [to_white @ each[rows] for each in folds]
    if later is not None and later.size and np.isfinite(later[rows]).all():
        later = to_white @ later[rows]
        if (np.hstack(folds) ** 2).mean() < 1e-12 * (later**2).mean():
            return None  # Only rounding: the data have no noise.
    else:
        later = None
    if not are_clean and brain:
        folds = _without_sources(parts, folds, scanned_fields(sensors, rows) @ to_white.T)
    values, vectors = np.linalg.eigh(likeliest(parts, _mean_square(folds)).sum(axis=0))
    scale = vectors / np.sqrt(values)
    folds = [scale.T @ each for each in folds]
    counts = np.array([each.shape[1] for each in folds])
    matrix = cross_validated(np.array([each @ each.T for each in folds]), counts)
    if later is not None and brain:
        no_brain = np.linalg.eigh(scale.T @ parts[1] @ scale)[1][:, : len(scale) // 2 + 1]
        rest = no_brain.T @ scale.T @ later
        squares = rest * np.linalg.solve(no_brain.T @ matrix @ no_brain, rest)
        excess = max(float(np.median(squares.mean(axis=0))) - 1, 0.0)
        matrix += excess * np.median(np.linalg.eigvalsh(matrix)) * np.eye(len(matrix))
    back = np.linalg.pinv(to_white * white.deviations) * white.deviations[:, None]
    back = back @ (vectors * np.sqrt(values))
    if modality == "meg" and (operator := sss_operator(sensors, rows)) is not None:
        back = operator @ back
    return Covariance(
        sensors.names_of(rows),
        back @ matrix @ back.T,
        None,
        max(samples.shape[1], len(rows) + 1),  # Shrinkage has filled every direction.
        rank=len(matrix),
        sss_rank=sensors.sss_rank or 0,
    )


def _measured_rows(sensors: Sensors, modality: Modality, samples: Array) -> Array:
    """The good channels in which `samples` hold noise; none unless most of them do."""
    good = sensors.of_kind(*KINDS_OF[modality])
    rows = good if modality == "eeg" else np.intersect1d(placed(sensors), good)
    rows = rows[np.isfinite(samples[rows]).all(axis=1)]
    rows = rows[np.ptp(without_common_mode(sensors, rows, samples[rows]), axis=1) > 0]
    return rows if 2 * len(rows) > len(good) else rows[:0]


def _side_by_side(meg: Covariance, eeg: Covariance) -> Covariance:
    return replace(
        meg,
        channels=meg.channels + eeg.channels,
        matrix=scipy.linalg.block_diag(meg.matrix, eeg.matrix),
        rank=(meg.rank or 0) + (eeg.rank or 0),
    )


def _mean_square(folds: Sequence[Array]) -> Array:
    samples = np.hstack(folds)
    return samples @ samples.T / samples.shape[1]


def _sensor_parts(sensors: Sensors, rows: Array, to_white: Array) -> list[Array]:
    """The whitened covariance of each type of sensor's own noise."""
    kinds = np.array(sensors.kinds)[rows]  # The whitener has SSS in it, where there was any.
    columns = [to_white[:, kinds == kind] * FIXED_NOISE[kind] for kind in np.unique(kinds)]
    return [each @ each.T for each in columns]


def _without_sources(
    parts: Sequence[Array], folds: Sequence[Array], fields: Array
) -> Sequence[Array]:
    """The folds with each dipole that stands out of what `parts` explain turned down to that level.

    A source that is steady, or fires often, would else count as noise and be whitened away.
    `fields` (places, 3, m) are those of the dipoles to try.
    """
    chance = (1 + np.sqrt(len(parts[0]) / sum(each.shape[1] for each in folds))) ** 2
    for _ in range(_MOST_TURNS):
        model = likeliest(parts, measured := _mean_square(folds)).sum(axis=0)
        powers, filters = scipy.linalg.eigh(measured, model)
        if not (strong := powers > _STANDING_OUT * chance).any():
            break
        white = (fields.reshape(-1, len(model)) @ filters).reshape(fields.shape)
        bases = Patterns.of(white).basis[:, :, strong]
        shares, mixes = np.linalg.eigh(bases @ bases.mT)
        if shares[best := shares[:, -1].argmax(), -1] < _DIPOLAR:
            break
        # Its course is read off the dipole's pattern, and taken from wherever that course shows.
        course = filters[:, strong] @ unit(mixes[best, :, -1] @ bases[best])
        power = course @ measured @ course
        pattern = measured @ course / power * (1 - power**-0.5)
        folds = [each - np.outer(pattern, course @ each) for each in folds]
    return folds
