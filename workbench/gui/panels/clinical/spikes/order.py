"""The order in which spikes are read, and which comes next."""

from collections.abc import Iterable

from workbench.core.data import Spikes
from workbench.core.data.spikes import CANDIDATE, Moment


def beside(spikes: Spikes, order: list[int], row: int | None, at: Moment, step: int) -> int | None:
    """Return the row after (`step` 1) or before (-1) `row` in `order`; None at the end.

    With no spike in hand, it is the nearest in that direction of time from `at`.
    """
    if row is not None:
        place = order.index(row) + step
        return order[place] if 0 <= place < len(order) else None
    later = (spikes.run > at.run) | ((spikes.run == at.run) & (spikes.onsets > at.time))
    found = len(spikes) - int(later.sum()) - (step < 0)
    return found if 0 <= found < len(spikes) else None


def after_a_verdict(
    spikes: Spikes, order: list[int], row: int, judged: Iterable[int]
) -> int | None:
    """Return the row to go on to once the rows `judged` of `spikes` have a verdict.

    From a candidate it is the next candidate, round the end if need be. From a spike that had a
    verdict already it is simply the next, so that a second reading misses none.
    """
    place, gone = order.index(row), set(judged)
    if spikes.verdicts[row] != CANDIDATE:
        return next((each for each in order[place + 1 :] if each not in gone), None)
    others = (each for each in order[place + 1 :] + order[:place] if each not in gone)
    return next((each for each in others if spikes.verdicts[each] == CANDIDATE), None)
