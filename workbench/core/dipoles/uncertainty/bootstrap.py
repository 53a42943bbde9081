"""The spread of a dipole over resampled trials. It needs no model of the noise."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Dipoles, Evoked
from workbench.core.data.geometry import tangents
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.statistics import confidence
from workbench.core.errors import InputError
from workbench.core.feedback import stage, tracked, warn

_FEWEST_TRIALS = 5
_ENOUGH_TRIALS = 20
_AT_ONCE = 100
_ELSEWHERE = 0.03


def bootstrapped(
    dipole: Dipoles, fitter: DipoleFitter, evoked: Evoked, resamples: int, seed: int
) -> Dipoles:
    """The one `dipole` that `fitter` found in `evoked`, with the covariance, limits and volume of
    its fits to means of as many trials, drawn with replacement."""
    with stage(0.0, 0.5):
        trials = _whitened_trials(fitter, evoked, dipole.time[0])
    count, mean, random = len(trials), trials.mean(axis=0), np.random.default_rng(seed)
    # Resampled means vary less than real ones, by (n - 1) / n.
    deviations = (trials - mean) / np.sqrt(count * (count - 1))
    fits = []
    with stage(0.5, 1.0):
        for done in tracked(range(0, resamples, _AT_ONCE)):
            size = min(_AT_ONCE, resamples - done)
            drawn = random.multinomial(count, np.full(count, 1 / count), size)
            fits.append(np.hstack(fitter.locate(mean + drawn @ deviations)))
    positions, moments = np.hsplit(np.vstack(fits), 2)
    radial = dipole.position - dipole.origin
    covariance = np.cov(np.hstack([positions, moments @ tangents(radial)[0].T]).T)[None]
    limits, volume = confidence(covariance, radial, dipole.moment)
    strays = (np.linalg.norm(positions - dipole.position, axis=1) > _ELSEWHERE).mean()
    if strays > 0.05:
        warn(
            f"{strays:.0%} of the resamples put the dipole over {_ELSEWHERE * 1e3:g} mm away, so "
            "an ellipsoid describes them poorly. Select the channels around one field pattern."
        )
    comment = f"Limits from {resamples} resamples of {count} trials, seed {seed}"
    return replace(
        dipole,
        covariance=covariance,
        limits=limits,
        volume=volume,
        errors=_with_noise(dipole, covariance[:, :3, :3]),
        comments=(*dipole.comments, comment),
    )


def _with_noise(dipole: Dipoles, resampled: Array) -> Array | None:
    """The dipole's errors, with the `resampled` covariance (1, 3, 3) in place of the noise model's.

    What fitting the skull's shape adds to the noise's share stays.
    """
    if dipole.errors is None:
        return None
    errors = dipole.errors.copy()
    values, vectors = np.linalg.eigh(errors[:, 0] - dipole.covariance[:, :3, :3])
    errors[:, 0] = resampled + (vectors * values.clip(0)[:, None]) @ vectors.mT
    return errors


def _whitened_trials(fitter: DipoleFitter, evoked: Evoked, time: float) -> Array:
    """Each accepted trial's field at `time`, (trials, m)."""
    epochs, sample = evoked.epochs, evoked.sample_at(time)
    if epochs is None or (epochs.recording.sfreq, epochs.length) != (
        evoked.sfreq,
        len(evoked.times),
    ):
        raise InputError(
            f"The average {evoked.name!r} does not have its trials: it was read from a file, or "
            "made from other averages. Give the recording and the event instead."
        )
    count = len(epochs.accepted)
    if count < _FEWEST_TRIALS:
        raise InputError(
            f"{evoked.name!r} has {count} trials, and a bootstrap needs {_FEWEST_TRIALS} at least. "
            "Use the fit's own limits."
        )
    if count < _ENOUGH_TRIALS:
        warn(f"With only {count} trials the bootstrap is rough; use {_ENOUGH_TRIALS} or more.")
    each = replace(epochs, baseline=evoked.baseline).each(epochs.accepted)
    fields = np.column_stack([trial[:, sample].copy() for trial in each])
    trials = fitter.whiten(fields, np.full(count, time))
    whole = fitter.whiten(evoked.data[:, [sample]], np.array([time]))[0]
    if np.linalg.norm(trials.mean(axis=0) - whole) > 0.01 * np.linalg.norm(whole):
        raise InputError(
            f"{evoked.name!r} is no longer the mean of its trials. Make the changes to the "
            "recording, and average it again."
        )
    return trials
