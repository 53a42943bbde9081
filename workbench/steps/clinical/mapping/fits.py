"""From a protocol's average to its findings: where to fit, and whether to believe the fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from workbench.core.clinical.mapping import evidence
from workbench.core.clinical.mapping.laterality import counted_laterality, resampled_laterality
from workbench.core.clinical.mapping.protocols import Protocol
from workbench.core.clinical.mapping.strengths import hemisphere_strengths
from workbench.core.data import Array, Dipoles, Evoked
from workbench.core.data.dipoles import Review
from workbench.core.data.kinds import MEG
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.setup import Fit, FitSetup
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, stage, tracked, warn
from workbench.steps.parameters.common import seconds

OTHER = {"left": "right", "right": "left"}
_FEWEST_CHANNELS, _ROUNDS = 20, 3
_COUNTING_STEP = 0.004


@dataclass(frozen=True)
class Proposal:
    """A `dipole` with its moment in each trial, `strengths` (trials,), the `flaws` that
    the fit's checks found, and the protocol's own `doubts`."""

    dipole: Dipoles
    fitter: DipoleFitter
    strengths: Array
    snr: float
    flaws: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    members: Dipoles | None = None

    @property
    def hemisphere(self) -> str:
        return evidence.hemisphere_of(self.dipole.position[0])


class Mapper:
    """`setup(evoked, channels)` fits. `absent` gathers what was sought and not found, and
    `left_out` the rows of channels that the fits found broken, each with the reason."""

    def __init__(
        self,
        protocol: Protocol,
        response: evidence.Response,
        setup: Callable[[Evoked, list[str]], FitSetup],
    ) -> None:
        self.protocol, self.response, self._setup = protocol, response, setup
        self.absent: list[str] = []
        self.left_out: dict[int, str] = {}
        self._needed = response.needed(protocol.least_snr)
        evoked, (begin, end) = response.evoked, seconds(protocol.search)
        self._search = slice(evoked.sample_at(begin), evoked.sample_at(end) + 1)

    def one(self, expected: str) -> list[Proposal]:
        """The strongest response; if that is not in the `expected` hemisphere, one that is."""
        with stage(0, 0.5):
            found = self._propose("")
        if not expected or (self._stands_out(found) and found.hemisphere != OTHER[expected]):
            return self._kept(found, "")
        with stage(0.5, 1):
            own = self._propose(expected) if self._channels(expected) else found
        if self._stands_out(own) and _lateral(own.dipole, expected)[0]:
            doubt = f"The {OTHER[expected]} hemisphere responds more strongly. Check the side."
            return [_doubted(own, doubt) if self._stands_out(found) else own]
        doubt = (
            f"It lies in the {OTHER[expected]} hemisphere, and the {expected} one was expected. "
            "Check the side, the event and the head position."
        )
        return self._kept(_doubted(found, doubt), "")

    def both(self) -> list[Proposal]:
        found = []
        for number, hemisphere in enumerate(OTHER):
            if self._is_covered(hemisphere):
                with stage(0.4 * number, 0.4 * (number + 1)):
                    found += self._kept(self._propose(hemisphere), hemisphere)
        with stage(0.8, 1):
            return self._separated(found) if len(found) == 2 else found

    def lateralised(self, resampled: bool) -> tuple[list[Proposal], dict[str, Any]]:
        """Each hemisphere's clearest dipole with all that count, and the laterality index."""
        if not all(self._channels(each) for each in OTHER):
            raise InputError("A laterality index needs good MEG channels over both hemispheres.")
        evoked, dominance = self.response.evoked, self.protocol.dominance
        with stage(0, 0.7):
            pair = self._counted_apart(by_g=resampled)
        members = [each.members if each else None for each in pair]
        if resampled:
            with stage(0.7, 1):
                strengths = hemisphere_strengths(evoked, self._whole, self._search, self._needed)
            known = resampled_laterality(strengths, members, dominance)
        else:
            known = counted_laterality(evoked, members, self._whole, dominance)
        return [each for each in pair if each], known

    def _counted_apart(self, by_g: bool) -> list[Proposal | None]:
        """Dipoles count `by_g`, or else by the goodness of their whitened fields."""
        evoked = self.response.evoked
        with stage(0, 0.4):
            pair = self._counted_pair([evoked, evoked], by_g)
        if pair[0] and pair[1]:  # Count again, each without the other's strongest source.
            with stage(0.4, 0.6):
                left, right = (each.dipole for each in self._separated([pair[0], pair[1]]))
            alone = [
                evidence.without_other(evoked, own, other, self._whole)
                for own, other in [(left, right), (right, left)]
            ]
            with stage(0.6, 1):
                pair = self._counted_pair(alone, by_g)
        return pair

    def described(self, found: Proposal) -> tuple[Dipoles, dict[str, Any]]:
        """The named, unaccepted dipole and its details. Its doubts are raised as warnings."""
        protocol, dipole, doubts = self.protocol, found.dipole, [*found.doubts, *found.flaws]
        alike, apart = evidence.repeatability(self.response, dipole, found.fitter, self._search)
        if alike < protocol.least_repeatability:
            doubts.append(
                f"Odd and even trials correlate by {alike:.2f}, under "
                f"{protocol.least_repeatability:g}. Record more trials."
            )
        if (goodness := dipole.g[0] * 100) < protocol.least_g:
            doubts.append(
                f"The dipole explains {goodness:.0f}% of the field, under {protocol.least_g:g}%."
            )
        place = f"{found.hemisphere} hemisphere" if found.hemisphere else "midline"
        name = f"{protocol.name}, {place}"
        for doubt in doubts:
            warn(f"{name}: {doubt}")
        details = {
            "Hemisphere": found.hemisphere or "midline",
            "Latency (ms)": round(float(dipole.time[0]) * 1e3, 1),
            "Strength (nAm)": round(float(dipole.amplitude[0]) * 1e9, 1),
            "SNR": round(found.snr, 1),
            "Odd/even correlation": round(alike, 2),
            "Odd/even distance (mm)": round(apart * 1e3, 1),
            "Trials": len(found.strengths),
            "Channels": len(dipole.channels),
        }
        details |= {"Warnings": " ".join(doubts)} if doubts else {}
        return replace(dipole, reviews=(Review(name=name),)), details

    @cached_property
    def _whole(self) -> DipoleFitter:
        evoked = self.response.evoked
        fit = self._setup(evoked, self._channels("")).fit(evoked.times[self._search.start])
        self.left_out |= fit.left_out
        return fit.fitter

    def _channels(self, hemisphere: str) -> list[str]:
        """Those of a hemisphere, or of the whole head; none if they are too few."""
        sensors = self.response.evoked.sensors
        if not hemisphere:
            return list(sensors.names_of(sensors.of_kind(*MEG)))
        rows = evidence.hemisphere_rows(sensors, hemisphere)
        return list(sensors.names_of(rows)) if len(rows) >= _FEWEST_CHANNELS else []

    def _is_covered(self, hemisphere: str) -> bool:
        if not (covered := bool(self._channels(hemisphere))):
            self._miss(hemisphere, f"fewer than {_FEWEST_CHANNELS} good channels lie over it")
        return covered

    def _propose(self, hemisphere: str) -> Proposal:
        evoked, channels = self.response.evoked, self._channels(hemisphere)
        whole = self._setup(evoked, channels).fit(evoked.times[self._search.start]).fitter
        sample = evidence.peak_sample(evoked, whole, self._search)[0]
        setup = self._setup(evoked, [*channels, "auto"])
        # The pattern's own channels time the peak better than all of them do.
        sample, is_crest = evidence.peak_sample(
            evoked, setup.fit(evoked.times[sample]).fitter, self._search
        )
        fit = setup.fit(evoked.times[sample])
        found = self._checked(setup, fit, self.response.strengths(fit.dipoles, fit.fitter))
        doubt = "The field has no peak within the search span. See the waveforms, and move it."
        return found if is_crest else _doubted(found, doubt)

    def _separated(self, pair: list[Proposal]) -> list[Proposal]:
        """Each refitted without the other's field, which would push it outwards and weaken it."""
        evoked = self.response.evoked
        for k in tracked([0, 1] * _ROUNDS):
            own = pair[k].dipole
            alone = evidence.without_other(evoked, own, pair[1 - k].dipole, self._whole)
            setup = self._setup(alone, list(own.channels))
            fit = setup.fit(own.time[0])
            refitted = self._checked(setup, fit, pair[k].strengths[:, None])
            pair[k] = replace(refitted, doubts=pair[k].doubts)
        return pair

    def _checked(self, setup: FitSetup, fit: Fit, strengths: Array) -> Proposal:
        self.left_out |= fit.left_out
        with collecting_warnings() as doubts:
            setup.check(fit._replace(left_out={}))
        snr = float(self.response.snr(strengths)[0])
        return Proposal(fit.dipoles, fit.fitter, strengths[:, 0], snr, tuple(doubts))

    def _counted_pair(self, evokeds: list[Evoked], by_g: bool) -> list[Proposal | None]:
        pair = []
        for k, hemisphere in enumerate(OTHER):
            with stage(k / 2, (k + 1) / 2):
                pair.append(self._counted(evokeds[k], hemisphere, by_g))
        return pair

    def _counted(self, evoked: Evoked, hemisphere: str, by_g: bool) -> Proposal | None:
        """The clearest of the dipoles that count, with them all as its members."""
        setup = self._setup(evoked, self._channels(hemisphere))
        stride = max(round(_COUNTING_STEP * evoked.sfreq), 1)
        samples = np.arange(self._search.start, self._search.stop, stride)
        fitter = setup.fit(evoked.times[samples[0]]).fitter
        with stage(0, 0.3):
            dipoles = fitter.fit(evoked.data[:, samples], evoked.times[samples])
        with stage(0.3, 1):
            strengths = self.response.strengths(dipoles, fitter)
        snr = self.response.snr(strengths)
        goodness = dipoles.g if by_g else dipoles.goodness
        counts = (snr >= self._needed) & (goodness * 100 >= self.protocol.least_g)
        counts &= _lateral(dipoles, hemisphere)
        counts &= np.linalg.norm(dipoles.position - dipoles.origin, axis=1) >= evidence.DEEPEST
        if not counts.any():
            least = f"an SNR of {self._needed:.1f} and a g of {self.protocol.least_g:g}%"
            self._miss(hemisphere, f"none reaches {least}", "dipole")
            return None
        best = int(np.where(counts, snr, -np.inf).argmax())
        found = self._checked(setup, setup.fit(dipoles.time[best]), strengths[:, [best]])
        return replace(found, members=dipoles.pick(counts))

    def _stands_out(self, found: Proposal) -> bool:
        return found.snr >= self._needed

    def _kept(self, found: Proposal, hemisphere: str) -> list[Proposal]:
        if not self._stands_out(found):
            reason = f"the best dipole has an SNR of {found.snr:.1f}, under {self._needed:.1f}"
        elif hemisphere and not _lateral(found.dipole, hemisphere)[0]:
            reason = "its sensors see only a source in the other one, or near the midline"
        else:
            return [found]
        self._miss(hemisphere, reason)
        return []

    def _miss(self, hemisphere: str, reason: str, what: str = "response") -> None:
        where, (begin, end) = (
            f" in the {hemisphere} hemisphere" * bool(hemisphere),
            self.protocol.search,
        )
        self.absent.append(f"No {what} was found{where} from {begin:g} to {end:g} ms: {reason}.")


def _lateral(dipoles: Dipoles, hemisphere: str) -> Array:
    return evidence.SIGNS[hemisphere] * dipoles.position[:, 0] >= evidence.LATERAL


def _doubted(found: Proposal, doubt: str) -> Proposal:
    return replace(found, doubts=(*found.doubts, doubt))
