"""Whether subjects' source estimates differ from zero, by sign flips and clusters over sources
and time (Nichols and Holmes 2002; Maris and Oostenveld 2007)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import SourceEstimate, SourceMap, Table
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, progress, stage, warn
from workbench.core.imaging.estimates.arithmetic import (
    as_estimate,
    samples_of,
    shared_samples,
    weighted_sum,
)
from workbench.core.imaging.estimates.geometry import neighbours
from workbench.core.imaging.estimates.peaks import peak_table
from workbench.core.record import Array, record
from workbench.core.statistics.clusters import (
    Clusters,
    Permuting,
    clusters_against_chance,
    neighbour_lists,
)

_MOST_BYTES = 1.5e9
FEWEST_SUBJECTS = 3
_CLUSTERS_IN_NOTES = 10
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
    lists = neighbour_lists(pairs, values.shape[1])
    found = clusters_against_chance(
        values[:, :, None], mean, flips, used, count - 1, lists, forming, _TIE
    )
    return found._replace(t=found.t[:, 0], labels=found.labels[:, 0])


def cluster_table(test: SourceEstimate, most: int = 100) -> Table:
    """List the heaviest clusters of a `source_cluster_test`, or of a `group_test` of sources.

    Returns a row for each: its p, its extent, and where and when t peaks.
    """
    found = test.activity
    if not isinstance(found, ClusteredActivity):
        raise InputError(f"{test.title} is not the result of a test of sources.")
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


def subjects_test(
    results: Sequence[SourceEstimate | SourceMap],
    count: int,
    span: tuple[float, float] | None,
    magnitudes: bool,
    permuting: Permuting,
    masked: bool,
) -> SourceEstimate:
    """Return Student's t of the first `count` results less any others, over `span` (s).

    All have the same sources. If `masked`, t is 0 outside the significant clusters.
    """
    shared, (permutations, alpha, forming_p, seed) = list(map(as_estimate, results)), permuting
    pairs = neighbours(shared[0].sources)
    names = [
        listing(dict.fromkeys(e.condition for e in part), 2)
        for part in (shared[:count], shared[count:])
    ]
    # The sum is never read: it checks units, methods and times, and describes the result.
    whole = as_estimate(weighted_sum(shared, [1.0] * len(shared), "", magnitudes))
    timed = isinstance(results[0], SourceEstimate)
    start, stop = samples_of(whole, *(span if span and timed else (None, None)))
    with stage(0.3, 0.5):
        values = _differences(shared, count, start, stop, magnitudes)
    flips = flips_used(count, permutations)
    if (flips + 1) * alpha < 1 - 1e-9:
        warn(
            f"With {count} subjects and {flips} flips, p cannot fall below {1 / (flips + 1):.3g}, "
            f"so no cluster can reach {alpha:g}."
        )
    with stage(0.5, 1):
        found = sign_flip_test(values, pairs, forming_p, permutations, seed)
    exact = "all" if flips == 2 ** (count - 1) - 1 else "random"
    design = (
        f"{count} subjects, {flips} sign flips ({exact}), clusters of |t| > {found.threshold:.2f}"
    )
    whole = replace(
        whole,
        condition=" \u2212 ".join(filter(None, names)),
        comparison=len(results) > count or whole.comparison,
    )
    return estimate_of_clusters(whole, start, found, alpha, masked, timed, (design,))


def estimate_of_clusters(
    whole: SourceEstimate,
    start: int,
    found: Clusters,
    alpha: float,
    masked: bool,
    timed: bool,
    design: Sequence[str],
    direction: Callable[[float], str] | None = None,
) -> SourceEstimate:
    """Return the t that was `found` from the sample `start` of estimates like `whole`.

    Its notes have the `design`, and the significant clusters with the `direction` of their signs.
    """
    test = replace(
        whole,
        activity=ClusteredActivity(*found[:4], alpha, masked),
        start=whole.start + start / whole.sfreq,
        n_samples=found.t.shape[1],
        method=f"t of {whole.method}" if whole.method else "t",
        unit="",
        signed=True,
        head_to_mri=None,
        trials=0.0,
    )
    significant = int((found.p_values <= alpha).sum())
    if not significant:
        least = found.p_values.min(initial=1)
        note(f"No cluster is significant: the least p is {least:.3g}, above {alpha:.3g}.")
    listed = cluster_table(test, min(significant, _CLUSTERS_IN_NOTES)).rows
    lines = [
        f"Cluster {number}: p = {p:.3g}, "
        + (f"{direction(mass)}, " if direction else "")
        + f"{size} sources"
        + f", {begin:g} to {end:g} ms" * timed
        + f", peak at {place}" * bool(place)
        for number, p, _, mass, size, begin, end, place, *_ in listed
    ]
    return replace(test, notes=(*design, f"Clusters with p ≤ {alpha:.3g}: {significant}", *lines))


def check_design(
    first: Sequence[SourceEstimate | SourceMap],
    second: Sequence[SourceEstimate | SourceMap],
    magnitudes: bool,
) -> None:
    """Refuse too few subjects, unpaired ones, and magnitudes that are tested against zero."""
    if len(first) < FEWEST_SUBJECTS:
        raise InputError(
            f"A test needs {FEWEST_SUBJECTS} subjects, and 6 to reach a p of 0.05. Give more."
        )
    if second and len(second) != len(first):
        raise InputError(
            f"There are {len(first)} estimates but {len(second)} in versus. The test is paired: "
            "give both conditions of each subject, in the same order."
        )
    if len({type(each) for each in (*first, *second)}) > 1:
        raise InputError("Maps and estimates do not mix. Take a source map of each estimate first.")
    if not second and (magnitudes or not any(as_estimate(each).signed for each in first)):
        raise InputError(
            "Magnitudes are above zero even in noise. Give another condition in versus, or test "
            "contrasts."
        )


def _differences(
    shared: list[SourceEstimate], count: int, start: int, stop: int, magnitudes: bool
) -> Array:
    """(subjects, sources, samples): the first `count` estimates, less any others."""
    shape = count, len(shared[0].sources), stop - start
    if (size := 4.0 * np.prod(shape, dtype=float)) > _MOST_BYTES:
        raise InputError(
            f"The test would take {size / 1e9:.1f} GB. Choose a shorter span, or fewer sources."
        )
    values = np.zeros(shape, np.float32)
    for number, (each, offset) in enumerate(zip(shared, shared_samples(shared)[0], strict=True)):
        with stage(number / len(shared), (number + 1) / len(shared)):
            for first, block in each.blocks(start + offset, stop + offset):
                if not np.isfinite(block).all():
                    raise InputError(
                        f"Subject {number % count + 1} has values that are no numbers. Leave it "
                        "out."
                    )
                at, sign = first - start - offset, 1 if number < count else -1
                values[number % count, :, at : at + block.shape[1]] += sign * (
                    np.abs(block) if magnitudes else block
                )
    return values
