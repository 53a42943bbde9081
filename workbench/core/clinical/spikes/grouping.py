"""Sorting the spikes of all runs into groups, each of one focus."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.core.clinical.spikes.fit import whole_windows
from workbench.core.clinical.spikes.foci import Firing, FocusSearch, Likeness
from workbench.core.clinical.spikes.lags import Lag, delay_of, lags_among
from workbench.core.clinical.spikes.pooling import CommonHead
from workbench.core.clinical.spikes.regrouping import Group, Member, Regrouping
from workbench.core.clinical.spikes.review import SAME_SPIKE
from workbench.core.clinical.spikes.setup import SpikeSetup
from workbench.core.data import Array
from workbench.core.feedback import stage

# The search keeps every spike in memory, at no less than this rate (Hz).
_SEARCH_RATE = 500
_BETWEEN_RUNS = 10.0


@dataclass(frozen=True)
class ClusterRules:
    """A cluster has `fewest` spikes or more of one `likeness`, before a person's `edits`.

    Other foci are sought `longest_lag` (s) around each peak.
    """

    likeness: Likeness
    fewest: int
    longest_lag: float
    edits: Sequence[str] = ()


class Grouped(NamedTuple):
    """The `groups`, leaders first and then the largest, with their `lags`, of the list's `rows`."""

    groups: list[Group]
    lags: list[dict[int, Lag]]
    rows: Array


def grouped(setup: SpikeSetup, head: CommonHead, rows: Array, rules: ClusterRules) -> Grouped:
    """Return the groups of the spikes in `rows`, which are compared in one `head` position."""
    sfreq, fitter = setup.runs[setup.spikes.run[rows[0]]].windows.recording.sfreq, head.fitter(1)
    stride = max(int(sfreq // _SEARCH_RATE), 1)
    near, reach = (max(round(t * sfreq / stride), 1) for t in (SAME_SPIKE, rules.longest_lag))
    half = (near + reach) * stride
    white = np.empty((len(rows), 2 * (near + reach) + 1, len(fitter.whitener.matrix)), np.float32)
    is_whole = np.zeros(len(rows), bool)
    with stage(0, 0.6):
        for placement, places in setup.by_placement(rows):
            sound = setup.runs[placement.run].sound(head.modality)
            good, marks = head.rows_in(sound.sensors), setup.marks[rows[places]]
            for at, data in whole_windows(sound.windows, good, marks, half, half, stride):
                white[places[at]] = fitter.whitener(head.brought(data, placement)[fitter.rows].T)
                is_whole[places[at]] = True
    setup.say_lost(rows, kept := rows[is_whole])
    white = white if is_whole.all() else white[is_whole]
    has_slow_noise = setup.choices.noise.noise == "auto"
    search = FocusSearch(fitter, white, near, reach, rules.likeness, rules.fewest, has_slow_noise)
    with stage(0.6, 1):
        foci, singles = search.foci(), search.singles

    def member(spike: int, peak: float, firing: Firing | None = None) -> Member:
        """Beside another focus, a spike's own dipole would be that of both."""
        source, k = (singles, spike)
        if firing and firing.sources.peaks[1:].size:
            source, k = firing.sources, firing.number
        time = (setup.marks[kept[spike]] - half + peak * stride) / sfreq
        dipole = source.position[k], source.moment[k], source.fields[k]
        return Member(int(kept[spike]), float(time), *dipole, firing)

    starts = np.cumsum([0, *(each + _BETWEEN_RUNS for each in setup.durations)])

    def clock(each: Member) -> float:
        return float(starts[setup.spikes.run[each.row]] + each.peak)

    def lags_of(groups: list[Group]) -> list[dict[int, Lag]]:
        return lags_among([np.array([*map(clock, each)]) for each in groups], rules.longest_lag)

    def in_order(groups: list[Group]) -> list[Group]:
        delays = map(delay_of, lags_of(groups))
        keys = [(delay, -len(e), e[0].row) for delay, e in zip(delays, groups, strict=True)]
        return [groups[k] for k in sorted(range(len(groups)), key=keys.__getitem__)]

    groups, marked_twice = list[Group](), set[int]()
    for firings in foci:
        clear = [each for each in firings if not each.is_faint] or firings
        found = [member(k, t, e) for e in clear for k, t in zip(e.spikes, e.peaks, strict=True)]
        once: Group = []
        for each in sorted(found, key=clock):  # Both foci of one event may have been marked.
            once += [each] if not once or clock(each) - clock(once[-1]) > 2 * SAME_SPIKE else []
        if len(once) >= rules.fewest:
            groups.append(once)
            marked_twice |= {each.row for each in found} - {each.row for each in once}
    marked_twice -= {each.row for group in groups for each in group}
    alone = {int(row): member(k, singles.peaks[k]) for k, row in enumerate(kept)}
    groups = Regrouping(groups, alone, setup.spikes, in_order).edited(rules.edits)
    return Grouped(groups, lags_of(groups), np.setdiff1d(kept, list(marked_twice)))
