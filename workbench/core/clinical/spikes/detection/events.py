"""One event from the peaks that it makes at several scales, in the MEG and in the EEG."""

from typing import NamedTuple

import numpy as np

from workbench.core.clinical.spikes.detection.candidates import ONE_EVENT, Candidate
from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.data.modalities import Modality

LEAST_SEEN = 5.0
"""The score from which a second kind of sensor shows an event that the first has found."""
_OF_THE_BEST, _SAME_MOMENT = 0.4, 0.05
_CLEAR, _ALIKE, _FEWEST_ALIKE = 6.5, 0.75, 2
_KNOWN_SOURCE = 15.0  # 2 ln of the odds that it gains: one field is tried, not a lattice of them.
_ONE_COMPLEX, _SLOW_WAVE = 0.25, 0.4
_SHARPEST_SLOW_WAVE, _SAME_SOURCE = 0.05, 0.6


class Event(NamedTuple):
    """The `best` peak of an event, and the `other` kind of sensor's at that moment, if any."""

    best: Candidate
    other: Candidate | None = None

    @property
    def peaks(self) -> dict[Modality, Candidate]:
        """By modality, the best first."""
        return {each.modality: each for each in self if each}

    @property
    def seen(self) -> str:
        """One of `SEEN_IN`. A faint trace beside a large spike would not locate it."""
        is_clear = self.other and self.other.score >= _OF_THE_BEST * self.best.score
        return "both" if is_clear else self.best.modality

    @property
    def time(self) -> float:
        """The peak (s) in the MEG if that shows it, since it is then fitted there."""
        return (self.peaks["meg"] if self.seen == "both" else self.best).time


def _is_slow_wave(later: Event, spike: Event) -> bool:
    """Whether `later` comes from the same source, and is blunter, or the end of its complex."""
    shared = [modality for modality in later.peaks if modality in spike.peaks]
    wave, first = (each.peaks[shared[0]] if shared else each.best for each in (later, spike))
    blunter = wave.width > max(1.4 * first.width, _SHARPEST_SLOW_WAVE)
    if not shared:  # There are no fields to compare.
        return blunter and wave.time - first.time < _ONE_COMPLEX and wave.score < first.score
    share = 1.0 if wave.time - first.time < _ONE_COMPLEX else 1 / 3
    faint = wave.amplitude < share * first.amplitude
    return (blunter or faint) and bool(abs(unit(wave.field) @ unit(first.field)) > _SAME_SOURCE)


def events_of(found: list[Candidate], threshold: float) -> list[Event]:
    """In order of time, the events whose best peak reaches `threshold`.

    A spike with its trough and its slow wave is one. Weaker peaks only tell where it is seen.
    """
    found = sorted(found, key=lambda each: each.time)
    times, scores = np.reshape([(each.time, each.score) for each in found], (-1, 2)).T

    def around(time: float, reach: float) -> slice:
        return slice(*np.searchsorted(times, [time - reach, time + reach]))

    kept = scores >= threshold
    for number in np.argsort(-scores, kind="stable"):
        if kept[number]:
            kept[around(times[number], ONE_EVENT)], kept[number] = False, True
    events = []
    for best in (found[number] for number in np.flatnonzero(kept)):
        others = [e for e in found[around(best.time, _SAME_MOMENT)] if e.modality != best.modality]
        other = max(others, key=lambda each: each.score, default=None)
        events.append(Event(best, other if other and other.score >= LEAST_SEEN else None))
    times, kept = times[kept], np.ones(len(events), bool)
    for number, spike in enumerate(events):
        for later in range(number + 1, np.searchsorted(times, times[number] + _SLOW_WAVE)):
            kept[later] &= not _is_slow_wave(events[later], spike)
    return [each for each, keep in zip(events, kept, strict=True) if keep]


def with_recurrence(found: list[Candidate], whiteners: dict[Modality, Array]) -> list[Candidate]:
    """The peaks, with higher scores for those whose field is like that of several clear events.

    A focus fires one way, so clear events of the opposite field count against it: a rhythm or an
    artefact has both. `whiteners` (m, channels) are by modality.
    """
    clear, raised = events_of(found, _CLEAR), []
    for modality, white in whiteners.items():
        anchors = [each.peaks[modality] for each in clear if modality in each.peaks]
        fields = unit(np.reshape([each.field for each in anchors], (-1, white.shape[1])) @ white.T)
        times = np.array([each.time for each in anchors])
        for peak in (each for each in found if each.modality == modality):
            likeness = (fields @ unit(white @ peak.field))[np.abs(times - peak.time) > _SLOW_WAVE]
            support = np.count_nonzero(likeness > _ALIKE) - np.count_nonzero(likeness < -_ALIKE)
            recurs = support >= _FEWEST_ALIKE and peak.score >= LEAST_SEEN
            raised.append(
                peak._replace(score=float(np.sqrt(peak.score**2 + recurs * _KNOWN_SOURCE)))
            )
    return raised
