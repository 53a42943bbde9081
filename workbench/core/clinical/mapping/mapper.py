"""From a protocol's average to its findings: where to fit, and whether to believe the fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from workbench.core.clinical.mapping import evidence
from workbench.core.clinical.mapping.muscle import Correlogram
from workbench.core.clinical.mapping.protocols import Protocol
from workbench.core.data import Array, Dipoles, Evoked, Findings
from workbench.core.data.dipoles import Review
from workbench.core.data.kinds import MEG
from workbench.core.data.selection import select
from workbench.core.dipoles.checks import Limits
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.noise import ChosenNoise, NoiseChoice
from workbench.core.dipoles.setup import Fit, FitSetup
from workbench.core.feedback import collecting_warnings, stage, tracked, warn
from workbench.core.forward.heads.model import HeadModel
from workbench.core.messages import doubts_among, prefixed
from workbench.core.noise.broken_channels import say_left_out

_OTHER = {"left": "right", "right": "left"}
_FEWEST_CHANNELS, _ROUNDS = 20, 3


@dataclass(frozen=True)
class Proposal:
    """A `dipole` with its moment in each trial, `strengths` (trials,), the `flaws` that
    the fit's checks found, and the protocol's own `doubts`.

    One of several sites has a `place` in words, and the average `alone` without the others.
    """

    dipole: Dipoles
    fitter: DipoleFitter
    strengths: Array
    snr: float
    flaws: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    members: Dipoles | None = None
    place: str = ""
    alone: Evoked | None = None

    @property
    def hemisphere(self) -> str:
        return evidence.hemisphere_of(self.dipole.position[0])


class Mapper:
    """Finds a protocol's dipoles in a `response`, weighed by `noise` that has had the data's SSS.

    With `find_bad`, the fits leave out channels that look broken. `findings` tells of those, and
    of what was sought and not found.
    """

    def __init__(
        self,
        protocol: Protocol,
        response: evidence.Response,
        head: HeadModel,
        noise: ChosenNoise,
        find_bad: bool,
        limits: Limits,
    ) -> None:
        self.protocol, self.response, self._head, self._limits = protocol, response, head, limits
        self._noise = NoiseChoice(noise.covariance, find_bad=find_bad, through_sss=False)
        self._noise_title = noise.title
        self.absent: list[str] = []
        self._left_out: dict[int, str] = {}
        self._needed = response.needed(protocol.least_snr)
        first, last = (response.evoked.sample_at(time / 1e3) for time in protocol.search)
        self._search = slice(first, last + 1)

    def expected(self, side: str | None) -> list[Proposal]:
        """Return the responses that the protocol expects to a stimulus on the body's `side`."""
        if self.protocol.hemisphere == "both":
            return self._both()
        opposite = _OTHER[side] if side else ""
        return self._one(
            opposite if self.protocol.hemisphere == "opposite" else self.protocol.hemisphere
        )

    def _one(self, expected: str) -> list[Proposal]:
        """The strongest response; if that is not in the `expected` hemisphere, one that is."""
        with stage(0, 0.5):
            found = self._propose("")
        if not expected or (self._stands_out(found) and found.hemisphere != _OTHER[expected]):
            return self._kept(found, "")
        with stage(0.5, 1):
            own = self._propose(expected) if self._channels(expected) else found
        if self._stands_out(own) and evidence.is_lateral(own.dipole, expected)[0]:
            doubt = f"The {_OTHER[expected]} hemisphere responds more strongly. Check the side."
            return [_doubted(own, doubt) if self._stands_out(found) else own]
        doubt = (
            f"It lies in the {_OTHER[expected]} hemisphere, and the {expected} one was expected. "
            "Check the side, the event and the head position."
        )
        return self._kept(_doubted(found, doubt), "")

    def _both(self) -> list[Proposal]:
        found = []
        for number, hemisphere in enumerate(_OTHER):
            if self._is_covered(hemisphere):
                with stage(0.4 * number, 0.4 * (number + 1)):
                    found += self._kept(self._propose(hemisphere), hemisphere)
        with stage(0.8, 1):
            return self._separated(found) if len(found) == 2 else found

    def findings(
        self,
        title: str,
        found: list[Proposal],
        summary: dict[str, Any],
        faulty: tuple[str, ...],
        muscle: Correlogram | None,
    ) -> Findings:
        """Return what was `found`, with the `summary` and the channels that were `faulty` before
        the fits. Doubts, and what was not found, are raised as warnings."""
        evoked, described = self.response.evoked, [self._described(each) for each in found]
        for each, (_, details) in zip(found, described, strict=True):
            if muscle:
                lead = muscle.lead(evidence.moment_filters(each.dipole, each.fitter)[0])
                details["Lead on the muscle (ms)"] = round(lead * 1e3, 1)
        has_index = "Laterality index" in summary
        advice = "" if has_index else " Check the event, the search span and the stimulation."
        for text in self.absent:
            warn(text + advice)
        say_left_out(evoked.sensors, self._left_out)
        faulty += evoked.sensors.names_of(self._left_out)
        notes = {
            "Not found": " ".join(self.absent),
            "Left out as bad": ", ".join(faulty),
            "Settings": self.protocol.spelt(muscle is not None),
        }
        noise, members = self._noise_title, [e.members for e in found if e.members is not None]
        dipoles = Dipoles.joined([dipole for dipole, _ in described])
        own = np.array([np.isin(dipoles.channels, each.dipole.channels) for each in found])
        return Findings(
            title if found else f"{title}: no {'dipole' if has_index else 'response'}",
            replace(dipoles, noise_model=noise, own_channels=own if found else None),
            tuple(each.alone or evoked for each in found),
            tuple(details for _, details in described),
            tuple(replace(each, noise_model=noise) for each in members),
            summary | {name: text for name, text in notes.items() if text},
        )

    def _described(self, found: Proposal) -> tuple[Dipoles, dict[str, Any]]:
        """The named, unaccepted dipole and its details. Its doubts are raised as warnings."""
        protocol, dipole, doubts = self.protocol, found.dipole, [*found.doubts, *found.flaws]
        response = self.response._replace(evoked=found.alone or self.response.evoked)
        alike, apart = evidence.repeatability(response, dipole, found.fitter, self._search)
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
        name = f"{protocol.name}, {found.place or place}"
        for doubt in doubts:
            warn(prefixed(f"{name}: ", doubt))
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
        details |= {"Average": "other sources subtracted"} if found.alone else {}
        details |= {"Warnings": told} if (told := " ".join(doubts_among(doubts))) else {}
        return replace(dipole, reviews=(Review(name=name),)), details

    def _setup(
        self,
        evoked: Evoked,
        channels: list[str],
        around_pattern: bool = False,
        position: Array | None = None,
    ) -> FitSetup:
        rows, head = select(evoked.sensors, channels), self._head
        return FitSetup(
            evoked, rows, head, self._noise, self._limits, around_pattern, None, position
        )

    @cached_property
    def _whole(self) -> DipoleFitter:
        evoked = self.response.evoked
        fit = self._setup(evoked, self._channels("")).fit(evoked.times[self._search.start])
        self._left_out |= fit.left_out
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
        setup = self._setup(evoked, channels, around_pattern=True)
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
        self._left_out |= fit.left_out
        with collecting_warnings() as doubts:
            setup.check(fit._replace(left_out={}))
        snr = float(self.response.snr(strengths)[0])
        return Proposal(fit.dipoles, fit.fitter, strengths[:, 0], snr, tuple(doubts))

    def _stands_out(self, found: Proposal) -> bool:
        return found.snr >= self._needed

    def _kept(self, found: Proposal, hemisphere: str) -> list[Proposal]:
        if not self._stands_out(found):
            reason = f"the best dipole has an SNR of {found.snr:.1f}, under {self._needed:.1f}"
        elif hemisphere and not evidence.is_lateral(found.dipole, hemisphere)[0]:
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


def _doubted(found: Proposal, doubt: str) -> Proposal:
    return replace(found, doubts=(*found.doubts, doubt))
