"""Which foci fire in which spikes, and when.

Spikes are grouped by their dipoles at the peak. Each group's average is then split into up to
three dipoles with their own waveforms, because a mirror focus fires within the same event as its
primary. Dipoles that are alike, from whichever group, are one focus. All data here are whitened.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.clinical.spikes.fit import (
    CHANCE_POWER,
    dipolar_peaks,
    highest_peak,
    white_fields,
)
from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.feedback import tracked

_MOST_SOURCES = 3
_ROUNDS, _SETTLED = 30, 1e-4
# In power: a further source must be twice as high as any dipole of the plus-minus average.
_OVER_NOISE = 4.0
# Noise that was measured with its slow part hides less, and needs a smaller margin.
_OVER_WHOLE_NOISE = 2.5
# A further source must reach this share of the first one's amplitude.
_LEAST_SHARE = 0.15
# One with the first one's waveform must reach more, and lie where a dipole can be placed (m).
_SAME_WAVEFORM, _SHARE_OF_AN_ECHO, _DEEP, _AT_THE_BOUNDARY = 0.9, 0.4, 0.035, 0.001
# Beyond this correlation of their fields, two sources' waveforms cannot be told apart.
_INSEPARABLE = 0.9
# In deviations of the noise: a further source counts as firing in one spike from here on.
_VISIBLE = 4.0
# What a dipole's four free parameters of place and direction gain by fitting noise alone.
_FITTED_NOISE = 15.0
# Noise moves a dipole by this (m) over the root of its power, and lowers the correlation of its
# field by this over its power.
_THROW, _TURN = 0.08, 3.0
# In deviations of the noise: a spike that is known to be there can be given to a focus from here.
_RECOGNISED, _HINTED, _SEEDS = 3.0, 2.0, 3
# About how many independent samples lie near a mark, and how many fields there are to try.
_SAMPLES_NEAR_A_MARK, _DISTINCT_FIELDS = 4, 2000
# Spikes that were picked for sharing a field must give an average that is clearly above chance.
_GATHERED_POWER = 1.5 * CHANCE_POWER


@dataclass(frozen=True)
class Likeness:
    """Dipoles are alike within `distance` (m), if their fields correlate by `correlation`."""

    distance: float
    correlation: float

    def groups(self, position: Array, fields: Array, powers: Array | None = None) -> Array:
        """A label (n,) for each dipole, by average linkage.

        With their `powers` (n,) over the noise, weak ones may differ by what that explains too.
        """
        if len(position) < 2:
            return np.zeros(len(position), int)
        noise = np.zeros(len(position)) if powers is None else 1 / powers.clip(_VISIBLE**2)
        noise = (noise[:, None] + noise)[np.triu_indices(len(noise), 1)]
        apart = np.maximum(
            scipy.spatial.distance.pdist(position) / np.sqrt(self.distance**2 + _THROW**2 * noise),
            scipy.spatial.distance.pdist(fields, "cosine") / (1 - self.correlation + _TURN * noise),
        )
        tree = scipy.cluster.hierarchy.linkage(apart, "average")
        return scipy.cluster.hierarchy.fcluster(tree, 1.0, "distance") - 1


class FociSet(NamedTuple):
    """k dipoles that fire together, their unit `fields` (k, m) and the samples of their `peaks`."""

    position: Array
    moment: Array
    fields: Array
    peaks: Array

    @property
    def unmixing(self) -> Array:
        """(m, k): data times this are the sources' waveforms."""
        return np.linalg.pinv(self.fields)


class Firing(NamedTuple):
    """Source `number` of `sources` peaks in each of `spikes` at `peaks`, in fractional samples.

    It `is_faint` if it shows only in their average, whose timing then stands for them all.
    """

    sources: FociSet
    number: int
    spikes: Array
    peaks: Array
    is_faint: bool = False


@dataclass(frozen=True)
class FocusSearch:
    """`white` is (spikes, samples, m), with each mark in the middle. A spike's own peak is within
    `near` samples of its mark, and other foci's within `reach` of that. The noise
    `is_whole` if it was measured with its slow part; the head model's error then counts too."""

    fitter: DipoleFitter
    white: Array
    near: int
    reach: int
    likeness: Likeness
    fewest: int
    is_whole: bool = False

    @cached_property
    def singles(self) -> FociSet:
        """Each spike's own dipole at its own peak. These `fields` keep their size."""
        own = self._own
        peaks = own.start + np.array(dipolar_peaks(self.fitter, self.white[:, own]))
        data = self.white[np.arange(len(peaks)), peaks].astype(float)
        blocks = tracked(range(0, len(data), 256))
        found = [self.fitter.locate(data[at : at + 256]) for at in blocks]
        position, moment = map(np.concatenate, zip(*found, strict=True))
        return FociSet(position, moment, white_fields(self.fitter, position, moment), peaks)

    def foci(self) -> list[list[Firing]]:
        """The firings of each focus."""
        position, _, fields, peaks = self.singles
        data = self.white[np.arange(len(peaks)), peaks].astype(float)
        labels, groups = self.likeness.groups(position, fields), np.full(len(peaks), -1)
        models: list[FociSet] = []
        found = [np.flatnonzero(labels == n) for n in np.unique(labels)]
        found = [each for each in found if len(each) >= self.fewest]
        # The clear spikes make groups first. Those that are left may hold a weaker focus.
        while found or (found := self._gathered(np.flatnonzero(groups < 0))):
            for spikes in tracked(found):
                groups[spikes] = len(models)
                models.append(self._model(spikes, data))
            if len(rest := np.flatnonzero(groups < 0)):
                groups[rest] = self._recognised(rest, [each.fields for each in models])
            found = []
        firings = [
            firing
            for n, sources in enumerate(models)
            for firing in self._firings(np.flatnonzero(groups == n), sources)
        ]
        if not firings:
            return []
        labels = self.likeness.groups(
            np.array([each.sources.position[each.number] for each in firings]),
            np.array([each.sources.fields[each.number] for each in firings]),
            np.array([(fields[each.spikes] ** 2).sum() for each in firings]),
        )
        return [[firings[k] for k in np.flatnonzero(labels == n)] for n in np.unique(labels)]

    def _recognised(self, spikes: Array, models: list[Array]) -> Array:
        """Which of the `models`, each of unit fields (k, m), explains each spike about as well as
        its own dipole; -1 if none. Noise, or a second focus, throws that far and moves its peak."""
        fields, peaks = self.singles.fields[spikes], self.singles.peaks[spikes]
        data, around = self.white[spikes, peaks].astype(float), self.white[spikes, self._own]
        heights = np.array([(around @ each[0]).max(axis=1) for each in models]).clip(0)
        explained = np.maximum([_explained(data, each) for each in models], heights**2)
        needed = self.likeness.correlation**2 * ((fields**2).sum(axis=1) - _FITTED_NOISE)
        is_known = explained.max(axis=0) > needed.clip(_RECOGNISED**2)
        return np.where(is_known, explained.argmax(axis=0), -1)

    def _gathered(self, spikes: Array) -> list[Array]:
        """Those of the `spikes` that share one field, if they are more than chance would give.

        Each is too weak for its own dipole to be near the others'. Their average is not.
        """
        if len(spikes) < max(self.fewest, 2):
            return []
        around, fields = self.white[spikes, self._own], unit(self.singles.fields[spikes])
        heights = (around @ fields.T.astype(np.float32)).max(axis=1)
        support = np.where(heights > _HINTED, heights.clip(max=_VISIBLE), 0).sum(axis=0)
        best = spikes[:0]
        for seed in np.argsort(-support)[:_SEEDS]:
            field = fields[seed]
            for _ in range(_SEEDS):
                traces = around @ field
                hinted = traces.max(axis=1) > _HINTED
                hinted[seed] = True
                mean = around[hinted, traces[hinted].argmax(axis=1)].mean(axis=0, dtype=float)
                field = unit(white_fields(self.fitter, *self.fitter.locate(mean[None]))[0])
            own = spikes[self._recognised(spikes, [field[None]]) == 0]
            # A rhythm may be stronger than it was where the noise was measured.
            unrest = (self.white[spikes, : around.shape[1]] @ field).std(axis=0).mean()
            usual = _SAMPLES_NEAR_A_MARK * scipy.special.ndtr(-_RECOGNISED / max(unrest, 1.0))
            chance = (
                scipy.special.bdtrc(len(own) - 1, len(spikes), min(usual, 1)) if len(own) else 1.0
            )
            height = (self.white[own, self._own] @ field).max(axis=1).sum()
            if chance * _DISTINCT_FIELDS < 0.01 and height**2 > _GATHERED_POWER * len(own):
                best = max(best, own, key=len)
        return [best] if len(best) >= self.fewest else []

    @property
    def _own(self) -> slice:
        middle = self.white.shape[1] // 2
        return slice(middle - self.near, middle + self.near + 1)

    def _aligned(self, spikes: Array, weights: Array) -> tuple[Array, list[Array]]:
        """Where the sum by `weights` (m,) peaks in each spike, and the data around there."""
        own, reach = self._own, self.reach
        peaks = own.start + np.array([highest_peak(self.white[k, own] @ weights) for k in spikes])
        pairs = zip(spikes, peaks, strict=True)
        return peaks, [self.white[k, at - reach : at + reach + 1] for k, at in pairs]

    def _model(self, spikes: Array, at_peaks: Array) -> FociSet:
        mean = at_peaks[spikes].mean(axis=0, keepdims=True)
        _, cuts = self._aligned(spikes, white_fields(self.fitter, *self.fitter.locate(mean))[0])
        blank, paired = np.zeros(cuts[0].shape), len(cuts) // 2 * 2
        difference = sum(cuts[:paired:2], blank) - sum(cuts[1:paired:2], blank)
        return self._split(
            sum(cuts, blank) / np.sqrt(len(cuts)), difference / np.sqrt(max(paired, 1))
        )

    def _firings(self, spikes: Array, sources: FociSet) -> list[Firing]:
        reach, unmixing = self.reach, sources.unmixing
        aligned, cuts = self._aligned(spikes, unmixing[:, 0])
        waveforms = np.array([cut @ unmixing for cut in cuts])
        noise, firings = np.linalg.norm(unmixing, axis=0), []
        for number, usual in enumerate(sources.peaks):
            leeway = reach if number else self.near
            low = max(usual - leeway, 0)
            traces = waveforms[:, low : usual + leeway + 1, number]
            times = aligned - reach + low + np.array([_summit(trace) for trace in traces])
            least = np.maximum(
                _VISIBLE * noise[number], _LEAST_SHARE * waveforms[..., 0].max(axis=1)
            )
            seen = traces.max(axis=1) > least
            seen |= number == 0
            # If the rest hold it too, the few that show it are only those that noise has raised.
            hidden = waveforms[~seen, usual, number].sum() / np.sqrt(max((~seen).sum(), 1))
            is_hidden = seen.mean() < 0.5 and hidden > _VISIBLE * noise[number]
            if seen.sum() >= self.fewest and not is_hidden:
                firings.append(Firing(sources, number, spikes[seen], times[seen]))
            else:
                times = aligned - reach + _summit(waveforms[..., number].mean(axis=0))
                firings.append(Firing(sources, number, spikes, times, is_faint=True))
        return firings

    def _split(self, average: Array, plus_minus: Array) -> FociSet:
        """The sources of an `average` (samples, m) with unit noise, which peaks in its middle.

        `plus_minus`, the odd spikes less the even ones, shows if the noise is more than assumed.
        """
        sources = self._sources(average[[self.reach]], np.array([self.reach]))
        margin = _OVER_WHOLE_NOISE if self.is_whole else _OVER_NOISE
        while len(sources.peaks) < _MOST_SOURCES:
            rest = average - average @ sources.unmixing @ sources.fields
            own = self._beyond_the_skull(average, sources, rest) if self.is_whole else rest
            power = self.fitter.lattice.scan(own).max(axis=0)
            at = highest_peak(power)
            noise = plus_minus - plus_minus @ sources.unmixing @ sources.fields
            if power[at] < max(CHANCE_POWER, margin * self.fitter.lattice.scan(noise).max()):
                break
            start = np.vstack([sources.fields, rest[at]])
            more = self._refined(average, self._sources(start, np.append(sources.peaks, at)))
            if not self._is_credible(average, more):
                break
            sources = more
        return sources

    def _beyond_the_skull(self, average: Array, sources: FociSet, rest: Array) -> Array:
        """`rest` less what the head model's error may have left of `sources`. Beside a strong one
        that would pass for a further focus with the same waveform."""
        each, waves = np.eye(self.fitter.errors.count), (average @ sources.unmixing).T
        for position, moment, wave in zip(sources.position, sources.moment, waves, strict=True):
            size = np.linalg.norm(wave)
            positions, moments = (np.tile(v, (len(each), 1)) for v in (position, size * moment))
            changes = self.fitter.errors.added(positions, moments, each).astype(float)
            amounts = np.linalg.solve(changes @ changes.T + each, changes @ (wave @ rest) / size)
            rest = rest - np.outer(wave / size, amounts @ changes)
        return rest

    def _sources(self, fields: Array, peaks: Array) -> FociSet:
        position, moment = self.fitter.locate(fields)
        model = white_fields(self.fitter, position, moment)
        sizes = np.linalg.norm(model, axis=1, keepdims=True)
        return FociSet(position, moment / sizes, model / sizes, peaks)

    def _refined(self, average: Array, sources: FociSet) -> FociSet:
        """Fit each source at its own peak to what the others leave, until none moves."""
        for _ in range(_ROUNDS):
            waveforms = average @ sources.unmixing
            rest = average - waveforms @ sources.fields
            peaks = waveforms.argmax(axis=0)
            low = max(self.reach - self.near, 0)
            peaks[0] = low + waveforms[low : self.reach + self.near + 1, 0].argmax()
            own = rest[peaks] + waveforms[peaks, np.arange(len(peaks)), None] * sources.fields
            before, sources = sources, self._sources(own, peaks)
            if np.abs(sources.position - before.position).max() < _SETTLED:
                break
        return sources

    def _is_credible(self, average: Array, sources: FociSet) -> bool:
        """Whether these are separate foci, rather than one wide or turning source, or a slow wave
        that peaks later."""
        pairs = np.triu_indices(len(sources.peaks), 1)
        waveforms, further = average @ sources.unmixing, sources.position[1:]
        heights = waveforms.max(axis=0)
        # What the head model leaves of a strong source has that source's very waveform.
        is_echo = np.abs(unit(waveforms.T)[1:] @ unit(waveforms[:, 0])) > _SAME_WAVEFORM
        is_blind = np.linalg.norm(further - self.fitter.conductor.origin, axis=1) < _DEEP
        is_blind |= self.fitter.region.clearance(further)[0] < _AT_THE_BOUNDARY
        return bool(
            not (is_echo & (is_blind | (heights[1:] < _SHARE_OF_AN_ECHO * heights[0]))).any()
            and scipy.spatial.distance.pdist(sources.position).min() > self.likeness.distance
            and np.abs(sources.fields @ sources.fields.T)[pairs].max() < _INSEPARABLE
            and heights.min() > _LEAST_SHARE * heights.max()
            and 0 < sources.peaks[-1] < len(average) - 1
        )


def _explained(data: Array, fields: Array) -> Array:
    """The power (n,) of `data` (n, m) that `fields` (k, m) explain, none of them reversed."""
    return np.array([each @ each - scipy.optimize.nnls(fields.T, each)[1] ** 2 for each in data])


def _summit(trace: Array) -> float:
    """Where `trace` is highest, between samples by a parabola."""
    at = int(trace.argmax())
    if not 0 < at < len(trace) - 1:
        return at
    left, top, right = trace[at - 1 : at + 2]
    return at + float((right - left) / (2 * (2 * top - left - right)))
