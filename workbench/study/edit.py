"""Changes to a study that are saved, and undone, as one."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from workbench.core.data import Events
from workbench.core.errors import InputError, PluginError, StudyError, listing
from workbench.core.feedback import stage, warn
from workbench.core.interruptible import interruptible
from workbench.core.record import RECORD_TAGS
from workbench.io.file_sets import whole_fingerprint
from workbench.study.graph import RELEASE, Graph, Item, files_among
from workbench.study.parameter import Parameter
from workbench.study.plugins.catalogue import declarer
from workbench.study.results import Results, plugin_revision
from workbench.study.step import Place, Step, find_step, known_step, place_of
from workbench.study.store import author, now


def seen_by(step: Step[Any], chain: list[Item]) -> Item:
    """The link of a chain of adjustments that `step` takes as its input."""
    return [chain[0], *takewhile(lambda each: step.sees(each.step), chain[1:])][-1]


class Edit:
    """Works on a draft of the study's `graph`. Inputs are given as items, or as file names."""

    def __init__(self, graph: Graph, results: Results, next_number: int) -> None:
        self.graph, self._results, self._numbers = graph, results, count(next_number)
        self.changes: dict[int, Item | None] = {}

    def result(self, item: Item) -> Any:
        return self._results.of(self.graph[item])

    def run(self, step: Step[Any] | str, /, *positional: Any, **keywords: Any) -> Item:
        """Run a step and add its result as a new item."""
        step = find_step(step)
        arguments = step.named(positional, keywords)
        subject = step.subject and arguments[step.subject.name]
        if step.subject and isinstance(subject, Item) and step.place != Place.LAST:
            chain = self.graph.chain(subject)
            given = chain[: chain.index(self.graph[subject]) + 1]
            arguments[step.subject.name] = seen_by(step, given)
        return self._compute(step, arguments, None)

    def revise(self, item: Item, /, **changes: Any) -> Item:
        """Run an item's step again with some arguments changed. What depends on it goes stale."""
        item = self.graph[item]
        if not (known_step(item.step) or declarer("step", item.step)):
            raise PluginError(
                f"Unknown step {item.step!r}: {item.label} was made by a plugin that is missing. "
                "Install the plugin, or remove the result."
            )
        step = find_step(item.step)
        arguments = self.graph.arguments(item, step, **changes)
        revised = self._compute(step, step.named((), arguments), item)
        self._refresh_adjustments(revised)
        return revised

    def adjust(self, item: Item, step: Step[Any] | str, /, **arguments: Any) -> Item:
        """Change the item's adjustment by `step`, or add one, for all that uses the item."""
        step = find_step(step)
        if not step.adjusts:
            raise InputError(f"{step.name} makes a new result; run it instead.")
        if present := self.graph.adjustment(item, step.name):
            return self.revise(present, **arguments)
        chain, before = self.graph.chain(item), self._link_before(item, step, arguments)
        users = self.graph.dependants(before)
        added = self.run(step, before, **arguments)
        for user in users:
            known = known_step(user.step)
            sees = user in chain or not known or known.sees(step.name)
            if sees and user not in self.graph.ancestry(added):
                self._rewire(user, before, added)
        self._refresh_adjustments(added)
        return added

    def _link_before(self, item: Item, step: Step[Any], arguments: dict[str, Any]) -> Item:
        """By the step's place, but after whatever its other inputs were computed from."""
        chain = self.graph.chain(item)
        values = (v if isinstance(v, list | tuple) else [v] for v in arguments.values())
        inputs = [each for members in values for each in members if isinstance(each, Item)]
        needed = {link.number for each in inputs for link in self.graph.ancestry(each)}
        earlier = [
            link for link in chain[1:] if link.number in needed or place_of(link.step) <= step.place
        ]
        return [chain[0], *earlier][-1]

    def recompute(self, item: Item) -> Item:
        """Bring an item up to date, with whatever it depends on."""
        ancestry = self.graph.ancestry(item)
        due = [each for each in ancestry if self._is_due(each)]
        for done, each in enumerate(due):
            with stage(done / len(due), (done + 1) / len(due)):
                if self._is_due(self.graph[each]):
                    self.revise(each)
        return self.graph[item]

    def recompute_all(self) -> None:
        """Bring up to date all but what needs a plugin that cannot be used."""
        waiting: list[Item] = []
        for item in self.graph.in_order:
            lacking = item.number in self.graph.stale and not known_step(item.step)
            if lacking or any(each.number in item.sources for each in waiting):
                waiting.append(item)
            else:
                self.recompute(item)
        if waiting:
            labels = listing(item.label for item in waiting)
            warn(f"Left stale, for want of a plugin that is missing, disabled or broken: {labels}.")

    def remove(self, item: Item) -> None:
        """Remove an item and what depends on it. An adjustment goes alone, leaving that stale."""
        item = self.graph[item]
        if not item.adjusts:
            self._put({each.number: None for each in [item, *self.graph.descendants(item)]})
            return
        source = self.graph[item.sources[0]]
        for user in self.graph.dependants(item):
            self._rewire(user, item, source)
        self._put({item.number: None})
        self._refresh_adjustments(source)

    def rename(self, item: Item, label: str) -> Item:
        renamed = replace(self.graph[item], label=label, named=True)
        self._put({item.number: renamed})
        return renamed

    def set_warnings(self, item: Item, warnings: Iterable[str]) -> Item:
        """Replace the warnings shown with an item, until it is computed again."""
        item = self.graph[item]
        remarked = replace(item, warnings=tuple(dict.fromkeys(warnings)))
        if remarked != item:
            self._put({item.number: remarked})
        return remarked

    def _is_due(self, item: Item) -> bool:
        return item.number in self.graph.stale or self._results.is_damaged(item.key)

    def _put(self, changes: Mapping[int, Item | None]) -> None:
        self.changes.update(changes)
        self.graph = self.graph.changed(changes)

    def _rewire(self, user: Item, old: Item, new: Item) -> None:
        inputs = {
            name: tuple(new.number if number == old.number else number for number in numbers)
            for name, numbers in user.inputs.items()
        }
        self._put({user.number: replace(user, inputs=inputs)})

    def _refresh_adjustments(self, item: Item) -> None:
        for user in self.graph.dependants(item):
            if user.adjusts and user.number in self.graph.stale:
                try:
                    self.revise(user)
                except InputError:
                    continue  # It no longer suits its input, and stays marked stale.

    def _input_item(self, parameter: Parameter, value: Any, earlier: list[Item]) -> Item:
        if isinstance(value, Item):
            return self.graph[value]
        if not parameter.is_file_input(value):
            raise InputError(f"In a study, {parameter.name} must be one of its items or a file.")
        if Events in parameter.inputs and earlier:
            return self.run("import-events", earlier[0], Path(value))
        return self.run("read", Path(value))

    def _compute(self, step: Step[Any], arguments: dict[str, Any], old: Item | None) -> Item:
        inputs: dict[str, list[Item]] = {}
        parameters = {}
        for name, value in arguments.items():
            parameter = step.parameters[name]
            if parameter.inputs and value is not None and value not in parameter.choices:
                earlier = [item for items in inputs.values() for item in items]
                inputs[name] = [
                    self._input_item(parameter, v, earlier) for v in parameter.members(value)
                ]
            else:
                parameters[name] = parameter.checked(value)
        sources = [item for items in inputs.values() for item in items]
        if old and any(
            old.number == each.number for s in sources for each in self.graph.ancestry(s)
        ):
            raise StudyError("A result cannot be an input of what it is computed from.")

        def compute() -> Any:
            values = {name: [self.result(item) for item in items] for name, items in inputs.items()}
            given = {
                name: each[0] if step.parameters[name].count == 1 else each
                for name, each in values.items()
            }
            return interruptible(lambda: step(**given, **parameters))

        keys = {name: [item.key for item in items] for name, items in inputs.items()}
        makers = [item.step for item in sources]
        fingerprints = tuple(map(whole_fingerprint, files_among(parameters)))
        key, (result, warnings) = self._results.obtain(
            step, parameters, keys, compute, makers, fingerprints
        )
        if type(result) not in RECORD_TAGS:
            raise TypeError(f"The step {step.name} returned {type(result).__name__}, not a record.")
        path = next((value for value in parameters.values() if isinstance(value, Path)), None)
        item = Item(
            number=old.number if old else next(self._numbers),
            label=old.label
            if old and old.named
            else path.name
            if path and not (step.adjusts or step.has_label)
            else step.label(result),
            step=step.name,
            version=step.version,
            parameters=parameters,
            inputs={name: tuple(item.number for item in items) for name, items in inputs.items()},
            input_keys=tuple(item.key for item in sources),
            key=key,
            kind=RECORD_TAGS[type(result)],
            adjusts=step.adjusts,
            warnings=warnings,
            author=author(),
            created=now(),
            named=bool(old and old.named),
            fingerprints=fingerprints,
            revision=plugin_revision(step.name, files_among(parameters)),
            release=RELEASE,
        )
        self._put({item.number: item})
        return item
