"""Data, noise and a forward model brought to the same channels, and whitened."""

import numpy as np

from workbench.core.data import Array, Covariance, Evoked, Forward, Recording, Sensors, SourceSpace
from workbench.core.data.kinds import MEG, name_key
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn
from workbench.core.noise.subspaces import complement
from workbench.core.noise.whitening import whitener
from workbench.core.record import record

# How far a sensor may lie from where the forward model has it, in the head frame.
_SAME_PLACE, _NEAR_PLACE = 0.5e-3, 5e-3
_ANEW = "Compute a forward model for this measurement."


@record("imaging-problem")
class ImagingProblem:
    """What every distributed estimate starts from: white data = `lead`ᵀ · moments + unit noise.

    `whitener` (rank, len(rows)) takes the data's channels `rows` to white data, projections
    included. `forward.gain[..., columns]` are those channels' lead fields.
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
    cannot be put right, and is refused. Returns the whitener with the rows and the lead field's
    columns that it is for.
    """
    sensors.head_position()
    column_of = {
        name_key(name): column for column, name in enumerate(sensors.own_names(forward.channels))
    }
    columns = np.array([column_of.get(name_key(name), -1) for name in sensors.names], int)
    rows = np.asarray(rows, int)
    lacking = listing(sensors.names_of(rows[columns[rows] < 0]))
    rows = rows[columns[rows] >= 0]
    if not len(rows):
        raise InputError(f"The forward model lacks every channel to be used ({lacking}). {_ANEW}")
    grade = sensors.compensation.grade if sensors.compensation else 0
    if grade != forward.grade:
        raise InputError(
            f"The data have compensation grade {grade}, but the forward model has grade "
            f"{forward.grade}. {_ANEW}"
        )
    _check_places(sensors, rows, forward)
    if lacking:
        warn(f"The forward model lacks {lacking}: left out.")
    white = whitener(sensors, rows, noise, trials)
    matrix = white.matrix
    if white.nulls is not None and white.nulls.size:
        # Its rows are not independent: keep a basis of what the projections leave.
        matrix = complement(white.nulls).T @ matrix
    return ImagingProblem(forward, white.rows, columns[white.rows], matrix)


def good_meg_among(sensors: Sensors, rows: Array) -> Array:
    """Return those of `rows` that are good MEG channels, and refuse if there are none."""
    if not len(rows := np.intersect1d(rows, sensors.of_kind(*MEG))):
        raise InputError("No good MEG channel is selected. Select others, or mark fewer bad.")
    return rows


def imaging_notes(problem: ImagingProblem, sensors: Sensors, noise: str) -> tuple[str, ...]:
    """Return a result's notes on its channels, its head model and the `noise`, given by title."""
    bads = np.setdiff1d(sensors.of_kind(*MEG, with_bads=True), sensors.of_kind(*MEG))
    return (
        f"{len(problem.rows)} channels, rank {problem.rank}",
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
    """Whiten the good MEG channels among `rows`, and warn if the anatomy has a caveat.

    Returns the `imaging_problem` and the `imaging_notes` for its result. `title` says where the
    `noise` came from.
    """
    problem = imaging_problem(sensors, good_meg_among(sensors, rows), forward, noise, trials)
    if caveat := forward.sources.anatomy.caveat:
        warn(caveat)
    return problem, imaging_notes(problem, sensors, title)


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


def _check_places(sensors: Sensors, rows: Array, forward: Forward) -> None:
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
    shift = np.linalg.norm(here - there, axis=1).max()
    message = (
        "The head position differs between the data and the forward model: the sensors lie up to "
        f"{shift * 1e3:.1f} mm apart. {_ANEW}"
    )
    if shift > _NEAR_PLACE:
        raise InputError(message)
    if shift > _SAME_PLACE:
        warn(message)
