"""The kurtosis beamformer: where the current is spiky (Kirsch and others 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.core.clinical.sources.transients import LEAST_SIZE, RunScan
from workbench.core.data import Array, SourceSpace, Spikes
from workbench.core.data.spikes import CANDIDATE, SpikeNote
from workbench.core.imaging.estimates.geometry import neighbours
from workbench.core.imaging.estimates.peaks import peak_rows

_CHANCE = 5.0
_FEWEST_SPIKES = 2
_SEPARATION, _MOST_TRIED, _MOST_PEAKS = 0.02, 40, 8
_OWN_SHARE = 0.8


class KurtosisPeak(NamedTuple):
    """A maximum at `node`. `members` are, for each run, the numbers of its transients."""

    node: int
    kurtosis: float
    members: list[Array]

    @property
    def count(self) -> int:
        return sum(map(len, self.members))


@dataclass(frozen=True)
class Kurtosis:
    """The `scans` of a visit's runs, over the same `sources`."""

    sources: SourceSpace
    scans: Sequence[RunScan]

    @cached_property
    def excess(self) -> Array:
        """The excess kurtosis (sources,) of all runs, each counted by its length."""
        counts = [each.count for each in self.scans]
        return np.average([each.excess for each in self.scans], axis=0, weights=counts)

    @property
    def chance(self) -> float:
        """What Gaussian noise of this length hardly reaches anywhere in the brain."""
        axes = self.scans[0].filters.weights.shape[1]
        independent = max(sum(each.independent for each in self.scans), 1)
        return _CHANCE * float(np.sqrt(8 * axes * (axes + 2) / independent))

    @cached_property
    def peaks(self) -> list[KurtosisPeak]:
        """The maxima above chance that have spikes of their own, the highest first.

        A spike belongs to the highest maximum that shows it nearly as large as any place does.
        So the side lobes of a focus, which show its spikes smaller, have none.
        """
        free = [np.ones(len(each.transients), bool) for each in self.scans]
        largest, count = [each.sizes() for each in self.scans], sum(e.count for e in self.scans)
        found, values = [], self.excess.clip(0)
        for node in peak_rows(self.sources, values, self.chance, _SEPARATION, _MOST_TRIED):
            members, of_spikes = [], 0.0
            for scan, is_free, best in zip(self.scans, free, largest, strict=True):
                sizes = scan.sizes(node)
                is_own = is_free & (sizes >= LEAST_SIZE) & (sizes >= _OWN_SHARE * best)
                members.append(np.flatnonzero(is_own))
                of_spikes += (sizes[is_own] ** 4).sum() / count
            peak = KurtosisPeak(node, float(values[node]), members)
            # A waxing rhythm has a kurtosis too, so the spikes alone must outdo chance.
            if peak.count >= _FEWEST_SPIKES and of_spikes >= self.chance:
                found.append(peak)
                for is_free, own in zip(free, members, strict=True):
                    is_free[own] = False
        return found[:_MOST_PEAKS]

    def image(self) -> Array:
        """Return the excess kurtosis (sources,) on the slopes of the `peaks`, and 0 elsewhere."""
        values, pairs = self.excess, neighbours(self.sources)
        pairs = np.vstack([pairs, pairs[:, ::-1]])
        above, below = pairs[values[pairs[:, 0]] >= values[pairs[:, 1]]].T
        shown, count = np.isin(np.arange(len(values)), [each.node for each in self.peaks]), -1
        while count < (count := int(shown.sum())):
            shown[below[shown[above] & (values[below] > self.chance)]] = True
        return values * shown

    def weights(self, run: int) -> Array:
        """Return what gives each peak's current (A·m) from a run's channels: (peaks, rows).

        It is the current along the direction of the peak's spikes, which point upwards.
        """
        scan, rows = self.scans[run], []
        for peak in self.peaks:
            moments = np.vstack(
                [
                    each.outputs(peak.node)[own] @ np.linalg.pinv(each.filters.gains[peak.node]).T
                    for each, own in zip(self.scans, peak.members, strict=True)
                ]
            )
            direction = np.linalg.svd(moments, full_matrices=False)[2][0]
            direction *= np.sign(np.median(moments @ direction)) or 1
            gain = scan.filters.gains[peak.node] @ direction
            rows.append(gain @ scan.filters.weights[peak.node] / (gain @ gain))
        return np.array(rows) @ scan.filters.sphering @ scan.whitener

    def candidates(self, run: int, sfreq: float, n_samples: int, seen: str) -> Spikes:
        """Return a run's spikes at the `peaks`, scored in standard deviations of their traces."""
        scan = self.scans[run]
        found = [
            (scan.transients[at].time, size, number + 1, peak.kurtosis)
            for number, peak in enumerate(self.peaks)
            for own in [peak.members[run]]
            for at, size in zip(own, scan.sizes(peak.node)[own], strict=True)
        ]
        times, sizes, numbers, values = np.reshape(sorted(found), (-1, 4)).T
        return Spikes(
            np.rint(times * sfreq).astype(np.int64).clip(0, n_samples - 1),
            sizes.round(2),
            np.full(len(found), CANDIDATE),
            sfreq,
            n_samples,
            {"Kurtosis peak": numbers, "Kurtosis": values.round(2)},
            notes=(SpikeNote(seen=seen),) * len(found),
        )
