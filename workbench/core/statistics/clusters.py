"""The cluster permutation test of two sets of trials (Maris and Oostenveld 2007)."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array, Sensors
from workbench.core.feedback import progress
from workbench.core.running.parallel import in_order

# On a square grid, this reaches the diagonal neighbours and no further.
_REACH = 1.6
_SAME_SITE = 0.002
_PRODUCTS_AT_ONCE, _MOST_AT_ONCE = 16_000_000, 64
# Single precision must not tell a shuffle that repeats the conditions from the conditions.
_TIE = 1e-4


class Permuting(NamedTuple):
    """How often the data are shuffled, and the p that makes a cluster significant or forms one."""

    permutations: int
    alpha: float
    forming_p: float
    seed: int


class Clusters(NamedTuple):
    """The clusters of a permutation test, with the fields of `ClusterTest`."""

    t: Array
    labels: Array
    masses: Array
    p_values: Array
    threshold: float


def neighbours_of(sensors: Sensors, rows: Array) -> Array:
    """Return whether the channels `rows`, of one type, are neighbours, (rows, rows).

    The reach follows the spacing of the whole array, so distant chosen channels stay apart.
    Channels of unknown position have no neighbours.
    """
    kind = sensors.kinds[rows[0]]
    points = np.where(sensors.coils.counts[:, None] > 0, sensors.coils.centres, np.nan)
    if kind == "eeg" and sensors.electrodes:
        points = sensors.electrodes.xyz
    every = points[sensors.of_kind(kind, with_bads=True)]
    gaps = np.linalg.norm(every[:, None] - every, axis=2)
    nearest = np.where(gaps > _SAME_SITE, gaps, np.inf).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    reach = _REACH * np.median(nearest) if len(nearest) else _SAME_SITE
    near = np.linalg.norm(points[rows, None] - points[rows], axis=2) <= reach
    return near & ~np.eye(len(rows), dtype=bool)


def _listed(neighbours: Array) -> Array:
    lists = np.sort(np.where(neighbours, np.arange(len(neighbours)), -1), axis=1)[:, ::-1]
    return np.ascontiguousarray(lists[:, : neighbours.sum(axis=1).max()])


def _standardise(values: Array) -> None:
    """Give each column of `values` (trials, n) a mean of 0 and a length of 1, in place."""
    for first in range(0, values.shape[1], 4096):
        progress(0)
        part = values[:, first : first + 4096].astype(float)
        part -= part[0].copy()  # So that a constant becomes exactly 0.
        part -= part.mean(axis=0)
        lengths = np.linalg.norm(part, axis=0)
        values[:, first : first + 4096] = part / np.where(lengths > 0, lengths, np.inf)


def permutation_test(
    values: Array, first: int, neighbours: Array, forming: float, permutations: int, seed: int
) -> Clusters:
    """Compare the `first` trials of `values` (trials, places, f, t; float32) with the others.

    Points whose Student's t has a two-sided p below `forming` make clusters. A cluster's p is the
    share of shuffles, the true one included, whose heaviest cluster of either sign weighs as much.
    `values` are overwritten: once standardised, a shuffle's t needs only one matrix product.
    """
    count = len(values)
    _standardise(values.reshape(count, -1))
    contrast = np.where(np.arange(count) < first, 1 / first, -1 / (count - first))
    contrast = (contrast / np.linalg.norm(contrast)).astype(np.float32)
    random = np.random.default_rng(seed)
    shuffles = (random.permutation(contrast) for _ in range(permutations))
    return clusters_against_chance(
        values, contrast, shuffles, permutations, count - 2, _listed(neighbours), forming
    )


def clusters_against_chance(
    values: Array,
    contrast: Array,
    shuffles: Iterator[Array],
    permutations: int,
    freedom: int,
    lists: Array,
    forming: float,
    tie: float = _TIE,
) -> Clusters:
    """Return the clusters of `contrast` (n,) times `values` (n, places, f, t), against chance.

    Both have unit length along n. The clusters are ranked among those of `permutations` `shuffles`
    of the contrast. `lists` are as `find_clusters`'s. Masses that differ by less than the share
    `tie` count as equal.
    """
    from workbench.core.statistics.cluster_kernels import find_clusters

    flat, shape = values.reshape(len(values), -1), values.shape[1:]
    threshold = float(scipy.stats.t.isf(forming / 2, freedom))
    limit = threshold / np.sqrt(threshold**2 + freedom)

    def heaviest(contrasts: Array) -> list[float]:
        labels, masses = np.empty(flat.shape[1], np.int32), np.empty(flat.shape[1])
        maps = (contrasts @ flat).reshape(-1, *shape)
        counts = (find_clusters(r, limit, freedom, lists, labels, masses) for r in maps)
        return [np.abs(masses[:found]).max(initial=0) for found in counts]

    size = int(np.clip(_PRODUCTS_AT_ONCE // flat.shape[1], 1, _MOST_AT_ONCE))
    groups = (np.array(list(islice(shuffles, size))) for _ in range(0, permutations, size))
    chance: list[float] = []
    for weights in in_order(heaviest, groups):
        chance += weights
        progress(len(chance) / permutations)

    r = (contrast @ flat).reshape(shape)
    labels, masses = np.empty(r.size, np.int32), np.empty(r.size)
    masses = masses[: find_clusters(r, limit, freedom, lists, labels, masses)]
    order = np.argsort(-np.abs(masses), kind="stable")
    lighter = np.searchsorted(np.sort(chance), np.abs(masses[order]) * (1 - tie))
    return Clusters(
        r * np.sqrt(freedom / np.maximum(1 - r**2, 1e-7)),
        np.r_[0, np.argsort(order) + 1].astype(np.int32)[labels].reshape(shape),
        masses[order],
        (1 + permutations - lighter) / (1 + permutations),
        threshold,
    )
