"""A person's corrections of which spike is in which cluster."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.clinical.spikes import review
from workbench.core.clinical.spikes.foci import Firing
from workbench.core.clinical.spikes.tally import runs_of
from workbench.core.data import Array, Findings, Spikes
from workbench.core.data.geometry import unit
from workbench.core.data.spikes import Moment
from workbench.core.errors import InputError
from workbench.core.feedback import warn

SYNTAX = (
    "merge CLUSTER CLUSTER, split CLUSTER [SPIKE ...], or move SPIKE CLUSTER|none|new. A "
    "CLUSTER is its number, and a SPIKE is RUN:MS"
)
_NUMBERS = ",".join([r"(-?\d{1,4}(?:\.\d*)?)"] * 3)
_PLACE = re.compile(rf"@{_NUMBERS}/{_NUMBERS}(?:/(\S+))?", re.ASCII)
_SAME_FOCUS, _WITNESSES = 0.025, 3
# A member is fitted up to this long (s) from its mark: on the rising phase, or as a mirror focus.
_SAME_EVENT = 0.1


class Member(NamedTuple):
    """The spike in `row` of the list, as one cluster has it: with its `peak` (s) in its run.

    `position` and `moment` (3,) are roughly its dipole's, and `field` (m,) is that whitened. It is
    of a `firing`, unless a person put it there.
    """

    row: int
    peak: float
    position: Array
    moment: Array
    field: Array
    firing: Firing | None = None


Group = list[Member]


def _place_of(positions: Array, moments: Array) -> tuple[Array, Array]:
    return np.median(positions, axis=0), unit(unit(moments).mean(axis=0))


def cluster_reference(clusters: Findings, row: int) -> str:
    """Return how an edit names a cluster for good: by its place, its direction and some spikes.

    Its number changes as spikes are accepted and rejected. The spikes tell it from a cluster in
    the same place, such as its other half.
    """
    members = clusters.members[row]
    place, direction = _place_of(members.position, members.moment)
    clearest = np.argsort(-np.nan_to_num(members.g))[:_WITNESSES]
    spikes = ",".join(str(Moment(int(runs_of(members)[k]), members.time[k])) for k in clearest)
    return "@{:.1f},{:.1f},{:.1f}/{:.2f},{:.2f},{:.2f}/".format(*place * 1e3, *direction) + spikes


class _LapsedError(Exception):
    """What an edit names is no longer there."""


class Regrouping:
    """Edits the `groups` of the `spikes`. `alone` has each fitted row as a member of no group.

    `in_order` sorts groups as they are numbered.
    """

    def __init__(
        self,
        groups: list[Group],
        alone: Mapping[int, Member],
        spikes: Spikes,
        in_order: Callable[[list[Group]], list[Group]],
    ) -> None:
        self._alone, self._spikes, self._in_order = alone, spikes, in_order
        self._groups = in_order(groups)

    def edited(self, edits: Sequence[str]) -> list[Group]:
        """Return the groups after the `edits`, each of which numbers them as the last left them."""
        for edit in edits:
            try:
                self._make(edit)
            except _LapsedError:
                warn(
                    f"The correction “{edit}” was not made, since what it names is no longer "
                    "among the clusters or the spikes that count."
                )
            self._groups = self._in_order([_in_time(each) for each in self._groups if each])
        return self._groups

    def _make(self, edit: str) -> None:
        verb, *words = edit.split() or [""]
        if verb == "merge" and len(words) > 1:
            first, *others = map(self._group, words)
            for other in (each for each in others if each is not first):
                known = {each.row for each in first}
                first += [each for each in other if each.row not in known]
                other.clear()
        elif verb == "split" and words:
            group = self._group(words[0])
            rows = self._rows(words[1:], group) if words[1:] else _lesser_half(group)
            self._groups.append([each for each in group if each.row in rows])
            group[:] = [each for each in group if each.row not in rows]
        elif verb == "move" and len(words) > 1:
            target = [] if words[-1] in ("none", "new") else self._group(words[-1])
            rows = self._rows(words[:-1], [each for group in self._groups for each in group])
            for group in (each for each in self._groups if each is not target):
                group[:] = [each for each in group if each.row not in rows]
            target += [self._alone[row] for row in rows - {each.row for each in target}]
            self._groups += [target] * (words[-1] == "new")
        else:
            raise InputError(f"The edit {edit!r} is not understood. Write {SYNTAX}.")

    def _group(self, word: str) -> Group:
        if re.fullmatch(r"\d{1,9}", word, re.ASCII) and 1 <= int(word) <= len(self._groups):
            return self._groups[int(word) - 1]
        if not (found := _PLACE.fullmatch(word)):
            raise InputError(f"There is no cluster {word}: there are {len(self._groups)}.")
        place, direction = np.array(found.groups()[:6], float).reshape(2, 3) / [[1e3], [1]]
        witnesses, near = found[7].split(",") if found[7] else [], []
        for group in self._groups:
            own = _place_of(*(np.array(each) for each in list(zip(*group, strict=True))[2:4]))
            if (apart := float(np.linalg.norm(own[0] - place)) / _SAME_FOCUS) < 1:
                held = sum(self._holds(group, each) for each in witnesses)
                near.append(((-held, apart + 2 * float(1 - own[1] @ direction)), group))
        if not near:
            raise _LapsedError
        return min(near, key=lambda each: each[0])[1]

    def _holds(self, group: Group, spike: str) -> bool:
        run, time = review.moment_named(self._spikes, spike)
        own = (each for each in group if self._spikes.run[each.row] == run)
        return any(abs(each.peak - time) <= _SAME_EVENT for each in own)

    def _rows(self, words: Sequence[str], members: Group) -> set[int]:
        """A spike is named by its mark, or by its peak as one of the `members`."""
        rows = set()
        for run, time in (review.moment_named(self._spikes, word) for word in words):
            row = review.row_at(self._spikes, time, run)
            if row is None:
                own = [each for each in members if self._spikes.run[each.row] == run]
                near = min(own, key=lambda each: abs(each.peak - time), default=None)
                row = near.row if near and abs(near.peak - time) <= _SAME_EVENT else None
            rows |= {row} & self._alone.keys()
        if not rows:
            raise _LapsedError
        return {row for row in rows if row is not None}


def _in_time(group: Group) -> Group:
    return sorted(group, key=lambda each: each.row)


def _lesser_half(group: Group) -> set[int]:
    """The rows of the smaller of the two parts whose fields differ most, by Ward's method."""
    if len(group) < 2:
        raise _LapsedError
    tree = scipy.cluster.hierarchy.linkage(unit(np.array([each.field for each in group])), "ward")
    parts = scipy.cluster.hierarchy.cut_tree(tree, 2)[:, 0]
    lesser = 1 - np.bincount(parts).argmax()
    return {each.row for each, part in zip(group, parts, strict=True) if part == lesser}
