"""Conditions written as text: `[NAME=]CODE[,CODE...] [after|before CODE[,CODE...] within MS]`.

The name of events, or the label of annotations, may stand for a code; so may a tag, as `tone` in
`tone/left`. Stored trials are also chosen by their metadata, as `columns` says.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from workbench.core.data import Array, Events, Recording, Transition
from workbench.core.data.events import AT_REST
from workbench.core.data.stored_trials import StoredTrials
from workbench.core.errors import InputError, listing, unknown
from workbench.core.signal.averaging.trials import Condition
from workbench.core.signal.events import columns
from workbench.core.signal.events.names import events_of_annotations
from workbench.core.signal.events.triggers.finding import find_events
from workbench.core.signal.events.triggers.ports import trigger_changes

_MOST_AUTOMATIC_CONDITIONS = 32
_CODE = re.compile(r"[0-9]{1,18}")
_MEANS_A_COLUMN = re.compile(r"[=!<>]=")
_ENDS_IN_A_SIGN = re.compile(r".*[^\s=][!<>]", re.DOTALL)
_RULE = re.compile(
    r"(?P<codes>.*?)(?: (?P<order>after|before) (?P<others>.+)"
    r" within (?P<within>[0-9]{1,9}(?:\.[0-9]*)?) ?(?:ms)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Rule:
    """A rule that picks the events with one of `codes`.

    With `others`, it picks only those that one of these precedes (`after` is true) or follows by at
    most `within` seconds. A rule that has names in place of codes keeps its `text` until it is
    `resolved`.
    """

    name: str
    codes: tuple[int, ...]
    others: tuple[int, ...] = ()
    after: bool = True
    within: float = 0.0
    text: str = ""

    @classmethod
    def parse(cls, text: str) -> "Rule":
        """Return the rule of a text such as `Left=1,2` or `Target=1 after 2 within 1100` (ms)."""
        name, _, rule = (part.strip() for part in text.rpartition("="))
        is_plain = not _MEANS_A_COLUMN.search(text)
        known = cls._with({}, name, rule) if is_plain else None
        return known or cls(name or rule, (), text=text.strip() or "=")

    @classmethod
    def _with(cls, named: dict[str, list[int]], name: str, rule: str) -> "Rule | None":
        if whole := _codes(rule, named):
            return cls(name or rule, whole)
        found = _RULE.fullmatch(" ".join(rule.split()))
        if not found or not found["order"]:
            return None
        codes, others = _codes(found["codes"], named), _codes(found["others"], named)
        after, within = found["order"].lower() == "after", float(found["within"]) / 1e3
        return cls(name or rule, codes, others, after, within) if codes and others else None

    def without_columns(self) -> "Rule":
        """Return the rule for data with no metadata, where `Stop!=1` names the code 1 `Stop!`."""
        name, _, rule = self.text.rpartition("=")
        return (_ENDS_IN_A_SIGN.fullmatch(name) and self._with({}, name, rule.strip())) or self

    def resolved(self, events: Events) -> "Rule | None":
        """Return the rule with codes for its names, or None if the events lack one of those."""
        if not self.text:
            return self
        named: dict[str, list[int]] = {}
        for code in events.histogram():
            for name in {events.name_of(code), events.title_of(code)}:
                named.setdefault(name, []).append(code)
        tagged: dict[str, list[int]] = {}
        for code in events.histogram():
            for tag in events.name_of(code).split("/"):
                tagged.setdefault(tag, []).append(code)
        named = tagged | named
        # A label may itself hold an equals sign.
        splits = [("", self.text), self.text.partition("=")[::2], self.text.rpartition("=")[::2]]
        splits = splits[:1] if _MEANS_A_COLUMN.search(self.text) else splits
        rules = (self._with(named, name.strip(), rule.strip()) for name, rule in splits)
        return next(filter(None, rules), None)

    def onsets(self, events: Events) -> Array:
        """Return the samples of the events that fit."""
        rule = self.resolved(events)
        if rule is None:
            raise InputError(
                f"The condition {self.text!r} is not understood. Write it like 5, Left=1,2 or "
                f"'Target=1 after 2 within 1100', with codes or names. There are: {_known(events)}."
            )
        onsets = _having(events, rule.codes)
        if not rule.others:
            return onsets
        others = _having(events, rule.others)
        return accompanied(onsets, others, round(rule.within * events.sfreq), rule.after)


def _codes(text: str, named: dict[str, list[int]]) -> tuple[int, ...]:
    """Nothing, if a term is neither a code nor a name."""
    terms = [text] if text in named else [term.strip() for term in re.split("[,+]", text)]
    found = [[int(term)] if _CODE.fullmatch(term) else named.get(term, []) for term in terms]
    return tuple(code for codes in found for code in codes) if all(found) else ()


def _known(events: Events) -> str:
    called = {code: f"{name} = {code}" for code, name in events.names.items()}
    counts = events.histogram().items()
    return listing((f"{called.get(str(code), code)} ({n} times)" for code, n in counts), 12)


def _fits(events: Events, codes: Sequence[int]) -> Array:
    """A table's own value still picks the events that were given another code for it."""
    made_up = [int(code) for code, value in events.given_values.items() if value in codes]
    return np.isin(events.codes, [*codes, *made_up])


def _having(events: Events, codes: Sequence[int]) -> Array:
    if not (fits := _fits(events, codes)).any():
        raise InputError(f"No event has the code {listing(codes)}. There are: {_known(events)}.")
    return events.samples[fits]


def name_of(rule: Rule, events: Events) -> str:
    """What to call a rule's condition. One that is a bare code takes the name of its events."""
    rule = rule.resolved(events) or rule
    if rule.name not in map(str, rule.codes):
        return rule.name
    codes = np.unique(events.codes[_fits(events, rule.codes)]).tolist()
    return events.title_of(codes[0]) if len(codes) == 1 else events.names.get(rule.name, rule.name)


def _compares(rule: Rule, recording: Recording) -> bool:
    return bool(recording.trials and columns.COMPARISON.search(rule.text))


def _still_listed(trials: StoredTrials, events: Events | None) -> Array:
    """Whether each trial's event is left in a list of the trials' own, which may be edited."""
    if events is None or not trials.are_at(events.samples):
        return np.ones(len(trials), bool)
    return np.isin(trials.onsets, events.samples)


def picked(rule: Rule, recording: Recording, events: Events) -> tuple[str, Array]:
    """Return the name of a rule's condition, and its onsets (samples)."""
    trials = recording.trials
    metadata = trials.metadata if trials else None
    rule = rule.without_columns() if metadata is None else rule
    own = rule.resolved(events)
    if own is None and columns.COMPARISON.search(rule.text):
        name, fits = columns.compared(rule.text, metadata)
        assert trials
        return name, trials.onsets[fits & _still_listed(trials, events)]
    if own and metadata and own.name in metadata.titles:
        values = {columns.spelt(cell) for cell in metadata[own.name]}
        if value := values & {rule.text.rpartition("=")[2].strip(), *map(str, rule.codes)}:
            raise InputError(
                f"{own.name!r} is a column of the metadata. To choose by it, write "
                f"'{own.name} == {value.pop()}'; or else give the condition another name."
            )
    return name_of(rule, events), rule.onsets(events)


def events_for(rules: Sequence[Rule], recording: Recording, given: Events | None) -> Events:
    """The `given` events, or else the recording's, and its annotations if a rule names those."""
    events = find_events(recording) if given is None else given
    if (events.sfreq, events.n_samples) != (recording.sfreq, recording.n_samples):
        raise InputError("These events belong to another recording. Choose this recording's own.")
    known = (rule.resolved(events) or _compares(rule, recording) for rule in rules)
    if len(events) and all(known):
        return events
    marked = events_of_annotations(recording)
    if not len(events):
        return marked
    names = {code: marked.name_of(code) for code in marked.histogram()}
    names = {code: name for code, name in names.items() if name not in events.names.values()}
    marked = marked.pick(np.isin(marked.codes, list(names)))
    # Far from the codes in use, so that no code in a rule meets an annotation by chance.
    first = int(events.codes.max()) + 10**6
    both = replace(
        events,
        samples=np.r_[events.samples, marked.samples],
        codes=np.r_[events.codes, marked.codes + first],
        durations=np.r_[events.durations, marked.durations],
        names=events.names | {str(code + first): name for code, name in names.items()},
    )
    return both.pick(np.argsort(both.samples, kind="stable"))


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


def conditions_of(
    rules: list[Rule],
    recording: Recording,
    given: Events | None,
    window: tuple[float, float],
    by: str | None = None,
) -> list[Condition]:
    """Return the onsets that each rule picks, or else each code's, with the `window` (s).

    `by` is a column of stored trials' metadata, whose values part each rule's trials, or all.
    """
    if by:
        trials = recording.trials
        parts = columns.by_value(trials.metadata if trials else None, by)
        assert trials
        every = [Condition("", trials.onsets[_still_listed(trials, given)], window)]
        return [
            Condition("/".join(filter(None, (each.name, name))), onsets, window)
            for each in (conditions_of(rules, recording, given, window) if rules else every)
            for name, fits in parts.items()
            if len(onsets := np.intersect1d(each.onsets, trials.onsets[fits]))
        ]
    events = events_for(rules, recording, given)
    if not len(events):
        raise InputError(
            f"No events were found. Try another trigger channel, or import events. {AT_REST}"
        )
    found = [picked(rule, recording, events) for rule in rules]
    if not rules:  # Codes that share a name are one condition.
        named = {code: events.name_of(code) for code in events.histogram()}
        names = list(dict.fromkeys(named.values()))
        if len(names) > _MOST_AUTOMATIC_CONDITIONS:
            raise InputError(
                f"There are {len(names)} event codes. Name those to average, or mask bits."
            )
        rules = [Rule(name, tuple(code for code in named if named[code] == name)) for name in names]
        found = [(rule.name, rule.onsets(replace(events, given_values={}))) for rule in rules]
    names = [name for name, _ in found]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"Two conditions are named {name!r}. To pool codes, write {name}=1,2.")
    return [Condition(name, onsets, window) for name, onsets in found]


def usual_baseline(condition: Condition, recording: Recording) -> tuple[float, float] | None:
    """Return the baseline (s) that stored trials came with, or else all up to 0.

    If theirs lies outside the window it is gone from the samples, and there is none to remove.
    """
    (first, last), trials, half = condition.window, recording.trials, 0.5 / recording.sfreq
    own = trials.baseline if trials and trials.are_at(condition.onsets) else None
    if own:
        return own if first - half <= own[0] and own[1] <= last + half else None
    return (first, 0.0) if first < 0 else None


def within_stored_trials(conditions: list[Condition], recording: Recording) -> list[Condition]:
    """Return the conditions with windows that keep inside the trials that a file was stored as."""
    if not (trials := recording.trials):
        return conditions
    return [
        replace(each, window=trials.within(each.window, each.onsets, recording.sfreq))
        for each in conditions
    ]
