"""The noise of an average, measured by how its trials differ from each other.

The trials have lost their baselines' means, as in the average, and are compared after the
baseline. So the slow noise that a short baseline hides counts in full.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Covariance, Epochs, Evoked, Recording
from workbench.core.data.epochs import TrialBlock
from workbench.core.data.kinds import BRAIN
from workbench.core.errors import FileError
from workbench.core.feedback import aside, stage
from workbench.core.signal.covariance import from_folds
from workbench.core.signal.shrinkage import FOLDS

_MOST_SAMPLES = 12_000
_FEWEST_CONTRASTS = 4


class Scatter:
    """Gathers the trials of `conditions` as they are read. Each has its own mean response."""

    def __init__(self, recording: Recording, conditions: Sequence[Epochs]) -> None:
        self._recording, self._rows = recording, recording.sensors.of_kind(*BRAIN)
        onsets = np.unique(np.concatenate([each.onsets[each.accepted] for each in conditions]))
        # Folds are stretches of time, so that overlapping trials stay in one.
        self._edges = onsets[len(onsets) * np.arange(1, FOLDS) // FOLDS] if len(onsets) else onsets
        per_trial = max(_MOST_SAMPLES // max(len(onsets), 1), 2)
        self._samples = [_compared(each, per_trial) for each in conditions]
        self._baselines = [each.baseline_samples for each in conditions]
        self._sums = [np.zeros((len(self._rows), len(each))) for each in self._samples]
        self._trials, self._seen = [0] * len(conditions), set[int]()
        self._products = np.zeros((FOLDS, len(self._rows), len(self._rows)))
        self._counts, self._contrasts = np.zeros(FOLDS, int), 0

    def add(self, condition: int, block: TrialBlock, offsets: Array, onsets: Array) -> None:
        """Take the trials of a condition that begin at `offsets` in a block of all channels."""
        samples, quiet = self._samples[condition], self._baselines[condition]
        total = self._sums[condition]
        found: dict[int, list[Array]] = {}
        for offset, onset in zip(offsets.tolist(), onsets.tolist(), strict=True):
            if onset in self._seen:  # A trial that is in two conditions counts once.
                continue
            self._seen.add(onset)
            trial = block.data[:, offset + samples]
            if quiet.stop > quiet.start:
                level = block.data[:, offset + quiet.start : offset + quiet.stop]
                trial -= level.mean(axis=1, keepdims=True)
            trial, before = trial[self._rows], self._trials[condition]
            if before:  # Helmert's contrast: free of the mean, and independent of the others.
                contrast = (trial - total / before) * np.sqrt(before / (before + 1))
                fold = int(self._edges.searchsorted(onset, "right"))
                found.setdefault(fold, []).append(contrast)
            total += trial
            self._trials[condition] += 1
        for fold, contrasts in found.items():
            joined = np.hstack(contrasts)
            self._products[fold] += joined @ joined.T
            self._counts[fold] += joined.shape[1]
            self._contrasts += len(contrasts)

    def covariance(self) -> Covariance | None:
        """That of one trial; None if the trials are too few, or all alike."""
        powers = np.einsum("fii->i", self._products)
        if self._contrasts < _FEWEST_CONTRASTS or np.count_nonzero(self._counts) < 2:
            return None
        signal = sum(float((each**2).sum()) for each in self._sums) / sum(self._trials)
        if not (np.isfinite(powers).all() and powers.sum() > 1e-12 * signal):
            return None
        return from_folds(self._recording, self._rows, self._products, self._counts)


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
