"""The kurtosis beamformer: where the current is spiky (Kirsch and others 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.core.clinical.sources.transients import LEAST_SIZE, RunScan
from workbench.core.data import Array, SourceSpace, Spikes
from workbench.core.data.spikes import CANDIDATE, SpikeNote
from workbench.core.feedback import checkpoint
from workbench.core.imaging.estimates.geometry import neighbours

_CHANCE = 5.0
_FEWEST_SPIKES = 2
_MOST_TRIED, _MOST_PEAKS = 40, 8
_OWN_SHARE, _SEPARATION = 0.8, 0.015


class KurtosisPeak(NamedTuple):
    """A maximum at `node`, with the excess `kurtosis` of its trace.

    `members` mark its transients in each run, and `image` (sources,) is what they give alone.
    """

    node: int
    kurtosis: float
    members: list[Array]
    image: Array

    @property
    def n_spikes(self) -> int:
        return int(sum(each.sum() for each in self.members))


@dataclass(frozen=True)
class Kurtosis:
    """The `scans` of a visit's runs, over the same `sources`."""

    sources: SourceSpace
    scans: Sequence[RunScan]

    @property
    def chance(self) -> float:
        """The excess kurtosis that Gaussian noise of this length hardly reaches anywhere."""
        axes, independent = self.scans[0].axes, sum(each.independent for each in self.scans)
        return _CHANCE * float(np.sqrt(8 * axes * (axes + 2) / max(independent, 1)))

    def _moments(self, chosen: list[Array]) -> Array:
        """The variance and the fourth moment (2, sources), with the `chosen` transients."""
        sums = np.sum([e.sums(own) for e, own in zip(self.scans, chosen, strict=True)], axis=0)
        return sums / sum(each.count for each in self.scans) / [[self.scans[0].axes], [1]]

    @cached_property
    def peaks(self) -> list[KurtosisPeak]:
        """The maxima that have spikes of their own, and are above chance; the highest first.

        Each takes its spikes away before the next is sought. So its side lobes are no peaks, and a
        weaker focus is not lost on its slope. Maxima are those of the fourth moment over the
        background's variance: with the spikes in the variance, large ones would give the same
        kurtosis wherever they are seen.
        """
        best = [each.sizes() for each in self.scans]
        free, found = [sizes >= LEAST_SIZE for sizes in best], list[KurtosisPeak]()
        calm = self._moments([own & False for own in free])
        for _ in range(_MOST_TRIED):
            checkpoint()
            if sum(own.sum() for own in free) < _FEWEST_SPIKES or len(found) == _MOST_PEAKS:
                break
            members = free
            for _ in range(2):
                node = int((self._moments(members) - calm)[1].argmax())
                members = self._members(node, free, best)
            free = [is_free & ~own for is_free, own in zip(free, members, strict=True)]
            for earlier in found:  # Noise has moved these spikes off their focus.
                if (
                    np.linalg.norm(np.diff(self.sources.positions[[earlier.node, node]], axis=0))
                    < _SEPARATION
                ):
                    members = [a | b for a, b in zip(members, earlier.members, strict=True)]
                    found = [each for each in found if each is not earlier]
            peak = self._peak(members, calm)
            # A waxing rhythm has a kurtosis too, so the spikes alone must outdo chance.
            if peak.n_spikes >= _FEWEST_SPIKES and peak.kurtosis >= self.chance:
                found.append(peak)
        return sorted(found, key=lambda each: -each.kurtosis)

    def _members(self, node: int, free: list[Array], best: list[Array]) -> list[Array]:
        """The `free` transients that a place shows nearly as large as their `best` places do."""
        shares = [
            is_free * scan.sizes(node) / sizes
            for scan, is_free, sizes in zip(self.scans, free, best, strict=True)
        ]
        least = min(_OWN_SHARE, max(each.max(initial=0) for each in shares))
        return [each >= least for each in shares]

    def _peak(self, members: list[Array], calm: Array) -> KurtosisPeak:
        """The kurtosis is Mardia's (1970), which is that of the one direction that is spiky."""
        variances, own = self._moments(members) - calm
        node = int(own.argmax())
        of_spikes = self.scans[0].axes * variances[node]
        kurtosis = float((own[node] - 3 * of_spikes**2) / (1 + of_spikes) ** 2)
        return KurtosisPeak(node, kurtosis, members, own * kurtosis / own[node])

    def image(self) -> Array:
        """Return the excess kurtosis (sources,) on the slopes of the `peaks`, down to chance."""
        pairs, image = neighbours(self.sources), np.zeros(len(self.sources))
        pairs = np.vstack([pairs, pairs[:, ::-1]])
        for peak in self.peaks:
            upper, lower = peak.image[pairs].T
            above, below = pairs[(upper > lower) & (lower >= self.chance)].T
            shown, count = np.arange(len(image)) == peak.node, 0
            while count < (count := int(shown.sum())):
                shown[below[shown[above]]] = True
            image = np.maximum(image, peak.image * shown)
        return image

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
            for own in [np.flatnonzero(peak.members[run])]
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
