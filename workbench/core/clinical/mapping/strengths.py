"""The current in each hemisphere, measured alike on both sides, and resampled.

A few dipoles with their own waveforms are fitted to all channels at once. Each place that they
find is measured on both sides of the head: where the other side shows no source, at the mirror
image. Currents, unlike fields, do not depend on a source's depth or on where the head lay.
docs/methods/clinical/mapping.md has the method.
"""

from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.clinical.mapping.evidence import DEEPEST, LATERAL
from workbench.core.data import Array, Evoked
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.models.model import most_dipoles
from workbench.core.dipoles.models.search import ALIKE, MultiSearch, Sources, likeness, unmixing
from workbench.core.dipoles.search.patterns import Patterns
from workbench.core.feedback import checkpoint, stage

_BIN, _MOST_BINS = 0.02, 40
_MOST_DIPOLES, _FLIPS, _RESAMPLES = 6, 40, 2000
# The head model's error leaves less than this share of the modelled power, before and after it
# counts as noise.
_ROUGH_SHARE, _FINE_SHARE = 0.03, 0.005
# Dipoles this close (m) are one place with a turning current, or each other's mirror image.
_ONE_PLACE, _HOMOLOGOUS = 0.02, 0.035
# How far (m), along each axis, a source that is too weak to locate may lie from the mirror image.
_ASYMMETRY = 0.005
# Of each strength: the sensors' calibration, the head's position, and current that MEG cannot see.
_UNMODELLED = 0.05
_LEAST_NOISE = 1e-3  # Of the field: no model is better, even if the trials are all alike.
_LARGEST_ERROR = 10.0  # Of a strength's logarithm, so that it stays finite.


class Strengths(NamedTuple):
    """Root-mean-square currents in A·m, with the left hemisphere's before the right one's.

    `whole` (2,) is of all trials, `halves` (2, 2) of the odd and of the even ones, and `resampled`
    (n, 2) shows how it might have come out. `located` (2,) tells where a source stood out.
    """

    whole: Array
    halves: Array
    resampled: Array
    located: Array


class _Places(NamedTuple):
    """`positions` (k, 3), whether each was `fitted` or is a mirror image, and `sides` (k, 2): the
    hemisphere for which it counts, if any."""

    positions: Array
    fitted: Array
    sides: Array


class _Weighted:
    """The `CoilField` of a fitter, whose whitened channels are mixed by `weights` (m, m)."""

    def __init__(self, fitter: DipoleFitter, weights: Array) -> None:
        self.fitter, self.weights = fitter, weights
        self.search = MultiSearch(self, fitter.region, fitter.conductor.origin)

    def lead(self, sources: Array) -> Array:
        return np.tensordot(self.fitter.field.lead(sources), self.weights, 1)

    def slope(self, sources: Array, moments: Array) -> Array:
        return np.tensordot(self.fitter.field.slope(sources, moments), self.weights, 1)

    def skull_changes(self, position: Array, moment: Array) -> Array:
        """What each shape by which the true skull may differ adds to a field, (shapes, m)."""
        each = np.eye(len(self.fitter.errors.shapes))
        positions, moments = (np.tile(vector, (len(each), 1)) for vector in (position, moment))
        return self.fitter.errors.added(positions, moments, each) @ self.weights


def hemisphere_strengths(
    evoked: Evoked, fitter: DipoleFitter, search: slice, least_snr: float
) -> Strengths | None:
    """Measure the trials of `evoked` over the samples `search`, on the channels of `fitter`.

    None if no source in either hemisphere passes what noise gives by `least_snr` deviations.
    """
    with stage(0, 0.5):
        trials = _binned_trials(evoked, fitter, search)
    mean, random = trials.mean(axis=0, dtype=float), np.random.default_rng(0)
    # Scaled so that their squares add up to the variance of the mean.
    deviations = (trials - mean) / np.sqrt(len(trials) * (len(trials) - 1))
    field = _Weighted(fitter, np.eye(mean.shape[1]))
    if not len(first := _sources(field, mean, deviations, least_snr, _ROUGH_SHARE, random)):
        return None
    field = _Weighted(fitter, _doubting_the_skull(field, first, mean, deviations))
    mean, deviations = mean @ field.weights, np.tensordot(deviations, field.weights, 1)
    places = _places(_sources(field, mean, deviations, least_snr, _FINE_SHARE, random), fitter)
    return _measured(places, field, mean, deviations, random) if places.sides.any() else None


def _binned_trials(evoked: Evoked, fitter: DipoleFitter, search: slice) -> Array:
    """(trials, bins, m), whitened."""
    assert evoked.epochs
    count = search.stop - search.start
    bins = np.array_split(
        np.eye(count), np.clip(round(count / evoked.sfreq / _BIN), 1, min(count, _MOST_BINS))
    )
    means = np.array([each.mean(axis=0) for each in bins])
    trials = evoked.epochs.each(evoked.epochs.accepted, fitter.rows)
    return np.array([fitter.whitener(means @ each[:, search].T) for each in trials])


def _excess(rest: Array, deviations: Array) -> float:
    """How many times more power an average's `rest` has than the trials' scatter explains.

    A whitener that was learnt from few trials shrinks their own scatter more than other noise.
    """
    return max(float((rest**2).sum() / max((deviations**2).sum(), 1e-300)), 1.0)


def _doubting_the_skull(
    field: _Weighted, sources: Sources, mean: Array, deviations: Array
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
    field: _Weighted,
    mean: Array,
    deviations: Array,
    least_snr: float,
    least_share: float,
    random: np.random.Generator,
) -> Sources:
    """Add dipoles while each explains more than the best one does in trials of random signs."""
    search, found = field.search, Sources.none()
    flips = np.tensordot(random.choice([-1.0, 1.0], (_FLIPS, len(deviations))), deviations, 1)
    chance = np.array([search.scan(each, found)[0].max() for each in flips])
    needed = chance.mean() + least_snr * chance.std(ddof=1)
    left = total = (mean**2).sum()
    while len(found) < min(_MOST_DIPOLES, most_dipoles(field.fitter)):
        checkpoint()
        least = least_share * (total - left)
        if search.scan(mean, found)[0].max() < max(needed, least) / 2:
            break  # Not worth refining.
        more = search.grown(mean, found)
        rest = search.residual(mean, more)
        gain = left - (rest**2).sum()
        if gain <= max(needed * _excess(rest, deviations), least):
            break
        if likeness(search.fields(more)).max() > ALIKE:
            break
        found, left = more, left - gain
    return found


def _places(sources: Sources, fitter: DipoleFitter) -> _Places:
    """Sources near the midline or the centre stay in the model, and count for neither side."""
    origin, kept = fitter.conductor.origin, list[Array]()
    for position in sources.positions:
        if all(np.linalg.norm(position - other) > _ONE_PLACE for other in kept):
            kept.append(position)
    own = np.reshape(kept, (-1, 3))
    images = own * [-1, 1, 1]
    counts = (np.abs(own[:, 0]) >= LATERAL) & (np.linalg.norm(own - origin, axis=1) >= DEEPEST)
    paired = np.linalg.norm(images[:, None] - own, axis=2) < _HOMOLOGOUS
    paired &= own[:, None, 0] * own[:, 0] < 0
    images = images[counts & ~paired.any(axis=1)]
    if len(images):
        clearance, normals = fitter.region.clearance(images)
        images += normals * np.minimum(clearance, 0.0)[:, None]
    positions = np.vstack([own, images])
    counts = np.r_[counts | (paired & counts).any(axis=1), np.ones(len(images), bool)]
    sides = counts[:, None] & (positions[:, [0]] * [-1, 1] > 0)
    return _Places(positions, np.arange(len(positions)) < len(own), sides)


def _measured(
    places: _Places,
    field: _Weighted,
    mean: Array,
    deviations: Array,
    random: np.random.Generator,
) -> Strengths:
    count, trials = len(places.positions), len(deviations)
    lead = field.lead(places.positions)
    axes = Patterns.of(lead).directions[:, :, 1:].mT  # The two that MEG sees best.
    fields = (axes @ lead).reshape(2 * count, -1)
    filters = unmixing(fields)

    def currents(white: Array) -> Array:
        """(..., places, bins, 2) of (..., bins, m)."""
        return (white @ filters).reshape(*white.shape[:-1], count, 2).swapaxes(-2, -3)

    halves = [deviations[k::2].mean(axis=0) * np.sqrt(trials * (trials - 1)) for k in (0, 1)]
    deviations = deviations * np.sqrt(_excess(mean - mean @ filters @ fields, deviations))
    waves, scatter = currents(mean), currents(deviations)
    noise = (scatter**2).sum(axis=(0, 2, 3))

    def sizes(these: Array, times_the_noise: float) -> Array:
        """Noise adds to the power, the more so on the side that is further from the sensors."""
        return np.sqrt(
            ((these**2).sum(axis=(-2, -1)) - times_the_noise * noise).clip(0) / len(mean)
        )

    # How much more or less often than once each trial is drawn; few trials need Student's t.
    draws = random.multinomial(trials, np.full(trials, 1 / trials), _RESAMPLES) - 1.0
    widening = scipy.special.stdtrit(trials - 1, 0.975) / scipy.special.ndtri(0.975)
    draws *= widening
    resampled = sizes(waves + np.tensordot(draws, scatter, 1), 1 + widening**2)
    skulls = random.standard_normal((_RESAMPLES, len(field.fitter.errors.shapes)))
    for k, position in enumerate(places.positions):
        courses, amounts, turns = np.linalg.svd(waves[k], full_matrices=False)
        moment, reading = turns[0] @ axes[k], filters[:, 2 * k : 2 * k + 2] @ turns[0]
        slopes = field.slope(position[None], moment[None])[0]
        # A source that is taken to lie deeper is taken to be stronger.
        gradient, telling = -slopes @ reading, slopes - slopes @ filters @ fields
        by_skull = field.skull_changes(position, moment)
        errors = skulls @ (by_skull @ reading) + random.normal(0, _UNMODELLED, _RESAMPLES)
        if places.fitted[k]:
            by_moving = np.linalg.pinv(telling) @ gradient
            errors += draws @ (deviations @ by_moving @ courses[:, 0]) / amounts[0]
            errors += skulls @ (by_skull @ by_moving)
        else:
            shifts = random.normal(0, _ASYMMETRY, (_RESAMPLES, 3))
            missed = ((shifts @ telling) ** 2).sum(axis=1) / ((moment @ lead[k]) ** 2).sum()
            errors += shifts @ gradient + np.log1p(missed) / 2
        resampled[:, k] *= np.exp(errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR))
    return Strengths(
        sizes(waves, 1) @ places.sides,
        sizes(currents(mean + np.array(halves)), 2) @ places.sides,
        resampled @ places.sides,
        places.sides[places.fitted].sum(axis=0) > 0,
    )
