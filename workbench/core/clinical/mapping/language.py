"""A language task's sites, each with its own evidence, and the hemispheres' balance."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from workbench.core.clinical.mapping import evidence
from workbench.core.clinical.mapping.laterality import counted_laterality, resampled_laterality
from workbench.core.clinical.mapping.mapper import Mapper, Proposal
from workbench.core.clinical.mapping.sites import (
    Site,
    located,
    site_names,
    sites_of,
    with_region,
    without_others,
)
from workbench.core.clinical.mapping.sources import MOST_SOURCES, LateSources, late_sources
from workbench.core.clinical.mapping.strengths import hemisphere_strengths
from workbench.core.data import Array, Dipoles, Evoked, Laterality
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.forward.conductor import head_coils

_SIDES = ("left", "right")
_COUNTING_STEP = 0.004
# A site's sensors are at most this much (m) further from it than the nearest one is.
_AROUND, _FEWEST_AROUND = 0.045, 30
_MEMBERS_WITHIN = 0.025
_GHOST = (
    "A source at the edge of the head model ({:.0f}, {:.0f}, {:.0f} mm) has no dipolar field of "
    "its own, and is no site."
)
_AT_AN_END = (
    "It is strongest at the {} of the search span, so it may be part of {} response. See its "
    "waveform."
)


class LanguageMap(NamedTuple):
    """The `sites`, the `summary` of both hemispheres, and the `laterality` if it was resampled."""

    sites: list[Proposal]
    summary: dict[str, Any]
    laterality: Laterality | None


class LanguageMapper(Mapper):
    """Finds every site of a late response, where a `Mapper` finds one for each hemisphere."""

    def lateralised(self, resampled: bool, lobe_at: Callable[[Array], str]) -> LanguageMap:
        """Return the sites and the laterality. `lobe_at` names a position in the head frame."""
        if not all(self._channels(each) for each in _SIDES):
            raise InputError("A laterality index needs good MEG channels over both hemispheres.")
        evoked, dominance = self.response.evoked, self.protocol.dominance
        with stage(0, 0.4):
            model = late_sources(evoked, self._whole, self._search, self._needed)
        with stage(0.4, 0.9 if resampled else 0.6):
            found, ghosts = self._sites(model, lobe_at) if model else ([], [])
        for side in _SIDES:
            if not any(each.hemisphere == side for each in found):
                reason = "nothing stands out from the noise, which may hide a weak one"
                self._miss(side, reason, "site")
        if not resampled:
            with stage(0.6, 1):
                counted = [each.members if each else None for each in self._counted_apart()]
            summary = counted_laterality(evoked, counted, self._whole, dominance)
            return LanguageMap(found, summary, None)
        counts = [
            sum(int(evidence.is_lateral(e.members, side).sum()) for e in found if e.members)
            for side in _SIDES
        ]
        strengths = hemisphere_strengths(model, ghosts) if model else None
        laterality, summary = resampled_laterality(strengths, counts, dominance)
        return LanguageMap(found, summary, laterality)

    def _sites(
        self, model: LateSources, lobe_at: Callable[[Array], str]
    ) -> tuple[list[Proposal], list[int]]:
        """The named sites, and the rows of the sources that only stand in for the model's error."""
        sites, data = sites_of(model), self.response.evoked.data[:, self._search]
        if len(model.sources) == MOST_SOURCES:
            warn(f"The search ended at {MOST_SOURCES} sources, and there may be more.")
        if any(each.is_deep for each in sites):
            self.absent.append(
                f"A source within {evidence.DEEPEST * 1e3:g} mm of the head's centre is too deep "
                "to place, and is no site."
            )
        with stage(0, 0.3):
            moments = self.response.courses(model.filters, self._search)
        found, ghosts = [], []
        for number, site in enumerate(sites):
            if not site.is_deep:
                with stage(0.3 + 0.7 * number / len(sites), 0.3 + 0.7 * (number + 1) / len(sites)):
                    place = located(data, model, sites, number)
                    own = self._site(model, site, place, moments[:, site.rows])
                if self._is_ghost(own):
                    ghosts += site.rows
                    self.absent.append(_GHOST.format(*place.position[0] * 1e3))
                else:
                    found.append(own)
        places = [each.dipole.position[0] for each in found]
        names = site_names(places, [lobe_at(each) for each in places])
        return [replace(each, place=name) for each, name in zip(found, names, strict=True)], ghosts

    def _is_at_the_edge(self, dipole: Dipoles) -> bool:
        clearance = self._whole.region.clearance(dipole.position)[0][0]
        return bool(clearance < self._limits.boundary_mm / 1e3)

    def _is_ghost(self, site: Proposal) -> bool:
        """A dipole on the skull takes up what the model has wrong in a strong source's field."""
        is_borne_out = site.members or site.dipole.g[0] * 100 >= self.protocol.least_g
        return not is_borne_out and self._is_at_the_edge(site.dipole)

    def _site(self, model: LateSources, site: Site, place: Dipoles, moments: Array) -> Proposal:
        """The site at its peak, on the sensors over it. `moments` are (trials, rows, samples)."""
        alone = without_others(self.response.evoked, model, site)
        evoked, wave = alone or self.response.evoked, moments[:, 0].mean(axis=0)
        peak, channels = int(np.abs(wave).argmax()), self._channels_over(site.position)
        time, position = model.times[peak], place.position[0]
        samples = np.arange(self._search.start, self._search.stop)
        setup = self._setup(evoked, channels, position=position)
        strengths = np.sign(wave[peak]) * moments[:, :1, peak]
        found = self._checked(setup, setup.fit(time), strengths)
        fitter = self._setup(evoked, list(found.dipole.channels)).fit(time).fitter
        responds = (np.abs(self.response.snr(moments)) >= self._needed).any(axis=0)
        doubts = [_AT_AN_END.format("start", "an earlier")] * (peak == 0)
        doubts += [_AT_AN_END.format("end", "a later")] * (peak == len(samples) - 1)
        if self._is_at_the_edge(found.dipole):
            doubts.append("It lies at the edge of the head model, as an artefact would.")
        members = self._members(evoked, fitter, samples[responds], found.dipole)
        found = replace(found, dipole=with_region(found.dipole, place))
        return replace(found, fitter=fitter, doubts=tuple(doubts), members=members, alone=alone)

    def _channels_over(self, position: Array) -> list[str]:
        """Those of its own side that are nearest; of both sides, for a site near the midline."""
        sensors, rows = self.response.evoked.sensors, self._whole.rows
        if abs(position[0]) >= evidence.LATERAL:
            side = evidence.hemisphere_rows(sensors, evidence.hemisphere_of(position))
            rows = np.intersect1d(rows, side)
        apart = np.linalg.norm(head_coils(sensors, rows).centres - position, axis=1)
        reach = max(apart.min() + _AROUND, np.sort(apart)[:_FEWEST_AROUND][-1])
        return list(sensors.names_of(rows[apart <= reach]))

    def _members(
        self, evoked: Evoked, fitter: DipoleFitter, samples: Array, site: Dipoles
    ) -> Dipoles:
        """The dipoles that count, of the `samples` at which the `site` responds."""
        samples = samples[(samples - self._search.start) % self._stride == 0]
        if not len(samples):
            return site.pick(slice(0))
        dipoles = fitter.fit(evoked.data[:, samples], evoked.times[samples])
        is_near = np.linalg.norm(dipoles.position - site.position, axis=1) <= _MEMBERS_WITHIN
        return dipoles.pick(is_near & (dipoles.g * 100 >= self.protocol.least_g))

    @property
    def _stride(self) -> int:
        return max(round(_COUNTING_STEP * self.response.evoked.sfreq), 1)

    def _counted_apart(self) -> list[Proposal | None]:
        """Each hemisphere's clearest dipole, with all that count as its members."""
        evoked = self.response.evoked
        with stage(0, 0.4):
            pair = self._counted_pair([evoked, evoked])
        if pair[0] and pair[1]:  # Count again, each without the other's strongest source.
            with stage(0.4, 0.6):
                left, right = (each.dipole for each in self._separated([pair[0], pair[1]]))
            alone = [
                evidence.without_other(evoked, own, other, self._whole)
                for own, other in [(left, right), (right, left)]
            ]
            with stage(0.6, 1):
                pair = self._counted_pair(alone)
        return pair

    def _counted_pair(self, evokeds: list[Evoked]) -> list[Proposal | None]:
        pair = []
        for k, hemisphere in enumerate(_SIDES):
            with stage(k / 2, (k + 1) / 2):
                pair.append(self._counted(evokeds[k], hemisphere))
        return pair

    def _counted(self, evoked: Evoked, hemisphere: str) -> Proposal | None:
        setup = self._setup(evoked, self._channels(hemisphere))
        samples = np.arange(self._search.start, self._search.stop, self._stride)
        fitter = setup.fit(evoked.times[samples[0]]).fitter
        with stage(0, 0.3):
            dipoles = fitter.fit(evoked.data[:, samples], evoked.times[samples])
        with stage(0.3, 1):
            strengths = self.response.strengths(dipoles, fitter)
        snr = self.response.snr(strengths)
        counts = (snr >= self._needed) & (dipoles.goodness * 100 >= self.protocol.least_g)
        counts &= evidence.is_lateral(dipoles, hemisphere)
        counts &= np.linalg.norm(dipoles.position - dipoles.origin, axis=1) >= evidence.DEEPEST
        if not counts.any():
            return None
        best = int(np.where(counts, snr, -np.inf).argmax())
        found = self._checked(setup, setup.fit(dipoles.time[best]), strengths[:, [best]])
        return replace(found, members=dipoles.pick(counts))
