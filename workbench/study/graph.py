"""The items of a study at one moment, and how they depend on each other."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from workbench.core.data import Averages, Recording
from workbench.core.errors import StudyError
from workbench.core.messages import doubts_among, notes_among
from workbench.core.record import RECORD_TYPES
from workbench.study.steps.step import Step

RELEASE = 2
"""The release that new items are of. See `Param.formerly`."""
RETIMING = ("crop", "join", "resample", "cut-trials", "choose-trials")
"""The steps that give a recording another time axis, on which earlier events have no place."""


def files_among(parameters: Mapping[str, Any]) -> tuple[Path, ...]:
    """Return the paths among a step's parameters, in the order of the parameters' names."""
    values = (parameters[name] for name in sorted(parameters))
    members = (each for v in values for each in (v if isinstance(v, tuple) else (v,)))
    return tuple(each for each in members if isinstance(each, Path))


@dataclass(frozen=True)
class Item:
    """A step that ran, and a reference (`key`) to its result.

    `inputs` maps parameter names to the numbers of other items, and `input_keys` are the results
    that those had at the time. `kind` is the tag of the result's type. A `named` item
    has its label from the user. `fingerprints` are those that its `files` had, and
    `revision` stands for the source of the plugins that ran. `release` is the one whose defaults
    it ran with. The `supplied` inputs were left to the study to choose, and an item is `chosen`
    if a person has said that its visit or run is to use it. `warnings` holds all its messages,
    which are its `doubts` and its `notes`.
    """

    number: int
    label: str
    step: str
    version: int
    parameters: dict[str, Any]
    inputs: dict[str, tuple[int, ...]]
    input_keys: tuple[str, ...]
    key: str
    kind: str
    adjusts: bool
    warnings: tuple[str, ...]
    author: str
    created: str
    named: bool = False
    fingerprints: tuple[str, ...] = ()
    revision: str = ""
    release: int = 1
    supplied: tuple[str, ...] = ()
    chosen: bool = False

    def __repr__(self) -> str:
        return f"<Item {self.number}: {self.label!r}, by {self.step}>"

    def settings(self, step: Step[Any], changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return the `parameters` as today's `step` must get them to run alike, with `changes`."""
        changes = changes or {}
        settings = self.parameters | dict(changes)
        given = self.inputs | settings
        for name, parameter in step.parameters.items() if self.release < RELEASE else ():
            if parameter.spec.formerly and name not in changes and name not in self.inputs:
                settings[name] = parameter.checked(parameter.spec.formerly(given))
        return settings

    @property
    def doubts(self) -> tuple[str, ...]:
        """The messages that put the result in doubt."""
        return doubts_among(self.warnings)

    @property
    def notes(self) -> tuple[str, ...]:
        """The messages that only say what was done or chosen."""
        return notes_among(self.warnings)

    @property
    def files(self) -> tuple[Path, ...]:
        """The files and folders that the step was given."""
        return files_among(self.parameters)

    @property
    def sources(self) -> tuple[int, ...]:
        """The numbers of the items that are its inputs."""
        return tuple(number for numbers in self.inputs.values() for number in numbers)

    def rewired(self, old: "Item", new: "Item") -> "Item":
        """Return the item with the input `new` wherever it has `old`."""
        inputs = {
            name: tuple(new.number if number == old.number else number for number in numbers)
            for name, numbers in self.inputs.items()
        }
        return replace(self, inputs=inputs)

    def holds(self, *kinds: type) -> bool:
        """Return whether the result has one of these types."""
        return RECORD_TYPES.get(self.kind) in kinds


class _Dependencies:
    """Which items use which, by number. Graphs that differ only in their results share it."""

    def __init__(self, items: Mapping[int, Item]) -> None:
        self._items = items

    @cached_property
    def sources(self) -> dict[int, tuple[int, ...]]:
        return {number: item.sources for number, item in self._items.items()}

    @cached_property
    def users(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {number: [] for number in self._items}
        for number, sources in self.sources.items():
            for source in dict.fromkeys(sources):
                found[source].append(number)
        return found

    @cached_property
    def places(self) -> dict[int, int]:
        """Each number's place in an order that has inputs first."""
        order = TopologicalSorter(self.sources).static_order()
        return {number: place for place, number in enumerate(order)}

    @cached_property
    def runs(self) -> dict[int, tuple[int, ...]]:
        found: dict[int, tuple[int, ...]] = {}
        for item in map(self._items.__getitem__, self.places):
            # Later inputs only lend something, as an empty room does its noise.
            groups = (
                [run for n in numbers for run in found[n]] for numbers in item.inputs.values()
            )
            is_run = not item.sources and item.holds(Recording, Averages)
            runs = [item.number] if is_run else next(filter(None, groups), [])
            found[item.number] = tuple(dict.fromkeys(runs))
        return found

    def reached(self, start: int, links: Mapping[int, Sequence[int]]) -> list[int]:
        found, waiting = set[int](), [start]
        while waiting:
            new = set(links[waiting.pop()]) - found
            found |= new
            waiting += new
        return sorted(found, key=self.places.__getitem__)


class Graph:
    """A set of items that never changes, so any thread may read it."""

    def __init__(self, items: Mapping[int, Item]) -> None:
        self._items = dict(sorted(items.items()))
        self._links = _Dependencies(self._items)

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items.values())

    def __len__(self) -> int:
        return len(self._items)

    def get(self, number: int | None) -> Item | None:
        return None if number is None else self._items.get(number)

    def __getitem__(self, item: Item | int) -> Item:
        """The present state of an item."""
        found = self.get(item.number if isinstance(item, Item) else item)
        if found is None:
            raise StudyError("That result is no longer in the study. Redo, or run its step again.")
        return found

    def changed(self, changes: Mapping[int, Item | None]) -> "Graph":
        pairs = ((self._items.get(number), new) for number, new in changes.items())
        if not all(
            old
            and new
            and (old.kind, old.inputs, old.sources) == (new.kind, new.inputs, new.sources)
            for old, new in pairs
        ):
            merged = {**self._items, **changes}
            return Graph({number: item for number, item in merged.items() if item})
        graph = Graph({})
        graph._items = self._items | {number: item for number, item in changes.items() if item}
        graph._links = self._links
        return graph

    def arguments(self, item: Item, step: Step[Any], /, **changes: Any) -> dict[str, Any]:
        """Return the arguments that the item's `step` ran with, inputs as items, and `changes`."""
        inputs: dict[str, Any] = {}
        for name, numbers in item.inputs.items():
            items = [self[number] for number in numbers]
            inputs[name] = items[0] if step.parameters[name].count == 1 else items
        return inputs | item.settings(step, changes)

    def files(self) -> set[Path]:
        """Return the files that the steps were given."""
        return {path.resolve() for item in self for path in item.files}

    def holding(self, *kinds: type) -> list[Item]:
        return [item for item in self if item.holds(*kinds)]

    def dependants(self, item: Item) -> list[Item]:
        """Return the items that take this one as an input."""
        return [self[number] for number in self._links.users[item.number]]

    def descendants(self, item: Item) -> list[Item]:
        """Return all that depends on the item, inputs before what uses them."""
        return [self[number] for number in self._links.reached(item.number, self._links.users)]

    def ancestry(self, item: Item) -> list[Item]:
        """Return all that the item depends on, inputs first, and lastly the item."""
        earlier = self._links.reached(self[item].number, self._links.sources)
        return [self[number] for number in (*earlier, item.number)]

    @cached_property
    def in_order(self) -> list[Item]:
        """The items, each after its inputs."""
        return [self[number] for number in self._links.places]

    def runs_of(self, item: Item) -> tuple[Item, ...]:
        """Return the opened measurements whose data an item is made of; none for an MRI."""
        return tuple(self[number] for number in self._links.runs[self[item].number])

    def origin_name(self, item: Item) -> str:
        """Return the file or study that an item's first inputs lead back to; else a label."""
        while item.sources:
            item = self[item.sources[0]]
        return str(item.parameters.get("path") or next(iter(item.files), item.label))

    def time_axes(self, item: Item) -> set[int | None]:
        """Return the numbers of the `RETIMING` items whose samples an item counts.

        None stands for those of a file.
        """
        if item.step in RETIMING and item.holds(Recording):
            return {item.number}
        data = next(iter(item.inputs.values()), ())
        return set[int | None]().union(*(self.time_axes(self[each]) for each in data)) or {None}

    def run_to_name(self, item: Item) -> Item | None:
        """Return the item's run, if another run has an item of that type too."""
        runs, alike = self.runs_of(item), (each for each in self if each.kind == item.kind)
        is_unclear = len(runs) == 1 and any(self.runs_of(each) != runs for each in alike)
        return runs[0] if is_unclear and self.original(item).sources else None

    def called(self, label: str) -> list[Item]:
        """Return the items that a label may mean: its own, and its numbered repetitions."""
        repeated = re.compile(rf"{re.escape(label)} \(\d+\)")
        return [
            e for e in self if e.label == label or (not e.named and repeated.fullmatch(e.label))
        ]

    def title(self, item: Item) -> str:
        """Return the item's label, with its run where that tells it from others."""
        return f"{item.label} ({run.label})" if (run := self.run_to_name(item)) else item.label

    def lags(self, item: Item) -> bool:
        """Return whether a direct input's result has changed since the item was computed."""
        return tuple(self[source].key for source in item.sources) != item.input_keys

    @cached_property
    def stale(self) -> set[int]:
        """The numbers of the items whose inputs have changed since they were computed."""
        found: set[int] = set()
        for item in self.in_order:
            if self.lags(item) or found.intersection(item.sources):
                found.add(item.number)
        return found

    def original(self, item: Item) -> Item:
        """Return the item before any adjustment, such as a filter or a bad-channel mark."""
        return self.chain(item)[0]

    def chain(self, item: Item) -> list[Item]:
        """Return the original and its adjustments, in order. The last is what the window shows."""
        chain = [item := self[item]]
        while chain[0].adjusts:
            chain.insert(0, self[chain[0].sources[0]])
        while later := [
            each
            for each in self.dependants(item)
            if each.adjusts and each.sources[0] == item.number
        ]:
            chain.append(item := later[0])
        return chain

    def adjustment(self, item: Item, step: str) -> Item | None:
        """Return the adjustment made to the item by that step, if any."""
        return next((each for each in self.chain(item)[1:] if each.step == step), None)
