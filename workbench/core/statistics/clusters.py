"""The cluster permutation test of two sets of trials (Maris and Oostenveld 2007)."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array, Sensors
from workbench.core.feedback import progress
from workbench.core.running.parallel import in_order
from workbench.core.statistics.corrections import by_maximum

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


def neighbour_lists(pairs: Array, count: int) -> Array:
    """Return the neighbours (count, most) of each place in `pairs` (n, 2), filled up with -1."""
    both = np.vstack([pairs, pairs[:, ::-1]]).T
    graph = scipy.sparse.csr_array((np.ones(both.shape[1]), tuple(both)), (count, count))
    sizes = np.diff(graph.indptr)
    lists = np.full((count, sizes.max()), -1, np.int64)
    lists[np.arange(lists.shape[1]) < sizes[:, None]] = graph.indices
    return lists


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
    lists = neighbour_lists(np.argwhere(neighbours), len(neighbours))
    return clusters_against_chance(
        values, contrast, shuffles, permutations, count - 2, lists, forming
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
    flat, shape = values.reshape(len(values), -1), values.shape[1:]
    finder = ClusterFinder(shape, lists, freedom, forming)
    chance = finder.chance(lambda many: np.array(many) @ flat, shuffles, permutations)
    return finder.ranked(contrast @ flat, [chance], tie)


class ClusterFinder:
    """Finds the clusters in maps of the `shape` (places, f, t) whose p is below `forming`.

    A map is flat, and holds t on `freedom` degrees as a correlation: t / √(t² + freedom).
    """

    def __init__(self, shape: tuple[int, ...], lists: Array, freedom: int, forming: float) -> None:
        self._shape, self._lists, self._freedom = shape, lists, freedom
        self._size = math.prod(shape)
        self._threshold = float(scipy.stats.t.isf(forming / 2, freedom))

    def _masses(self, r: Array, labels: Array, masses: Array) -> Array:
        from workbench.core.statistics.cluster_kernels import find_clusters

        limit = self._threshold / np.sqrt(self._threshold**2 + self._freedom)
        r = r.reshape(self._shape)
        return masses[: find_clusters(r, limit, self._freedom, self._lists, labels, masses)]

    def chance(
        self, maps_of: Callable[[list[Array]], Array], shuffles: Iterator[Array], count: int
    ) -> Array:
        """Return the heaviest mass (count,) in the map of each of `count` `shuffles`."""

        def heaviest(many: list[Array]) -> list[float]:
            room = np.empty(self._size, np.int32), np.empty(self._size)
            return [np.abs(self._masses(r, *room)).max(initial=0) for r in maps_of(many)]

        size = int(np.clip(_PRODUCTS_AT_ONCE // self._size, 1, _MOST_AT_ONCE))
        groups = (list(islice(shuffles, size)) for _ in range(0, count, size))
        found: list[float] = []
        for weights in in_order(heaviest, groups):
            found += weights
            progress(len(found) / count)
        return np.array(found)

    def ranked(self, r: Array, chances: Sequence[Array], tie: float = _TIE) -> Clusters:
        """Return the clusters of the true map, each with its largest p against the `chances`."""
        labels = np.empty(self._size, np.int32)
        masses = self._masses(r, labels, np.empty(self._size))
        order = np.argsort(-np.abs(masses), kind="stable")
        sizes = np.abs(masses[order]) * (1 - tie)
        return Clusters(
            (r * np.sqrt(self._freedom / np.maximum(1 - r**2, 1e-7))).reshape(self._shape),
            np.r_[0, np.argsort(order) + 1].astype(np.int32)[labels].reshape(self._shape),
            masses[order],
            np.max([by_maximum(sizes, each) for each in chances], axis=0),
            self._threshold,
        )
