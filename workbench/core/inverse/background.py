"""The best noise model that data allow by themselves.

Where samples are few, their covariance is shrunk towards the field of random brain sources plus
the sensors' own noise (de Munck et al. 1992).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.anatomy.mesh import icosphere
from workbench.core.data import Array, Covariance, Evoked, Recording, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import focus, placed
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings
from workbench.core.forward.conductor import LeadField, head_coils
from workbench.core.forward.sphere import Sphere
from workbench.core.forward.sphere_fit import head_sphere
from workbench.core.inverse.spike_windows import quiet_pieces
from workbench.core.memory import record_cache
from workbench.core.signal.noise import FEWEST_QUIET, after_sss, fixed_noise, whitener
from workbench.core.signal.scatter import noise_of_trials
from workbench.core.signal.shrinkage import FOLDS, cross_validated
from workbench.core.signal.subspaces import FIXED_NOISE, complement, sss_operator

_UNDER_THE_SENSORS, _LARGEST_BRAIN = 0.03, 0.07
_ROUNDS = 12


def brain_fields(sensors: Sensors, rows: Array, level: int = 3) -> Array:
    """The fields (k, len(rows)) of unit dipoles all over a ball of a brain's size.

    `level` 3 gives about 1,500 of them, and each level less a quarter as many.
    """
    coils = head_coils(sensors, placed(sensors))
    centre = head_sphere(sensors.digitization).centre
    centre = focus(coils) if centre is None else centre
    nearest = float(np.linalg.norm(coils.centres - centre, axis=1).min())
    radius = np.clip(nearest - _UNDER_THE_SENSORS, nearest / 2, _LARGEST_BRAIN)
    outward = icosphere(level).xyz
    lead = LeadField(Sphere(centre), sensors, rows).lead(
        centre + radius * outward[outward[:, 2] > -0.5]
    )
    return lead.reshape(-1, len(rows))


def own_noise(evoked: Evoked, detailed: bool = True) -> tuple[Covariance, str] | None:
    """The noise of an average and what it was measured from: its trials, or else its baseline.

    None if it has neither. Unless `detailed`, a baseline only sets the levels of brain and sensor
    noise, and so stays a fair sample of the noise to compare a response with.
    """
    if noise := evoked.noise or noise_of_trials(evoked):
        return noise, "trials"
    return (noise, "baseline") if (noise := _of_its_baseline(evoked, detailed)) else None


def _of_its_baseline(evoked: Evoked, detailed: bool) -> Covariance | None:
    begin, end = evoked.baseline or (evoked.start, 0.0)
    is_quiet = (evoked.times >= begin - 1e-6) & (evoked.times <= end + 1e-6)
    is_quiet = is_quiet if end < evoked.times[-1] - 1e-6 else evoked.times <= 0
    if is_quiet.sum() < FEWEST_QUIET:
        return None
    quiet = evoked.data[:, is_quiet]
    level = quiet.mean(axis=1, keepdims=True)
    later = evoked.data[:, evoked.times > evoked.times[is_quiet][-1]]
    folds = np.array_split(quiet - level, FOLDS if detailed else 1, axis=1)
    return _shrunk(evoked.sensors, folds, later - level)


@record_cache(2)
def quiet_noise(recording: Recording, bads: tuple[str, ...] = ()) -> Covariance | None:
    """The noise of a recording without the channels `bads`, from quiet spans all over it."""
    recording = replace(recording, sensors=recording.sensors.with_bads(bads))
    try:
        pieces = quiet_pieces(recording, np.zeros(0, int), None)
    except InputError:
        return None
    return noise_of_pieces(recording.sensors.after_projection(), pieces)


def noise_of_pieces(sensors: Sensors, pieces: Sequence[Array]) -> Covariance | None:
    """The single-trial noise of `pieces` (all channels, samples), whose offsets were removed."""
    noise = _shrunk(sensors, np.array_split(np.hstack(pieces), FOLDS, axis=1), None)
    return noise and replace(noise, trials=1.0)


def _shrunk(sensors: Sensors, folds: Sequence[Array], later: Array | None) -> Covariance | None:
    """The covariance of `folds` (all channels, samples), as the data are; None if they are flat.

    One fold gives the expected covariance alone. Slow noise hides in a short baseline's mean.
    `later` samples show how much, in the patterns that no brain source makes.
    """
    samples = np.hstack(folds)
    rows = np.intersect1d(placed(sensors), sensors.of_kind(*MEG))
    rows = rows[np.isfinite(samples[rows]).all(axis=1) & (np.ptp(samples[rows], axis=1) > 0)]
    if 2 * len(rows) <= len(sensors.of_kind(*MEG)) or samples.shape[1] < FEWEST_QUIET:
        return None
    usual = after_sss(sensors, fixed_noise(sensors))
    with collecting_warnings():
        white = whitener(sensors, rows, usual)
    to_white = white.matrix if white.nulls is None else complement(white.nulls).T @ white.matrix
    brain = brain_fields(sensors, rows) @ to_white.T
    parts = [brain.T @ brain, *_sensor_parts(sensors, rows, to_white)]
    folds = [to_white @ each[rows] for each in folds]
    if later is not None and later.size and np.isfinite(later[rows]).all():
        later = to_white @ later[rows]
        if (np.hstack(folds) ** 2).mean() < 1e-12 * (later**2).mean():
            return None  # Only rounding: the data have no noise.
    else:
        later = None
    expected = _likeliest_sum(parts, np.hstack(folds))
    values, vectors = np.linalg.eigh(expected)
    scale = vectors / np.sqrt(values)
    folds = [scale.T @ each for each in folds]
    counts = np.array([each.shape[1] for each in folds])
    matrix = np.eye(len(scale))
    if len(folds) > 1:
        matrix = cross_validated(np.array([each @ each.T for each in folds]), counts)
    if later is not None:
        no_brain = np.linalg.eigh(scale.T @ parts[0] @ scale)[1][:, : len(scale) // 2 + 1]
        rest = no_brain.T @ scale.T @ later
        squares = rest * np.linalg.solve(no_brain.T @ matrix @ no_brain, rest)
        excess = max(float(np.median(squares.mean(axis=0))) - 1, 0.0)
        matrix += excess * np.median(np.linalg.eigvalsh(matrix)) * np.eye(len(matrix))
    back = np.linalg.pinv(to_white * white.deviations) * white.deviations[:, None]
    back = back @ (vectors * np.sqrt(values))
    if (operator := sss_operator(sensors, rows)) is not None:
        back = operator @ back
    return Covariance(
        sensors.names_of(rows),
        back @ matrix @ back.T,
        None,
        max(samples.shape[1], len(rows) + 1),  # Shrinkage has filled every direction.
        rank=len(matrix),
        sss_rank=sensors.sss_rank or 0,
    )


def _sensor_parts(sensors: Sensors, rows: Array, to_white: Array) -> list[Array]:
    """The whitened covariance of each type of sensor's own noise."""
    kinds = np.array(sensors.kinds)[rows]  # The whitener has SSS in it, where there was any.
    columns = [to_white[:, kinds == kind] * FIXED_NOISE[kind] for kind in np.unique(kinds)]
    return [each @ each.T for each in columns]


def _likeliest_sum(parts: Sequence[Array], samples: Array) -> Array:
    """The sum of multiples of `parts` (n, n) under which `samples` (n, k) are likeliest."""
    stack, measured = np.array(parts), samples @ samples.T / samples.shape[1]
    weights = np.trace(measured) / np.einsum("pii->p", stack) / len(parts)
    floor = 1e-9 * np.trace(measured) / len(measured) * np.eye(len(measured))
    for _ in range(_ROUNDS):
        inverse = np.linalg.inv(np.tensordot(weights, stack, 1) + floor)
        seen, expected = (np.tensordot(stack, m) for m in (inverse @ measured @ inverse, inverse))
        weights *= seen / expected
    return np.tensordot(weights, stack, 1) + floor
