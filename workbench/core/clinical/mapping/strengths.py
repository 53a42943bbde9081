"""The current in each hemisphere, measured alike on both sides, and resampled.

Each place where a source was found is measured on both sides of the head: where the other side
shows none, at the mirror image. Currents, unlike fields, do not depend on a source's depth or on
where the head lay. docs/methods/clinical/mapping.md has the method.
"""

from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.clinical.mapping.evidence import DEEPEST, LATERAL
from workbench.core.clinical.mapping.sources import LateSources, excess
from workbench.core.data import Array
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.models.search import Sources, unmixing
from workbench.core.dipoles.search.patterns import Patterns

_RESAMPLES = 2000
# The course over time is smoothed over this many bins, and has an index where a source's current
# is so many standard errors.
_SMOOTHING, _RESPONDING = 3, 3.0
# Dipoles this close (m) are one place with a turning current, or each other's mirror image.
_ONE_PLACE, _HOMOLOGOUS = 0.02, 0.035
# How far (m), along each axis, a source that is too weak to locate may lie from the mirror image.
_ASYMMETRY = 0.005
# Of each strength: the sensors' calibration, the head's position, and current that MEG cannot see.
_UNMODELLED = 0.05
_LARGEST_ERROR = 10.0  # Of a strength's logarithm, so that it stays finite.


class CurrentCourse(NamedTuple):
    """The `currents` (n, 2) within the `spans` (n, 2), how they might have come out (resamples, n,
    2), and whether (n,) any source `responds` then."""

    spans: Array
    currents: Array
    resampled: Array
    responds: Array


class Strengths(NamedTuple):
    """Root-mean-square currents in A·m, with the left hemisphere's before the right one's.

    `whole` (2,) is of all trials, `halves` (2, 2) of the odd and of the even ones, and `resampled`
    (n, 2) shows how it might have come out. `located` (2,) tells where a source stood out.
    """

    whole: Array
    halves: Array
    resampled: Array
    located: Array
    course: CurrentCourse | None = None


class _Places(NamedTuple):
    """`positions` (k, 3), whether each was `fitted` or is a mirror image, and `sides` (k, 2): the
    hemisphere for which it counts, if any."""

    positions: Array
    fitted: Array
    sides: Array


def hemisphere_strengths(model: LateSources, ignored: list[int]) -> Strengths | None:
    """Measure both hemispheres at the model's sources. Return None if neither has one.

    Those in the rows `ignored` count for neither side.
    """
    places = _places(model.sources, model.field.fitter, ignored)
    return _measured(places, model) if places.sides.any() else None


def _places(sources: Sources, fitter: DipoleFitter, ignored: list[int]) -> _Places:
    """Sources near the midline or the centre stay in the model, and count for neither side."""
    origin, kept, every = fitter.conductor.origin, list[int](), sources.positions
    for row in sorted(range(len(sources)), key=ignored.__contains__):
        if (np.linalg.norm(every[kept] - every[row], axis=1) > _ONE_PLACE).all():
            kept.append(row)
    own, is_real = every[kept], ~np.isin(kept, ignored)
    images = own * [-1, 1, 1]
    counts = (np.abs(own[:, 0]) >= LATERAL) & (np.linalg.norm(own - origin, axis=1) >= DEEPEST)
    counts &= is_real
    paired = (np.linalg.norm(images[:, None] - own, axis=2) < _HOMOLOGOUS) & np.outer(
        is_real, is_real
    )
    paired &= own[:, None, 0] * own[:, 0] < 0
    images = images[counts & ~paired.any(axis=1)]
    if len(images):
        clearance, normals = fitter.region.clearance(images)
        images += normals * np.minimum(clearance, 0.0)[:, None]
    positions = np.vstack([own, images])
    counts = np.r_[counts | (paired & counts).any(axis=1), np.ones(len(images), bool)]
    sides = counts[:, None] & (positions[:, [0]] * [-1, 1] > 0)
    return _Places(positions, np.arange(len(positions)) < len(own), sides)


def _measured(places: _Places, model: LateSources) -> Strengths:
    field, mean, deviations = model.field, model.mean, model.deviations
    random = np.random.default_rng(0)
    count, trials = len(places.positions), len(deviations)
    lead = field.lead(places.positions)
    axes = Patterns.of(lead).directions[:, :, 1:].mT  # The two that MEG sees best.
    fields = (axes @ lead).reshape(2 * count, -1)
    filters = unmixing(fields)

    def currents(white: Array) -> Array:
        """(..., places, bins, 2) of (..., bins, m)."""
        return (white @ filters).reshape(*white.shape[:-1], count, 2).swapaxes(-2, -3)

    halves = [deviations[k::2].mean(axis=0) * np.sqrt(trials * (trials - 1)) for k in (0, 1)]
    deviations = deviations * np.sqrt(excess(mean - mean @ filters @ fields, deviations))
    waves, scatter = currents(mean), currents(deviations)
    noise = (scatter**2).sum(axis=(0, 3))
    # The first of these spans is the whole, and the others slide through it.
    within = np.vstack([np.ones(len(mean)), _sliding(len(mean))])
    means = (within / within.sum(axis=1, keepdims=True)).T

    def sizes(these: Array, times_the_noise: float) -> Array:
        """(..., spans, places). Noise adds to the power, the more so far from the sensors."""
        return np.sqrt((((these**2).sum(axis=-1) - times_the_noise * noise) @ means).clip(0)).mT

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
            errors += draws @ (deviations @ by_moving @ model.reading(courses[:, 0])) / amounts[0]
            errors += skulls @ (by_skull @ by_moving)
        else:
            shifts = random.normal(0, _ASYMMETRY, (_RESAMPLES, 3))
            missed = ((shifts @ telling) ** 2).sum(axis=1) / ((moment @ lead[k]) ** 2).sum()
            errors += shifts @ gradient + np.log1p(missed) / 2
        resampled[:, :, k] *= np.exp(errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR))[:, None]
    measured, resampled = sizes(waves, 1), resampled @ places.sides
    stands_out = measured**2 > (_RESPONDING**2 - 1) * (noise @ means).T
    times = [model.times[(span @ model.bins) > 0][[0, -1]] for span in within[1:]]
    responds = (stands_out & places.sides.any(axis=1))[1:].any(axis=1)
    return Strengths(
        measured[0] @ places.sides,
        sizes(currents(mean + np.array(halves)), 2)[:, 0] @ places.sides,
        resampled[:, 0],
        places.sides[places.fitted].sum(axis=0) > 0,
        CurrentCourse(np.array(times), measured[1:] @ places.sides, resampled[:, 1:], responds),
    )


def _sliding(bins: int) -> Array:
    """Which bins (spans, bins) each short span takes in."""
    width = min(_SMOOTHING, bins)
    after = np.arange(bins) - np.arange(bins - width + 1)[:, None]
    return (after >= 0) & (after < width)
