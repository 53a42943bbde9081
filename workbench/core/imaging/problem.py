"""Data, noise and a forward model brought to the same channels, and whitened."""

from functools import cached_property

import numpy as np

from workbench.core.data import Array, Covariance, Evoked, Forward, Recording, Sensors, SourceSpace
from workbench.core.data.kinds import name_key
from workbench.core.data.modalities import (
    KINDS_OF,
    MODALITY_TITLES,
    SINGLE_MODALITIES,
    Modality,
    good_among,
    is_eeg,
    modality_named,
    modality_of,
    with_kinds,
)
from workbench.core.data.operators import FIRST_FITTED_GRADE
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn
from workbench.core.forward.electrodes import head_electrodes, placed_electrodes
from workbench.core.messages import Note
from workbench.core.noise.subspaces import complement
from workbench.core.noise.whitening import Whitener, whitener
from workbench.core.record import record

# How far a sensor may lie from where the forward model has it, in the head frame.
_SAME_PLACE, _NEAR_PLACE = 0.5e-3, 5e-3
# Of a source's strongest direction.
_FAINTEST_AXIS = 0.02
_ANEW = "Compute a forward model for this measurement."


@record("imaging-problem")
class ImagingProblem:
    """What every distributed estimate starts from: white data = `lead`ᵀ · moments + unit noise.

    `whitener` (rank, len(rows)) takes the data's channels `rows` to white data, projections
    and the EEG's reference included. `forward.gain[..., columns]` are those channels' lead fields.
    """

    forward: Forward
    rows: Array
    columns: Array
    whitener: Array

    @property
    def sources(self) -> SourceSpace:
        return self.forward.sources

    @property
    def rank(self) -> int:
        return len(self.whitener)

    @cached_property
    def modality(self) -> Modality:
        """Whether the channels are "meg", "eeg" or "both"."""
        return modality_of(self.forward.sensors, self._modelled)

    @cached_property
    def kinds(self) -> Array:
        """The type (len(rows),) of each channel."""
        return np.array(self.forward.sensors.kinds)[self._modelled]

    @property
    def axes(self) -> int:
        """How many directions of a current the channels see well. MEG misses the radial one."""
        return 2 if self.modality == "meg" else 3

    @property
    def channels_note(self) -> str:
        """The words by which a result counts its channels, such as "305 MEG channels"."""
        counts = {each: np.isin(self.kinds, KINDS_OF[each]).sum() for each in SINGLE_MODALITIES}
        named = (f"{count} {MODALITY_TITLES[each]}" for each, count in counts.items() if count)
        return f"{' and '.join(named)} channels"

    @property
    def _modelled(self) -> Array:
        """The channels' rows in the forward model's own sensors."""
        names, sensors = self.forward.channels, self.forward.sensors
        return np.array([sensors.index(names[column]) for column in self.columns], int)

    def titled(self, title: str) -> str:
        """Return a result's `title`, followed by the kinds of sensor unless they are MEG alone."""
        return with_kinds(title, self.modality)

    def lead(self) -> Array:
        """Return the white field (sources, 3 or 1, rank) of 1 A·m along the head frame's axes."""
        gain = self.forward.gain
        spread = np.zeros((gain.shape[2], self.rank))
        spread[self.columns] = self.whitener.T
        return (gain.reshape(-1, gain.shape[2]) @ spread).reshape(*gain.shape[:2], self.rank)


def imaging_problem(
    sensors: Sensors, rows: Array, forward: Forward, noise: Covariance, trials: float = 1.0
) -> ImagingProblem:
    """Join the channels `rows` of an average of `trials` trials to `forward` and `noise`.

    Only channels that all three have are used, in the data's order. The projections of the data and
    of the noise both reach the data and the lead field. Another compensation grade or head position
    cannot be put right, and is refused, as is a forward model without the MEG or the EEG. Returns
    the whitener with the rows and the lead field's columns that it is for.
    """
    rows = np.asarray(rows, int)
    if has_meg := not is_eeg(sensors, rows).all():
        sensors.head_position()
    _check_kinds(modality_of(sensors, rows), forward)
    column_of = {
        name_key(name): column for column, name in enumerate(sensors.own_names(forward.channels))
    }
    columns = np.array([column_of.get(name_key(name), -1) for name in sensors.names], int)
    electric, known = is_eeg(sensors, rows), columns[rows] >= 0
    for kind in (~electric, electric):
        if kind.any() and not known[kind].any():
            which = "" if kind.all() else f"{MODALITY_TITLES[modality_of(sensors, rows[kind])]} "
            raise InputError(
                f"The forward model lacks every {which}channel to be used "
                f"({listing(sensors.names_of(rows[kind]))}). {_ANEW}"
            )
    lacking, rows, electric = listing(sensors.names_of(rows[~known])), rows[known], electric[known]
    grade = sensors.compensation.grade if sensors.compensation else 0
    if has_meg and grade != forward.grade and max(grade, forward.grade) >= FIRST_FITTED_GRADE:
        raise InputError(
            "The data and the forward model differ in how the reference sensors were regressed "
            f"out. {_ANEW}"
        )
    if has_meg and grade != forward.grade:
        raise InputError(
            f"The data have compensation grade {grade}, but the forward model has grade "
            f"{forward.grade}. {_ANEW}"
        )
    if has_meg:
        _check_coils(sensors, rows[~electric], forward)
    _check_electrodes(sensors, rows[electric], forward)
    if lacking:
        warn(f"The forward model lacks {lacking}: left out.")
    white = whitener(sensors, rows, noise, trials)
    return ImagingProblem(forward, white.rows, columns[white.rows], _independent(white))


def _independent(white: Whitener) -> Array:
    """The whitener's matrix, with as many rows as its rank."""
    if white.kinds:
        matrix, first = np.zeros((white.rank, len(white.rows))), 0
        for each in white.kinds:
            matrix[first : first + each.rank, np.isin(white.rows, each.rows)] = _independent(each)
            first += each.rank
        return matrix
    if white.nulls is not None and white.nulls.size:
        return complement(white.nulls).T @ white.matrix
    return white.matrix


def _check_kinds(asked: Modality, forward: Forward) -> None:
    held = modality_named(forward.sensors, forward.channels)
    if held not in (asked, "both"):
        words = "meg eeg" if asked == "both" else asked
        raise InputError(
            f"The forward model is for {MODALITY_TITLES[held]} alone, but {MODALITY_TITLES[asked]} "
            f"channels are to be used. Compute one with the channels {words}, or keep to {held}."
        )


def imaging_notes(problem: ImagingProblem, sensors: Sensors, noise: str) -> tuple[str, ...]:
    """Return a result's notes on its channels, its head model and the `noise`, given by title."""
    kinds = KINDS_OF[problem.modality]
    bads = np.setdiff1d(sensors.of_kind(*kinds, with_bads=True), sensors.of_kind(*kinds))
    return (
        f"{problem.channels_note}, rank {problem.rank}",
        *([f"Left out as bad: {listing(sensors.names_of(bads))}"] if len(bads) else []),
        problem.forward.model_note,
        f"Noise: {noise}",
    )


def set_up_inverse(
    sensors: Sensors,
    rows: Array,
    forward: Forward,
    noise: Covariance,
    title: str,
    trials: float = 1.0,
) -> tuple[ImagingProblem, tuple[str, ...]]:
    """Whiten the good MEG and EEG channels among `rows`, and warn of the model's caveats.

    Returns the `imaging_problem` and the `imaging_notes` for its result. `title` says where the
    `noise` came from.
    """
    problem = imaging_problem(sensors, good_among(sensors, rows), forward, noise, trials)
    for caveat in (Note(forward.sources.anatomy.caveat), sensors.electrode_caveat(problem.rows)):
        if caveat:
            warn(caveat)
    return problem, imaging_notes(problem, sensors, title)


def evening(blocks: Array) -> Array:
    """Return the symmetric matrices (n, 3, 3) that even out the rows of `blocks` (n, 3, m).

    A block's rows become orthogonal and equally long, and keep the sum of their squares.
    """
    powers, axes = np.linalg.eigh(blocks @ blocks.mT)
    powers = np.maximum(powers, _FAINTEST_AXIS**2 * powers[:, -1:] + np.finfo(float).tiny)
    return (axes * np.sqrt(powers.mean(axis=1, keepdims=True) / powers)[:, None]) @ axes.mT


def sample_count(data: Evoked | Recording) -> int:
    return data.data.shape[1] if isinstance(data, Evoked) else data.n_samples


def white_data(problem: ImagingProblem, data: Evoked | Recording, start: int, stop: int) -> Array:
    """The samples from `start` to `stop`, (rank, stop - start), in units of the noise.

    Samples that a recording did not save are 0.
    """
    if isinstance(data, Evoked):
        return problem.whitener @ data.data[problem.rows, start:stop]
    white = problem.whitener @ data.read(start, stop, problem.rows)
    white[:, ~np.isfinite(white).all(axis=0)] = 0
    return white


def _check_coils(sensors: Sensors, rows: Array, forward: Forward) -> None:
    modelled = forward.sensors
    if modelled.device_to_head is None:
        warn("The forward model does not tell its head position, so that was not checked.")
        return
    same = np.array([modelled.index(name) for name in sensors.names_of(rows)])
    known = (sensors.coils.counts[rows] > 0) & (modelled.coils.counts[same] > 0)
    if not known.any():
        return
    here, there = (
        each.head_position().move(each.coils.pick(chosen[known]).centres, "device")
        for each, chosen in ((sensors, rows), (modelled, same))
    )
    _check_shift(here, there, "The head position differs", "the sensors")


def _check_electrodes(sensors: Sensors, rows: Array, forward: Forward) -> None:
    modelled = forward.sensors
    same = np.array([modelled.index(name) for name in sensors.names_of(rows)], int)
    known = np.isin(rows, placed_electrodes(sensors)) & np.isin(same, placed_electrodes(modelled))
    if known.any():
        here, there = head_electrodes(sensors, rows[known]), head_electrodes(modelled, same[known])
        _check_shift(here, there, "The electrodes differ", "they")


def _check_shift(here: Array, there: Array, difference: str, what: str) -> None:
    shift = np.linalg.norm(here - there, axis=1).max()
    message = (
        f"{difference} between the data and the forward model: {what} lie up to "
        f"{shift * 1e3:.1f} mm apart. {_ANEW}"
    )
    if shift > _NEAR_PLACE:
        raise InputError(message)
    if shift > _SAME_PLACE:
        warn(message)
