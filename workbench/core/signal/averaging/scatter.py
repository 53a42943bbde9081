"""The noise of an average, measured by how its trials differ from each other.

The trials have lost their baselines' means, as in the average, and are compared after the
baseline. So the slow noise that a short baseline hides counts in full.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from workbench.core.data import Array, Covariance, Epochs, Evoked, Recording
from workbench.core.data.epochs import TrialBlock
from workbench.core.data.kinds import BRAIN
from workbench.core.data.modalities import without_common_mode
from workbench.core.errors import FileError
from workbench.core.feedback import aside, stage
from workbench.core.noise.shrinkage import FOLDS
from workbench.core.signal.covariance import from_folds

_MOST_SAMPLES, _FEWEST_IN_A_TRIAL = 16_000, 8
_FEWEST_CONTRASTS = 4
# A latency holds the response if its power is this share of the way from the median to the peak.
_RESPONDING = 0.03


class Scatter:
    """Gathers the trials of `conditions` as they are read. Each has its own mean response."""

    def __init__(self, recording: Recording, conditions: Sequence[Epochs]) -> None:
        self._recording, sensors = recording, recording.sensors
        self._rows = sensors.without_rebuilt(sensors.of_kind(*BRAIN))
        onsets = np.unique(np.concatenate([each.onsets[each.accepted] for each in conditions]))
        onsets = onsets[:: max(len(onsets) * _FEWEST_IN_A_TRIAL // _MOST_SAMPLES, 1)]
        self._wanted = set(onsets.tolist())
        self._samples = [_compared(e, _MOST_SAMPLES // max(len(onsets), 1)) for e in conditions]
        self._baselines = [each.baseline_samples for each in conditions]
        self._trials: list[dict[int, Array]] = [{} for _ in conditions]

    def add(self, condition: int, block: TrialBlock, offsets: Array, onsets: Array) -> None:
        """Take the trials of a condition that begin at `offsets` in a block of all channels."""
        samples, quiet = self._samples[condition], self._baselines[condition]
        for offset, onset in zip(offsets.tolist(), onsets.tolist(), strict=True):
            if onset in self._wanted:
                self._wanted.remove(onset)  # A trial that is in two conditions counts once.
                trial = block.data[:, offset + samples]
                if quiet.stop > quiet.start:
                    level = block.data[:, offset + quiet.start : offset + quiet.stop]
                    trial -= level.mean(axis=1, keepdims=True)
                self._trials[condition][onset] = without_common_mode(
                    self._recording.sensors, self._rows, trial[self._rows]
                )

    def covariance(self) -> Covariance | None:
        """That of one trial; None if they are too few, or all alike. It uses the trials up."""
        contrasts: dict[int, Array] = {}
        for trials in self._trials:
            contrasts |= _contrasts(trials) if len(trials) > 1 and len(self._rows) else {}
        if len(contrasts) < _FEWEST_CONTRASTS:
            return None
        # Folds are stretches of time, so that overlapping trials mostly stay in one.
        folds = np.array_split(sorted(contrasts), min(FOLDS, len(contrasts)))
        products, counts = [], []
        for fold in folds:
            joined = np.hstack([contrasts.pop(onset) for onset in fold])
            products.append(joined @ joined.T)
            counts.append(joined.shape[1])
        return from_folds(self._recording, self._rows, np.array(products), np.array(counts))


def _contrasts(trials: dict[int, Array]) -> dict[int, Array]:
    """Helmert's contrasts of `trials` (channels, samples), by their onsets: each is free of the
    mean and independent of the others. Empty if the trials are alike.

    The latencies of the response are left out, since its own variation is no noise to a model.
    """
    mean = reduce(np.add, trials.values()) / len(trials)
    variances = np.mean([((each - mean) ** 2).mean(axis=1) for each in trials.values()], axis=0)
    if not np.median(variances - 1e-12 * (mean**2).mean(axis=1)) > 0:
        return {}
    powers = (mean**2 / np.where(variances > 0, variances, np.inf)[:, None]).mean(axis=0)
    usual = np.median(powers)
    calm = powers <= usual + max(_RESPONDING * (powers.max() - usual), usual / 2)
    contrasts, total = {}, np.zeros_like(mean[:, calm])
    for before, onset in enumerate(list(trials)):
        trial = trials.pop(onset)[:, calm]
        if before:
            contrasts[onset] = (trial - total / before) * np.sqrt(before / (before + 1))
        total += trial
    return contrasts


def _compared(epochs: Epochs, most: int) -> Array:
    """The samples of a trial at which the noise is measured: up to `most`, evenly spread."""
    first = epochs.baseline_samples.stop
    first = first if epochs.length - first > epochs.length // 10 else 0
    count = min(most, epochs.length - first)
    return first + ((np.arange(count) + 0.5) * (epochs.length - first) / count).astype(int)


def from_trials(conditions: Sequence[Epochs]) -> Covariance | None:
    """Read the accepted trials, and return what `Scatter` makes of them."""
    scatter = Scatter(conditions[0].recording, conditions)
    for number, epochs in enumerate(conditions):
        with stage(number / len(conditions), (number + 1) / len(conditions)):
            for block in epochs.blocks(epochs.accepted):
                scatter.add(number, block, block.offsets, epochs.onsets[block.trials])
    return scatter.covariance()


def noise_of_trials(evoked: Evoked) -> Covariance | None:
    """Measure an average's `noise` anew; None without its trials."""
    if not (epochs := evoked.epochs):
        return None
    try:
        with aside():
            return from_trials([replace(epochs, baseline=evoked.baseline)])
    except FileError:
        return None  # The recording is away, and the average still has its baseline.


def pooled(parts: Sequence[Covariance | None], weights: Array) -> Covariance | None:
    """The weighted mean, on the channels that all have; None if one of the `parts` is."""
    known = [each for each in parts if each]
    if len(known) < len(parts):
        return None
    if all(each is known[0] for each in known):
        return known[0]
    shared = set(known[0].channels).intersection(*(each.channels for each in known))
    names = tuple(name for name in known[0].channels if name in shared)
    places = [np.array([each.channels.index(name) for name in names], int) for each in known]
    matrices = [each.matrix[np.ix_(at, at)] for each, at in zip(known, places, strict=True)]
    return replace(
        known[0],
        channels=names,
        matrix=np.average(matrices, axis=0, weights=weights),
        samples=sum(each.samples for each in known),
        rank=None,
    )
