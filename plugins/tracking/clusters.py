"""From the peaks of the probability hypothesis density to sources that last."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench import api

from .grid import Grid
from .particles import amplitude_variance

_PEAK_RADIUS = 0.015
_LEAST_MASS = 0.25
_PARALLEL = np.cos(np.radians(45))
# The natural logarithm of the odds that a source needs: those against a birth at a given place.
LEAST_EVIDENCE = 12.0


@dataclass(frozen=True)
class Peak:
    """A dipole at one `sample`: the density's `mass` there, and the `power` of its field."""

    sample: int
    position: api.Array
    moment: api.Array
    mass: float
    power: float


def amplitudes(patterns: api.Array, sample: api.Array) -> api.Array:
    """The posterior mean amplitudes (k, axes) of `patterns` (k, axes, m) in `sample` (m,)."""
    fields = patterns.reshape(-1, len(sample)).astype(float)
    ridge = np.eye(len(fields)) / amplitude_variance(sample)
    return np.linalg.solve(fields @ fields.T + ridge, fields @ sample).reshape(patterns.shape[:2])


def peaks_of(
    grid: Grid, density: api.Array, order: int, number: int, sample: api.Array
) -> list[Peak]:
    """The `order` highest peaks of `density` (nodes,), less those that are spread too thinly."""
    nodes = np.flatnonzero(density > 1e-6)
    places, left, found = grid.positions[nodes], density[nodes], []
    radius = max(_PEAK_RADIUS, 1.8 * grid.spacing)
    for _ in range(order):
        if not left.any():
            break
        centre = places[left.argmax()]
        for _ in range(3):
            near = left * (np.linalg.norm(places - centre, axis=1) <= radius)
            centre = near @ places / near.sum()
        if near.sum() >= _LEAST_MASS:
            found.append((nodes[near.argmax()], centre, min(float(near.sum()), 1.0)))
        left = left - near
    sizes = amplitudes(grid.patterns[[node for node, *_ in found]], sample)
    return [
        Peak(number, centre, size @ grid.moments[node], mass, float(size @ size) + 1e-12)
        for (node, centre, mass), size in zip(found, sizes, strict=True)
    ]


@dataclass(frozen=True)
class Cluster:
    """Peaks in the order of time, at most one a sample. The strong ones say where it is."""

    peaks: list[Peak]

    @cached_property
    def samples(self) -> api.Array:
        return np.array([peak.sample for peak in self.peaks])

    @cached_property
    def powers(self) -> api.Array:
        return np.array([peak.power for peak in self.peaks])

    @cached_property
    def position(self) -> api.Array:
        return np.average([peak.position for peak in self.peaks], axis=0, weights=self.powers)

    @cached_property
    def orientation(self) -> api.Array:
        """The moments' main axis, pointing as the strongest does."""
        units = np.array([_unit(peak.moment) for peak in self.peaks])
        axis = np.linalg.eigh((units.T * self.powers) @ units)[1][:, -1]
        return -axis if axis @ units[self.powers.argmax()] < 0 else axis

    def joined(self, other: "Cluster") -> "Cluster":
        """Where both have a peak, this one's counts."""
        peaks = {peak.sample: peak for peak in other.peaks + self.peaks}
        return Cluster([peaks[sample] for sample in sorted(peaks)])

    def path(self, width: float) -> api.Array:
        """The positions (peaks, 3), averaged over `width` samples each way, by power.

        A filter knows least of a source when it is born; this lends it what came next.
        """
        places, path = np.array([peak.position for peak in self.peaks]), []
        for sample in self.samples:
            weights = self.powers * np.exp(-(((self.samples - sample) / width) ** 2) / 2)
            path.append(weights @ places / weights.sum())
        return np.array(path)


def _unit(vector: api.Array) -> api.Array:
    return vector / (np.linalg.norm(vector) or 1.0)


def linked(peaks: list[list[Peak]], reach: float) -> list[Cluster]:
    """Join each sample's `peaks` to the previous sample's that are near and parallel."""
    runs: list[list[Peak]] = []
    running: list[list[Peak]] = []
    for present in peaks:
        before, running = running, []
        for peak in sorted(present, key=lambda each: -each.power):
            distances = [
                math.dist(run[-1].position, peak.position)
                if abs(_unit(run[-1].moment) @ _unit(peak.moment)) > _PARALLEL
                else np.inf
                for run in before
            ]
            if min(distances, default=np.inf) <= reach:
                running.append(before.pop(int(np.argmin(distances))))
            else:
                running.append([])
                runs.append(running[-1])
            running[-1].append(peak)
    return [Cluster(run) for run in runs]


def _home(cluster: Cluster, others: list[Cluster], reach: float) -> int | None:
    """Which of `others` is the same source as `cluster`: near, parallel, and at other times."""
    distances = [
        math.dist(other.position, cluster.position)
        if abs(other.orientation @ cluster.orientation) > _PARALLEL
        and np.isin(cluster.samples, other.samples).mean() < 0.5
        else np.inf
        for other in others
    ]
    return int(np.argmin(distances)) if min(distances, default=np.inf) <= reach else None


def merged(clusters: list[Cluster], reach: float) -> list[Cluster]:
    """Join the clusters that are one source coming back, the strongest first."""
    kept: list[Cluster] = []
    for done, cluster in enumerate(sorted(clusters, key=lambda each: -each.powers.sum())):
        api.progress(done / len(clusters))
        if (home := _home(cluster, kept, reach)) is None:
            kept.append(cluster)
        else:
            kept[home] = kept[home].joined(cluster)
    return kept


def needed(
    clusters: list[Cluster], field: api.CoilField, data: api.Array, memory: float
) -> list[Cluster]:
    """Drop, weakest first, each cluster whose field the others explain as well.

    Such are the dipoles that stand in while the filter looks for the true ones. `data` (samples, m)
    has unit noise.
    """
    if not clusters:
        return []
    lead = field.lead(np.array([each.position for each in clusters]))
    fields = np.einsum("ki,kim->km", [each.orientation for each in clusters], lead)
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    variances = np.array([amplitude_variance(sample) for sample in data])
    seen, gram, kept = fields @ data.T, fields @ fields.T, list(range(len(clusters)))
    while kept:
        api.progress(1 - len(kept) / len(clusters))
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)] + np.eye(len(kept)) / variances.max())
        gains = (inverse @ seen[kept]) ** 2 / inverse.diagonal()[:, None]
        odds = (gains / 2 - np.log(variances)) / memory
        evidence = [
            (row[clusters[k].samples].clip(0).sum(), row[clusters[k].samples].max())
            for row, k in zip(odds, kept, strict=True)
        ]
        if min(evidence)[0] >= LEAST_EVIDENCE:
            break
        del kept[evidence.index(min(evidence))]
    return [clusters[k] for k in kept]
