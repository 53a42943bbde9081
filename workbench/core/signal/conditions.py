"""Conditions written as text: `[NAME=]CODE[,CODE...] [after|before CODE[,CODE...] within MS]`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from workbench.core.data import Array, Events, Recording, Transition
from workbench.core.errors import InputError, listing, unknown
from workbench.core.signal.averaging import Condition
from workbench.core.signal.triggers import trigger_changes

_CODES = r"\d{1,18}(?:\s*[,+]\s*\d{1,18})*"
_RULE = re.compile(
    rf"(?P<codes>{_CODES})(?:\s+(?P<order>after|before)\s+(?P<others>{_CODES})"
    r"\s+within\s+(?P<within>\d{1,9}(?:\.\d*)?)\s*(?:ms)?)?",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class Rule:
    """Events with one of `codes`, optionally only those that one of `others` precedes
    (`after` is true) or follows by at most `within` seconds."""

    name: str
    codes: tuple[int, ...]
    others: tuple[int, ...] = ()
    after: bool = True
    within: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Rule":
        name, _, rule = (part.strip() for part in text.rpartition("="))
        found = _RULE.fullmatch(rule)
        if not found:
            raise InputError(
                f"The condition {text!r} is not understood. Write it like 5, Left=1,2 or "
                "'Target=1 after 2 within 1100'."
            )
        codes, others = (
            tuple(map(int, re.findall(r"\d+", found[part] or ""))) for part in ("codes", "others")
        )
        after = (found["order"] or "").lower() != "before"
        return cls(name or rule, codes, others, after, float(found["within"] or 0) / 1e3)

    def onsets(self, events: Events) -> Array:
        """The samples of the events that fit."""
        present = events.histogram()
        for codes in (self.codes, self.others):
            if codes and not present.keys() & set(codes):
                known = listing((f"{code} ({n} times)" for code, n in present.items()), 12)
                raise InputError(f"No event has the code {listing(codes)}. There are: {known}.")
        onsets = events.samples[np.isin(events.codes, self.codes)]
        if not self.others:
            return onsets
        others = events.samples[np.isin(events.codes, self.others)]
        return accompanied(onsets, others, round(self.within * events.sfreq), self.after)


def accompanied(onsets: Array, others: Array, within: int, after: bool) -> Array:
    """The `onsets` that come 1 to `within` samples after (or else before) one of the `others`."""
    low, high = (onsets - within, onsets - 1) if after else (onsets + 1, onsets + within)
    return onsets[np.searchsorted(others, high, "right") > np.searchsorted(others, low, "left")]


def stored_conditions(recording: Recording, names: Sequence[str] | None) -> list[Condition]:
    """The recording's own categories of these `names`, or all, as its acquisition program found
    them."""
    stored = {category.name: category for category in recording.categories}
    if not stored:
        raise InputError("This recording stores no averaging categories. Name event codes instead.")
    for name in set(names or ()) - stored.keys():
        raise unknown("category", name, stored)

    @cache
    def changes(channel: str) -> tuple[Array, Array]:
        return trigger_changes(
            recording, channel if recording.sensors.find(channel) is not None else None
        )

    def onsets(event: Transition) -> Array:
        samples, codes = changes(event.channel)
        old, new = codes[:-1] & event.old_mask, codes[1:] & event.new_mask
        matches = (old == event.old_bits & event.old_mask) & (
            new == event.new_bits & event.new_mask
        )
        return samples[1:][matches] + round(event.delay * recording.sfreq)

    conditions = []
    for category in (stored[name] for name in dict.fromkeys(names or stored)):
        found = onsets(category.event)
        if category.required:
            within = round(category.within * recording.sfreq)
            found = accompanied(found, onsets(category.required), within, category.after)
        conditions.append(Condition(category.name, found, category.window))
    return conditions
