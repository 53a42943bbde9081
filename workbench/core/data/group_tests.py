"""How people's results go with their group, or with a number such as their age."""

from typing import NamedTuple

import numpy as np

from workbench.core.data.regions import Regions
from workbench.core.data.sensors import Sensors
from workbench.core.data.shapes import check_shapes
from workbench.core.data.sources import SourceMap
from workbench.core.data.table import Table
from workbench.core.errors import InputError
from workbench.core.record import Array, record


@record("group-design")
class GroupDesign:
    """The `values` (people,) of `people` in a `column` of their table.

    With two `groups`, a value is 1 in the first and 0 in the second, which is subtracted. Without,
    the test is a regression on the values. It allows for the `covariates`.
    """

    column: str
    groups: tuple[str, ...]
    people: tuple[str, ...]
    values: Array
    covariates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_shapes(self, people="people", values="people")

    @property
    def title(self) -> str:
        """What is subtracted from what, or what the slope is of."""
        return " − ".join(self.groups) or f"slope with {self.column}"

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of people in each group; in a regression, in all."""
        first = int(self.values.sum())
        return (first, len(self.people) - first) if self.groups else (len(self.people),)

    @property
    def ends(self) -> dict[str, float]:
        """The names and values of the two groups, or of the column's highest and lowest value."""
        ends = float(self.values.max()), float(self.values.min())
        names = self.groups or [f"{self.column} {each:g}" for each in ends]
        return dict(zip(names, ends, strict=True))

    def direction(self, sign: float) -> str:
        """Return in words what a t of this sign means."""
        if self.groups:
            return f"{self.groups[0]} {'>' if sign > 0 else '<'} {self.groups[1]}"
        return f"{'rises' if sign > 0 else 'falls'} with {self.column}"


class GroupCluster(NamedTuple):
    """One cluster of a `GroupTest`.

    `mass` is the sum of t. The extents are in s and Hz, or None, and `peak` indexes the largest t.
    """

    mass: float
    p: float
    places: Array
    times: tuple[float, float] | None
    frequencies: tuple[float, float] | None
    peak: tuple[int, int, int]


@record("group-test")
class GroupTest:
    """A test between people of a `quantity`, corrected over all places, frequencies and times.

    The places are the signals `names`, or in a matrix the `pairs` (places, 2) of them. The signals
    are `rows` of `sensors`, or the items of `regions`, where that is known.

    `mean`, `effect`, `t` and `labels` are (places, f, times), with one f if there are no
    `frequencies` (Hz) and one time if there are no `times` (s). `mean` is over all people, in
    `unit` as it is shown. `effect` is the first group less the second, or the slope. `labels`
    number the clusters beyond `threshold` from 1, the heaviest first, and each has one of `masses`
    and `p_values`. `scores` (clusters, people) are each person's mean in the leading clusters.
    `edges` (f,) in s are the wavelets' reach, and `notes` tell the design.
    """

    quantity: str
    design: GroupDesign
    names: tuple[str, ...]
    unit: str
    mean: Array
    effect: Array
    t: Array
    labels: Array
    masses: Array
    p_values: Array
    scores: Array
    threshold: float
    alpha: float
    times: Array | None = None
    frequencies: Array | None = None
    pairs: Array | None = None
    sensors: Sensors | None = None
    rows: Array | None = None
    regions: Regions | None = None
    edges: Array | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        sizes = {"people": len(self.design.people)}
        sizes["places"] = len(self.names if self.pairs is None else self.pairs)
        planes = dict.fromkeys(("mean", "effect", "t", "labels"), "places, f, times")
        check_shapes(self, sizes, **planes, times="times", frequencies="f", edges="f")
        check_shapes(self, sizes, masses="clusters", p_values="clusters", scores="leading, people")

    @property
    def title(self) -> str:
        """What was measured and what was compared, in a few words."""
        return f"{self.quantity}: {self.design.title}"

    @property
    def means(self) -> Array:
        """The fitted values (2, places, f, times) at the design's `ends`, at mean covariates."""
        offsets = np.array([*self.design.ends.values()]) - self.design.values.mean()
        return self.mean + offsets[:, None, None, None] * self.effect

    @property
    def effect_unit(self) -> str:
        """The unit of `effect`."""
        return self.unit if self.design.groups else f"{self.unit} per {self.design.column}".strip()

    @property
    def significant(self) -> Array:
        """Whether each point (places, f, times) is in a cluster whose p is `alpha` or less."""
        return np.r_[False, self.p_values <= self.alpha][self.labels]

    @property
    def n_significant(self) -> int:
        """The number of significant clusters, which are the first."""
        return int((self.p_values <= self.alpha).sum())

    @property
    def verdict(self) -> str:
        """The outcome in one sentence."""
        is_single = self.pairs is not None and np.count_nonzero(self.labels) == len(self.masses)
        noun, found = "pair" if is_single else "cluster", self.n_significant
        if not found:
            least = self.p_values.min(initial=1)
            return f"No {noun} is significant: the least p is {least:.3g}, above {self.alpha:.3g}."
        if found == 1:
            return f"1 {noun} has a corrected p ≤ {self.alpha:.3g}."
        return f"{found} {noun}s have a corrected p ≤ {self.alpha:.3g}."

    def name_of(self, place: int) -> str:
        """Return the name of a place: a signal's, or those of a pair."""
        if self.pairs is None:
            return self.names[place]
        return " with ".join(self.names[each] for each in self.pairs[place])

    def matrix(self, values: Array) -> Array:
        """Return `values` (places, 1, 1), such as `t`, as a symmetric matrix (names, names)."""
        if self.pairs is None:
            raise InputError(f"{self.title} is no test of matrices.")
        square = np.zeros((len(self.names),) * 2, values.dtype)
        square[tuple(self.pairs.T)] = square[tuple(self.pairs.T[::-1])] = values.ravel()
        return square

    def region_map(self) -> SourceMap:
        """Return each region's most extreme significant t on the sources, and 0 elsewhere."""
        if self.regions is None:
            raise InputError(f"{self.title} is no test of regions on a cortex.")
        t = np.where(self.significant, self.t, 0)
        t = t.reshape(len(t), -1) if self.pairs is None else self.matrix(t)
        peaks = t[np.arange(len(t)), np.abs(t).argmax(axis=1)]
        title = f"t of {self.title}"
        return SourceMap(self.regions.sources, self.regions.painted(peaks), title, "", self.notes)

    def cluster(self, number: int) -> GroupCluster:
        """Return the cluster with the label `number + 1`."""
        points = np.unravel_index(np.flatnonzero(self.labels == number + 1), self.labels.shape)
        places, bins, samples = points
        top = np.abs(self.t[points]).argmax()
        times, hertz = (
            None if axis is None else (float(axis[at].min()), float(axis[at].max()))
            for axis, at in ((self.times, samples), (self.frequencies, bins))
        )
        peak = int(places[top]), int(bins[top]), int(samples[top])
        mass, p = float(self.masses[number]), float(self.p_values[number])
        return GroupCluster(mass, p, np.unique(places), times, hertz, peak)

    def leading(self) -> list[GroupCluster]:
        """Return the clusters that have `scores`: the significant ones, and up to ten others."""
        return [self.cluster(number) for number in range(len(self.scores))]

    def extent(self, cluster: GroupCluster) -> str:
        """Return in words where a cluster lies."""
        peak, count = self.name_of(cluster.peak[0]), len(cluster.places)
        noun = "pairs" if self.pairs is not None else "channels" if self.sensors else "regions"
        parts = [peak if count == 1 else f"{count} {noun}, peak at {peak}"]
        hertz = [f"{each:.3g}" for each in cluster.frequencies or ()]
        times = [str(round(each * 1e3)) for each in cluster.times or ()]
        for ends, unit in (hertz, "Hz"), (times, "ms"):
            parts += [f"{' to '.join(dict.fromkeys(ends))} {unit}"] * bool(ends)
        return ", ".join(parts)

    def score_title(self, number: int) -> str:
        """Return what the `scores` of that cluster are, with their unit."""
        is_mean = bool(np.count_nonzero(self.labels == number + 1) > 1)
        measure = self.quantity.partition(", ")[0]
        what = ("Mean" if is_mean else "Value") if measure == "Waveforms" else measure
        what += ", mean" * (is_mean and what == measure)
        return f"{what} ({self.unit})" if self.unit else what

    def table(self) -> Table:
        """Return a row for each of the `leading` clusters: its p, its direction and its extent."""
        titles = ["cluster", "p", "significant", "direction", "sum_of_t"]
        titles += ["from_ms", "to_ms"] * (self.times is not None)
        titles += ["from_Hz", "to_Hz"] * (self.frequencies is not None)
        rows = (
            (
                *(number, each.p, "yes" if each.p <= self.alpha else "no"),
                *(self.design.direction(each.mass), each.mass),
                *(round(time * 1e3, 6) for time in each.times or ()),
                *(each.frequencies or ()),
                *(self.name_of(each.peak[0]), float(self.t[each.peak])),
                *(float(self.effect[each.peak]), self.effect_unit),
                ", ".join(map(self.name_of, each.places)),
            )
            for number, each in enumerate(self.leading(), 1)
        )
        return Table((*titles, "peak", "peak_t", "peak_effect", "unit", "places"), tuple(rows))
