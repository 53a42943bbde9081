"""The sources of a late response: a few dipoles with their own waveforms, on all channels.

docs/methods/clinical/mapping.md has the method.
"""

from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array, Evoked
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.models.model import most_dipoles
from workbench.core.dipoles.models.search import ALIKE, MultiSearch, Sources, likeness, unmixing
from workbench.core.feedback import checkpoint, stage
from workbench.core.forward.conductor import lead_and_gradient

_BIN, _MOST_BINS = 0.02, 40
MOST_SOURCES, _FLIPS, _CONFIRMING = 8, 40, 2.0
# The head model's error leaves less than this share of the modelled power, before and after it
# counts as noise.
_ROUGH_SHARE, _FINE_SHARE = 0.03, 0.005
# Late responses are expected to change over these times (s), with these shares of their power, and
# at the limit of detection to have so many times the noise's.
_TIME_SCALES, _FAINTEST = {0.08: 0.8, 0.025: 0.2}, 50.0
_LEAST_NOISE = 1e-3  # Of the field: no model is better, even if the trials are all alike.


class WeightedField:
    """The `CoilField` of a fitter, whose whitened channels are mixed by `weights` (m, m)."""

    def __init__(self, fitter: DipoleFitter, weights: Array) -> None:
        self.fitter, self.weights = fitter, weights
        self.search = MultiSearch(self, fitter.region, fitter.conductor.origin)

    def weighed(self, mean: Array, deviations: Array) -> tuple[Array, Array]:
        return mean @ self.weights, np.tensordot(deviations, self.weights, 1)

    def lead(self, sources: Array) -> Array:
        return np.tensordot(self.fitter.field.lead(sources), self.weights, 1)

    def slope(self, sources: Array, moments: Array) -> Array:
        return np.tensordot(self.fitter.field.slope(sources, moments), self.weights, 1)

    def lead_and_gradient(self, sources: Array) -> Array:
        return np.tensordot(lead_and_gradient(self.fitter.field, sources), self.weights, 1)

    def skull_changes(self, position: Array, moment: Array) -> Array:
        """What each shape by which the true skull may differ adds to a field, (shapes, m)."""
        each = np.eye(len(self.fitter.errors.shapes))
        positions, moments = (np.tile(vector, (len(each), 1)) for vector in (position, moment))
        return self.fitter.errors.added(positions, moments, each) @ self.weights


class LateSources(NamedTuple):
    """The `sources` of the `mean` (bins, m), which is whitened and weighted as their `field` is.

    The squares of the trials' `deviations` (trials, bins, m) add up to the mean's variance.
    `bins` (bins, samples) average the samples of the search span, which lie at `times` (s).
    The sources were fitted to the bins as `emphasis` (bins, bins) mixes them.
    """

    sources: Sources
    field: WeightedField
    mean: Array
    deviations: Array
    bins: Array
    times: Array
    emphasis: Array

    def reading(self, wave: Array) -> Array:
        """The weights (bins,) by which the fit reads the size of a `wave` (bins,)."""
        weights = wave @ self.emphasis.T @ self.emphasis
        return weights / (weights @ wave)

    @property
    def filters(self) -> Array:
        """The weights (k, all channels) that give each source's moment, free of the others."""
        fitter, white = self.field.fitter, unmixing(self.field.search.fields(self.sources))
        filters = np.zeros((len(self.sources), len(fitter.sensors)))
        filters[:, fitter.rows] = (self.field.weights @ white).T @ fitter.whitener.matrix
        return filters


def late_sources(
    evoked: Evoked, fitter: DipoleFitter, search: slice, least_snr: float
) -> LateSources | None:
    """Model the trials of `evoked` over the samples `search`, on the channels of `fitter`.

    Return None if no source passes what noise gives by `least_snr` deviations.
    """
    assert evoked.epochs
    bins = _bins(search.stop - search.start, evoked.sfreq)
    with stage(0, 0.5):
        each = evoked.epochs.each(evoked.epochs.accepted, fitter.rows)
        trials = np.array([fitter.whitener(bins @ trial[:, search].T) for trial in each])
    mean, random = trials.mean(axis=0, dtype=float), np.random.default_rng(0)
    deviations = (trials - mean) / np.sqrt(len(trials) * (len(trials) - 1))
    times = evoked.times[search]
    emphasis, plain = (
        _emphasis(deviations, bins @ times),
        WeightedField(fitter, np.eye(mean.shape[1])),
    )
    stressed = emphasis @ mean, emphasis @ deviations
    if not len(first := _sources(plain, *stressed, least_snr, _ROUGH_SHARE, random)):
        return None
    field = WeightedField(fitter, _doubting_the_skull(plain, first, *stressed))
    found = _sources(field, *field.weighed(*stressed), least_snr, _FINE_SHARE, random, len(first))
    if not len(found):
        return None
    # The bins themselves are noisier, so the skull's error counts for less in them.
    field = WeightedField(fitter, _doubting_the_skull(plain, found, mean, deviations))
    mean, deviations = field.weighed(mean, deviations)
    refined = field.search.refined(emphasis @ mean, found)
    found = refined if likeness(field.search.fields(refined)).max() <= ALIKE else found
    return LateSources(found, field, mean, deviations, bins, times, emphasis)


def _emphasis(deviations: Array, times: Array) -> Array:
    """A mixing (bins, bins) that stresses the waveforms in which a response beats the noise.

    Slow noise would else hide a weak source. This is Wiener's filter for the trials' own noise.
    """
    noise = np.tensordot(deviations, deviations, ([0, 2], [0, 2]))
    noise = noise / max(np.trace(noise), 1e-300) + _LEAST_NOISE * np.eye(len(times))
    lags = times[:, None] - times
    signal = sum(
        share * np.exp(-0.5 * (lags / scale) ** 2) for scale, share in _TIME_SCALES.items()
    )
    ratios, waves = scipy.linalg.eigh(signal, noise)
    ratios = ratios.clip(0) * _FAINTEST / ratios.sum()
    return (waves * np.sqrt(ratios / (1 + ratios))).T


def _bins(samples: int, sfreq: float) -> Array:
    count = np.clip(round(samples / sfreq / _BIN), 1, min(samples, _MOST_BINS))
    return np.array([each.mean(axis=0) for each in np.array_split(np.eye(samples), count)])


def excess(rest: Array, deviations: Array) -> float:
    """How many times more power an average's `rest` has than the trials' scatter explains.

    A whitener that was learnt from few trials shrinks their own scatter more than other noise.
    """
    return max(float((rest**2).sum() / max((deviations**2).sum(), 1e-300)), 1.0)


def _doubting_the_skull(
    field: WeightedField, sources: Sources, mean: Array, deviations: Array
) -> Array:
    """Weights (m, m) that count the head model's error in the fields of `sources` as noise.

    For a strong source it is the larger error, and would be fitted as depth or as more sources.
    """
    waves, changes = (mean @ unmixing(field.search.fields(sources))).T, []
    for position, direction, wave in zip(sources.positions, sources.directions, waves, strict=True):
        noise = np.sqrt(((wave @ deviations) ** 2).sum(axis=0).mean())
        size = wave @ wave / max(noise, _LEAST_NOISE * np.linalg.norm(wave @ mean))
        changes.append(size * field.skull_changes(position, direction))
    _, sizes, patterns = np.linalg.svd(np.vstack(changes), full_matrices=False)
    return np.eye(mean.shape[1]) - patterns.T * (1 - 1 / np.sqrt(1 + sizes**2)) @ patterns


def _sources(
    field: WeightedField,
    mean: Array,
    deviations: Array,
    least_snr: float,
    least_share: float,
    random: np.random.Generator,
    expected: int = 0,
) -> Sources:
    """Add dipoles while each explains more than the best one does in trials of random signs.

    The first `expected` have passed the noise before, and need only show that they are not the head
    model's error.
    """
    search, found = field.search, Sources.none()
    flips = np.tensordot(random.choice([-1.0, 1.0], (_FLIPS, len(deviations))), deviations, 1)
    chance = np.array([search.scan(each, found)[0].max() for each in flips])
    left = total = (mean**2).sum()
    while len(found) < min(MOST_SOURCES, most_dipoles(field.fitter)):
        checkpoint()
        above = min(_CONFIRMING, least_snr) if len(found) < expected else least_snr
        needed = chance.mean() + above * chance.std(ddof=1)
        least = least_share * (total - left)
        if search.scan(mean, found)[0].max() < max(needed, least) / 2:
            break  # Not worth refining.
        more = search.grown(mean, found)
        rest = search.residual(mean, more)
        gain = left - (rest**2).sum()
        if gain <= max(needed * excess(rest, deviations), least):
            break
        if likeness(search.fields(more)).max() > ALIKE:
            break
        found, left = more, left - gain
    return found
