"""Independent component analysis: whitening, the rotation, and what describes each component."""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.cleaning.ica.excerpt import SHORTEST_PIECE, Excerpt, excerpt
from workbench.core.cleaning.ica.removal import processing_of
from workbench.core.cleaning.ica.rotation import independent_rotation
from workbench.core.cleaning.ica.suggestions import suggestions
from workbench.core.data import Array, Recording
from workbench.core.data.components import Components
from workbench.core.data.modalities import KINDS_OF, SINGLE_MODALITIES, Modality, usual_modality
from workbench.core.errors import InputError
from workbench.core.feedback import note, progress, stage, warn
from workbench.core.noise.subspaces import eeg_rank, meg_rank
from workbench.core.noise.whitening import numerical_rank

USUAL_COUNT = 30
_FEWEST = {"meg": 2, "eeg": 8}
_SAMPLES_PER_WEIGHT = 5
_SHORT = 20.0
_BLOCK = 4096


def find_components(
    recording: Recording,
    wanted: int | None,
    band: tuple[float, float],
    seed: int,
    modality: Modality | None = None,
) -> Components:
    """Decompose the good channels in `band` (Hz), and say which components are artefacts.

    MEG and EEG are decomposed apart, so that neither lends its noise to the other, and the EEG's
    components follow the MEG's. With no `modality`, each is if it has enough channels.
    """
    # Components are removed before the reference is applied.
    recording = replace(recording, sensors=replace(recording.sensors, reference=None))
    counts = {each: len(recording.sensors.of_kind(*KINDS_OF[each])) for each in SINGLE_MODALITIES}
    chosen = [each for each in counts if modality in (each, "both")]
    chosen = chosen or [each for each in counts if counts[each] >= _FEWEST[each]]
    parts: list[Components] = []
    for each in chosen or [usual_modality(recording.sensors)]:
        if counts[each] < _FEWEST[each]:
            raise InputError(
                f"ICA needs {_FEWEST[each]} good {each.upper()} channels at least; this recording "
                f"has {counts[each]}."
            )
        try:
            with stage(len(parts) / len(chosen), (len(parts) + 1) / len(chosen)):
                before = sum(map(len, parts))
                parts.append(_components_of(recording, each, wanted, band, seed, before))
        except InputError as error:
            if modality or not parts:
                raise
            warn(f"The EEG is not decomposed. {error}")  # As when no cap was put on.
    return parts[0] if len(parts) == 1 else _side_by_side(*parts)


def _side_by_side(meg: Components, eeg: Components) -> Components:
    return replace(
        meg,
        channels=meg.channels + eeg.channels,
        scales=np.r_[meg.scales, eeg.scales],
        patterns=scipy.linalg.block_diag(meg.patterns, eeg.patterns),
        variance=np.r_[meg.variance, eeg.variance],
        spectra=np.vstack([meg.spectra, eeg.spectra]),
        artefacts=meg.artefacts + eeg.artefacts,
        reasons=meg.reasons + eeg.reasons,
        rank=meg.rank + eeg.rank,
        projected=scipy.linalg.block_diag(meg.projected, eeg.projected),
    )


def _components_of(
    recording: Recording,
    modality: Modality,
    wanted: int | None,
    band: tuple[float, float],
    seed: int,
    before: int,
) -> Components:
    """`before` components precede these, for the numbers in the reasons."""
    sensors = recording.sensors
    rows, electric = sensors.of_kind(*KINDS_OF[modality]), sensors.of_kind("ecg", "eog")
    with stage(0.0, 0.55):
        sample = excerpt(recording, np.concatenate([rows, electric]), band)
    if sample.duration < _SHORT:
        warn(f"ICA had only {sample.duration:.0f} s to learn from. It separates better on minutes.")
    data = sample.data[: len(rows)]
    scales = _standardise(data, np.array(sensors.kinds)[rows])
    powers, directions = _principal_components(data)
    # Rounding in a file can hide a lost dimension from the eigenvalues.
    rank = min(numerical_rank(powers), (eeg_rank if modality == "eeg" else meg_rank)(sensors, rows))
    number = _count(wanted, rank, data.shape[1])
    sizes, directions = np.sqrt(powers[:number]), directions[:, :number]
    white = ((directions / sizes).T.astype(np.float32) @ data).astype(float)
    with stage(0.6, 0.95):
        rotation = independent_rotation(white, seed)
    patterns = (directions * sizes) @ rotation.T
    variance = (patterns**2).sum(axis=0) / powers.sum()
    order = np.argsort(-variance)
    courses = rotation[order] @ white
    signs = np.where(np.vecdot(courses**2, courses) < 0, -1.0, 1.0)  # Spikes point up.
    courses *= signs[:, None]
    patterns = patterns[:, order] * signs * scales[:, None]
    own = Excerpt(courses, sample.sfreq, sample.pieces)
    references = dict(zip(electric.tolist(), sample.data[len(rows) :], strict=True))
    artefacts, reasons = suggestions(own, patterns, scales, sensors, rows, references, before)
    frequencies, spectra = _spectra(own)
    shown = (frequencies > 0) & (frequencies <= band[1])
    return Components(
        channels=sensors.names_of(rows),
        scales=scales,
        patterns=patterns,
        variance=variance[order],
        frequencies=frequencies[shown],
        spectra=spectra[:, shown],
        artefacts=artefacts,
        reasons=reasons,
        band=(band[0], min(band[1], recording.sfreq / 2)),
        duration=sample.duration,
        rank=rank,
        seed=seed,
        projected=sensors.projector.basis[rows],
        processing=processing_of(sensors),
    )


def _standardise(data: Array, kinds: Array) -> Array:
    """Centre in place, and divide by each type's usual size, which is returned (channels,)."""
    data -= data.mean(axis=1, keepdims=True)
    scales = np.array([row.std(dtype=float) for row in data])
    if not scales.any():
        raise InputError("The channels are flat, so there are no components to find.")
    for kind in set(kinds):
        live = scales[(kinds == kind) & (scales > 0)]
        scales[kinds == kind] = np.median(live) if len(live) else 1.0
    data /= scales[:, None].astype(np.float32)
    return scales


def _principal_components(data: Array) -> tuple[Array, Array]:
    """Falling variances (channels,) and their directions, summed in double precision."""
    covariance = np.zeros((len(data), len(data)))
    for at in range(0, data.shape[1], _BLOCK):
        progress(0.55 + 0.05 * at / data.shape[1])
        block = data[:, at : at + _BLOCK].astype(float)
        covariance += block @ block.T
    powers, directions = np.linalg.eigh(covariance / data.shape[1])
    # The solver's signs are arbitrary, and would change what a seed means between machines.
    directions *= np.sign(directions[np.abs(directions).argmax(axis=0), range(len(data))])
    return powers[::-1], directions[:, ::-1]


def _count(wanted: int | None, rank: int, samples: int) -> int:
    if rank < 2:
        raise InputError("The channels hold fewer than 2 independent signals: too few for ICA.")
    supported = int(np.sqrt(samples / _SAMPLES_PER_WEIGHT))
    number = min(wanted or max(min(USUAL_COUNT, supported), 2), rank, samples - 1)
    if wanted and wanted > number:
        note(f"The data have rank {number}, so there are {number} components, not {wanted}.")
    if number > supported:
        warn(
            f"There are too few samples to trust {number} components. "
            f"Ask for {supported} at most, or use a longer recording."
        )
    return number


def _spectra(courses: Excerpt) -> tuple[Array, Array]:
    """Welch's densities (n, f), over all pieces."""
    length = int(SHORTEST_PIECE * courses.sfreq)
    parts = [courses.data[:, piece] for piece in courses.pieces]
    parts = [part for part in parts if part.shape[1] >= length]
    each = [scipy.signal.welch(part, courses.sfreq, nperseg=length) for part in parts]
    weights = [part.shape[1] for part in parts]
    return each[0][0], np.average([density for _, density in each], axis=0, weights=weights)
