"""Averages that a vendor's program made, and stored as if they were trials."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Covariance, Epochs, Evoked
from workbench.core.data.kinds import BRAIN
from workbench.core.noise.shrinkage import FOLDS
from workbench.core.signal.covariance import from_folds, of_one_trial

_FEWEST_SAMPLES = 50


def no_responses(epochs: Epochs) -> Array:
    """Whether each trial lies in what is stored beside the averages, such as a plus-minus mean."""
    stored = epochs.recording.trials
    if stored is None or stored.places is None:
        return np.zeros(len(epochs), bool)
    return ~np.isin((epochs.onsets + epochs.first) // stored.length, stored.places)


def counted(evoked: Evoked) -> Evoked:
    """The mean of stored averages, with their trials counted and their plus-minus mean as noise."""
    epochs = evoked.epochs
    if not (epochs and (stored := epochs.recording.trials) and stored.averaged > 1):
        return evoked
    noise = evoked.noise and of_one_trial(evoked.noise, epochs.recording)
    evoked = replace(evoked, trials=evoked.trials * stored.averaged, noise=noise)
    if stored.places is None or stored.noise_places is None or stored.noise_places.min() < 0:
        return evoked
    onsets = epochs.onsets[epochs.accepted]
    own = np.searchsorted(stored.places, (onsets + epochs.first) // stored.length)
    shifted = onsets + (stored.noise_places - stored.places)[own] * stored.length
    twins = replace(epochs, onsets=np.sort(shifted), rejected={})
    each = twins.read(np.arange(len(twins)))
    return replace(evoked, plus_minus=each.mean(axis=0), noise=_noise(twins, each))


def _noise(twins: Epochs, samples: Array) -> Covariance | None:
    """That of one trial, from plus-minus `samples` (averages, channels, samples)."""
    rows = twins.recording.sensors.of_kind(*BRAIN)
    joined = np.hstack(list(samples[:, rows]))
    if not twins.baseline or joined.shape[1] < _FEWEST_SAMPLES or not joined.any():
        return None
    folds = np.array_split(joined, FOLDS, axis=1)
    products, counts = [each @ each.T for each in folds], [each.shape[1] for each in folds]
    noise = from_folds(twins.recording, rows, np.array(products), np.array(counts))
    return of_one_trial(noise, twins.recording)
