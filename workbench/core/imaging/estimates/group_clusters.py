"""Whether subjects' source estimates differ from zero, by sign flips and clusters over sources
and time (Nichols and Holmes 2002; Maris and Oostenveld 2007)."""

from collections.abc import Iterator

import numpy as np
import scipy

from workbench.core.data import SourceEstimate, Table
from workbench.core.errors import InputError
from workbench.core.feedback import progress
from workbench.core.imaging.estimates.peaks import peak_table
from workbench.core.record import Array, record
from workbench.core.statistics.clusters import Clusters, clusters_against_chance

# No flip repeats the true signs, so this need only cover the rounding of single precision.
_TIE = 1e-5


@record("clustered-activity")
class ClusteredActivity:
    """Student's `t` (sources, samples). `labels` number its clusters from 1, the heaviest first,
    which have `masses` and `p_values`. If `masked`, t reads as 0 where p is above `alpha`."""

    t: Array
    labels: Array
    masses: Array
    p_values: Array
    alpha: float
    masked: bool

    def read(self, start: int, stop: int, rows: Array | None = None) -> Array:
        where = slice(None) if rows is None else rows, slice(start, stop)
        if not self.masked:
            return self.t[where]
        significant = np.r_[False, self.p_values <= self.alpha]
        return np.where(significant[self.labels[where]], self.t[where], 0)


def flips_used(subjects: int, permutations: int) -> int:
    """Beside the true signs. A pattern and its opposite are one, as the test is two-sided."""
    return min(2 ** (subjects - 1) - 1, permutations)


def _flips(subjects: int, permutations: int, seed: int) -> Iterator[Array]:
    """Different patterns of signs, none of them all plus."""
    random, seen = np.random.default_rng(seed), {bytes(subjects)}
    while len(seen) <= permutations:
        flipped = random.integers(2, size=subjects, dtype=np.uint8)
        flipped[0] = 0
        if flipped.tobytes() not in seen:
            seen.add(flipped.tobytes())
            yield 1 - 2 * flipped.astype(np.float32)


def _neighbour_lists(pairs: Array, count: int) -> Array:
    both = np.vstack([pairs, pairs[:, ::-1]]).T
    graph = scipy.sparse.csr_array((np.ones(both.shape[1]), tuple(both)), (count, count))
    sizes = np.diff(graph.indptr)
    lists = np.full((count, sizes.max()), -1, np.int64)
    lists[np.arange(lists.shape[1]) < sizes[:, None]] = graph.indices
    return lists


def sign_flip_test(
    values: Array, pairs: Array, forming: float, permutations: int, seed: int
) -> Clusters:
    """Test `values` (subjects, sources, samples; float32), which are overwritten, against 0.

    `pairs` (n, 2) are neighbouring sources. If `permutations` suffice, every pattern of signs is
    tried, and p is exact. A flip leaves the sum of squares as it is, so its t needs only the mean.
    """
    count = len(values)
    for first in range(0, values.shape[1], 256):
        progress(0)
        part = values[:, first : first + 256].astype(float)
        lengths = np.linalg.norm(part, axis=0)
        values[:, first : first + 256] = part / np.where(lengths > 0, lengths, np.inf)
    mean, used = np.full(count, count**-0.5, np.float32), flips_used(count, permutations)
    flips = (mean * signs for signs in _flips(count, used, seed))
    lists = _neighbour_lists(pairs, values.shape[1])
    found = clusters_against_chance(
        values[:, :, None], mean, flips, used, count - 1, lists, forming, _TIE
    )
    return found._replace(t=found.t[:, 0], labels=found.labels[:, 0])


def cluster_table(test: SourceEstimate, most: int = 100) -> Table:
    """The heaviest clusters of a `source_cluster_test`: p, extent, and where and when t peaks."""
    found = test.activity
    if not isinstance(found, ClusteredActivity):
        raise InputError(f"{test.title} is not the result of source-cluster-test.")
    titles = ("cluster", "p", "significant", "sum_of_t", "sources", "from_ms", "to_ms")
    rows = []
    peak_titles: tuple[str, ...] = ()
    for number, (mass, p) in enumerate(
        zip(found.masses[:most].tolist(), found.p_values.tolist(), strict=False), 1
    ):
        places, samples = np.nonzero(found.labels == number)
        best = np.abs(found.t[places, samples]).argmax()
        at = np.full(len(test.sources), test.times[samples[best]])
        peak = peak_table(test, [int(places[best])], found.t[:, samples[best]], at, None)
        span = (test.times[[samples.min(), samples.max()]] * 1e3).round(3).tolist()
        verdict = "yes" if p <= found.alpha else "no"
        rows.append((number, p, verdict, mass, len(set(places)), *span, *peak.rows[0]))
        peak_titles = peak.titles
    named = ("peak_t" if each == "value" else f"peak_{each}" for each in peak_titles)
    return Table((*titles, *named), tuple(rows))
