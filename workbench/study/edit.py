"""Changes to a study that are saved, and undone, as one."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from workbench.core.data import (
    Anatomy,
    Averages,
    Dipoles,
    Events,
    Evoked,
    Recording,
    SourceEstimate,
    SourceMap,
    Spikes,
)
from workbench.core.errors import ContractError, InputError, PluginError, StudyError, listing
from workbench.core.feedback import stage, warn
from workbench.core.record import RECORD_TAGS, type_name
from workbench.core.running.interruptible import interruptible
from workbench.io.exchange.taking import as_ours
from workbench.io.files.sets import whole_fingerprint
from workbench.study.graph import RELEASE, RETIMING, Item, files_among
from workbench.study.patient import choosing
from workbench.study.patient.headers import header_of
from workbench.study.patient.register import OtherPatientError, Register
from workbench.study.patient.resolver import CHOOSABLE, Resolver
from workbench.study.patient.supplying import (
    Maker,
    check_belonging,
    events_of_the_runs,
    own_cortices,
    runs_of_the_list,
    supplies,
    unsuited,
)
from workbench.study.plugins.catalogue import declarer
from workbench.study.steps.foreign import taken
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.step import Place, Step, find_step, known_step, lacks_plugin, place_of
from workbench.study.storage.objects import file_name
from workbench.study.storage.results import Results, plugin_revision
from workbench.study.storage.store import author, now

_HEAD_CHOICES = ("sphere", "head", "bem", "trans")
"""Each of these bears on what the others may be."""


def seen_by(step: Step[Any], chain: list[Item]) -> Item:
    """Return the link of a chain of adjustments that `step` takes as its input."""
    return [chain[0], *takewhile(lambda each: step.sees(each.step), chain[1:])][-1]


def _run_here(step: Step[Any], arguments: Mapping[str, Any]) -> Any:
    return interruptible(lambda: step(**arguments))


class Edit:
    """A set of changes to a draft of the study's `graph`.

    Inputs are given as items, as file names, or as objects of mne.
    """

    def __init__(
        self,
        resolver: Resolver,
        results: Results,
        next_number: int,
        execute: Callable[[Step[Any], Mapping[str, Any]], Any] = _run_here,
    ) -> None:
        self._execute = execute
        self.graph, self._resolver, self._results = resolver.graph, resolver, results
        self.next_number = next_number
        self.changes: dict[int, Item | None] = {}

    @property
    def resolver(self) -> Resolver:
        """The resolver that tells what belongs to an item of the draft."""
        if self._resolver.graph is not self.graph:
            self._resolver = self._resolver.for_graph(self.graph)
        return self._resolver

    def result(self, item: Item) -> Any:
        return self._results.of(self.graph[item])

    def run(self, step: Step[Any] | str, /, *positional: Any, **keywords: Any) -> Item:
        """Run a step and add its result as a new item.

        The study supplies the coregistration, head model, forward model, noise, events and spikes
        that are left out, and records them as inputs. None stands for none.
        """
        step = find_step(step)
        given = self._with_items(step, step.given(positional, keywords))
        subject = step.subject and given.get(step.subject.name)
        if step.subject and isinstance(subject, Item) and step.place != Place.LAST:
            chain = self.graph.chain(subject)
            given[step.subject.name] = seen_by(step, chain[: chain.index(subject) + 1])
        given |= self._obtained(own_cortices(self.resolver, step, given))
        given |= events_of_the_runs(self, step, given)
        supplied = supplies(self.resolver, step, given)
        share = 0.5 * any(not isinstance(each, Item) for each in supplied.values())
        with stage(0, share):
            given |= self._obtained(supplied)
        given |= runs_of_the_list(self.resolver, step, given)
        with stage(share, 1):
            item = self._compute(step, step.named((), given), None, tuple(supplied))
        if item.holds(*CHOOSABLE) and not item.adjusts:
            self._put(choosing.taking_over(self.resolver, item))
        return item

    def add(self, result: Any, label: str | None = None, patient: str = "check") -> Item:
        """Keep a copy of a result, or of an object of mne, in the study, and return its item."""
        if type(result := as_ours(result)) not in RECORD_TAGS:
            raise InputError(f"A study keeps results, not {type_name(type(result))}.")
        item = self._added(result, False, patient)
        return item if label is None else self.rename(item, label)

    def _added(self, result: Any, anyones: bool, patient: str = "check") -> Item:
        """What the study holds already is the same item, so that its results go together."""
        result = Averages((result,)) if isinstance(result, Evoked) else result
        if patient == "check" and not anyones:  # Before any of it is stored.
            self._check_patient(result, Path(file_name(result)), None)
        path = self._results.keep(result)
        known = (each for each in self.graph if each.step == "read" and each.files == (path,))
        return next(known, None) or self._opened(path, anyones, patient)

    def run_like(self, item: Item, /, **arguments: Any) -> Item:
        """Run an item's step for a new item, whose inputs follow the visit as the item's do."""
        made = self.run(item.step, **arguments)
        supplied = tuple(dict.fromkeys([*item.supplied, *made.supplied]))
        self._put({made.number: (made := replace(made, supplied=supplied))})
        return made

    def _obtained(self, supplied: Mapping[str, Item | Maker]) -> dict[str, Item]:
        """Made or brought up to date. Spikes stay as they were reviewed, even if stale."""
        found = {}
        for done, (name, each) in enumerate(supplied.items()):
            with stage(done / len(supplied), (done + 1) / len(supplied)):
                if isinstance(each, Item):
                    found[name] = each if each.holds(Spikes) else self.recompute(each)
                else:
                    found[name] = each(self)
        return found

    def revise(self, item: Item, /, **changes: Any) -> Item:
        """Run an item's step again with some arguments changed. What depends on it goes stale."""
        revised = self._revised(self.graph[item], changes)
        self._refresh_adjustments(revised)
        return revised

    def _revised(self, item: Item, changes: Mapping[str, Any]) -> Item:
        if not (known_step(item.step) or declarer("step", item.step)):
            raise PluginError(
                f"Unknown step {item.step!r}: {item.label} was made by a plugin that is missing. "
                "Install the plugin, or remove the result."
            )
        step = find_step(item.step)
        given = self.graph.arguments(item, step, **(changes or self._carried(item, step)))
        arguments = self._with_items(step, step.named((), given))
        kept = [name for name in item.supplied if name in arguments and name not in changes]
        anew = self._to_supply(item, step, arguments, changes)
        if anew := [name for name in anew if name not in changes]:
            given = {name: value for name, value in arguments.items() if name not in anew}
            made = self._obtained(supplies(self.resolver, step, given))
            arguments = step.named((), given | made)
            kept = [name for name in kept if name not in anew] + list(made)
        return self._compute(step, arguments, item, tuple(kept))

    def _carried(self, item: Item, step: Step[Any]) -> dict[str, Any]:
        """The changes by which an adjustment keeps its meaning once its input is another."""
        if step.carry and self.graph.lags(item):
            with suppress(StudyError):  # Cleared or damaged, so nothing says what it meant.
                source = self.result(self.graph[item.sources[0]])
                return step.carry(item.settings(step), self.result(item), source)
        return {}

    def _to_supply(
        self, item: Item, step: Step[Any], arguments: Mapping[str, Any], changes: Mapping[str, Any]
    ) -> list[str]:
        """The inputs that the study chooses anew for an item that is computed again."""
        subject = step.subject and arguments[step.subject.name]
        if changes and isinstance(subject, Item) and item.sources:
            if self.graph.runs_of(subject) != self.graph.runs_of(item):  # They go with the data.
                inputs = (
                    each for each in step.parameters.values() if each.inputs and each.optional
                )
                return [*item.supplied, *(e.name for e in inputs if arguments[e.name] is None)]
            if any(changes.get(name) for name in _HEAD_CHOICES):
                return [name for name in item.supplied if name in _HEAD_CHOICES]
        channels = arguments.get("channels") or ()
        # Other channels may now need the calibrated skull, or no longer.
        is_open = "skull" in item.supplied or arguments.get("skull", True) is None
        anew = ["skull"] if "channels" in changes and is_open else []
        return anew + (unsuited(self.resolver, step, item, channels) if item.supplied else [])

    def use(self, item: Item) -> Item:
        """Choose a coregistration, head model, covariance or empty room for its visit, or events
        or spikes for their run. What rests on the former choice goes stale."""
        item = self.graph.original(item)
        self._put(choosing.choosing(self.resolver, item))
        self._refresh_adjustments(self.graph.chain(item)[-1])
        return self.graph[item]

    def adjust(self, item: Item, step: Step[Any] | str, /, **arguments: Any) -> Item:
        """Change the item's adjustment by `step`, or add one, for all that uses the item."""
        step = find_step(step)
        if not step.adjusts:
            raise InputError(f"{step.name} makes a new result; run it instead.")
        if step.name in RETIMING and item.holds(Recording):  # What rests on it counts old samples.
            return self.run(step, self.graph.chain(item)[-1], **arguments)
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
        self._bring_up_to_date(self.graph.ancestry(item))
        return self.graph[item]

    def _bring_up_to_date(self, items: list[Item]) -> None:
        """`items` have inputs first, so each is due only if its own inputs have changed."""
        stale, done = self.graph.stale, 0
        expected = sum(e.number in stale or e.key in self._results.damaged for e in items)
        for each in items:
            if self.graph.lags(item := self.graph[each]) or self._results.is_damaged(item.key):
                expected = max(expected, done + 1)
                with stage(done / expected, (done := done + 1) / expected):
                    self.revise(item)

    def recompute_all(self, but: Collection[Item] = ()) -> None:
        """Bring up to date all `but` these, and but what needs a plugin that cannot be used."""
        waiting: dict[int, Item] = {}
        for item in self.graph.in_order:
            lacking = item.number in self.graph.stale and lacks_plugin(item.step, item.parameters)
            if lacking or any(number in waiting for number in item.sources):
                waiting[item.number] = item
        skipped = {*waiting, *(each.number for each in but)}
        self._bring_up_to_date([e for e in self.graph.in_order if e.number not in skipped])
        if waiting:
            labels = listing(item.label for item in waiting.values())
            warn(f"Left stale, for want of a plugin that is missing, disabled or broken: {labels}.")

    def remove(self, item: Item) -> None:
        """Remove an item and what depends on it. An adjustment goes alone, leaving that stale.

        So does what the study had only supplied it to, which gets the next best instead.
        """
        item = self.graph[item]
        if not item.adjusts:
            self._put(spared := choosing.doing_without(self.resolver, item))
            self._put({each.number: None for each in [item, *self.graph.descendants(item)]})
            for user in filter(None, map(self.graph.get, spared)):
                self._put(choosing.next_best(self.resolver, user))
            return
        source = self.graph[item.sources[0]]
        for user in self.graph.dependants(item):
            self._rewire(user, item, source)
        self._put({item.number: None})
        self._refresh_adjustments(source)

    def redirect(self, item: Item, **inputs: Sequence[Item]) -> None:
        """Give an item other inputs and compute nothing, which leaves it stale."""
        item = self.graph[item]
        numbers = {name: tuple(each.number for each in items) for name, items in inputs.items()}
        self._put({item.number: replace(item, inputs=item.inputs | numbers)})

    def rename(self, item: Item, label: str) -> Item:
        renamed = replace(self.graph[item], label=label, named=True)
        self._put({item.number: renamed})
        return renamed

    def set_warnings(self, item: Item, warnings: Iterable[str]) -> Item:
        """Replace the messages shown with an item, until it is computed again."""
        item = self.graph[item]
        remarked = replace(item, warnings=tuple(dict.fromkeys(warnings)))
        if remarked != item:
            self._put({item.number: remarked})
        return remarked

    def _distinct_label(self, item: Item, old: Item | None) -> str:
        """A repeated fit or image of the same runs is numbered, and keeps its number."""
        graph = self.graph.changed({item.number: item})
        alike = (e for e in graph if e.number != item.number and e.label.startswith(item.label))
        taken = {each.label for each in alike if graph.runs_of(each) == graph.runs_of(item)}
        labels = [item.label, *(f"{item.label} ({k})" for k in range(2, len(graph) + 2))]
        free = [each for each in labels if each not in taken]
        return old.label if old and old.label in free else free[0]

    def _put(self, changes: Mapping[int, Item | None]) -> None:
        self.changes.update(changes)
        self.graph = self.graph.changed(changes)

    def _rewire(self, user: Item, old: Item, new: Item) -> None:
        self._put({user.number: user.rewired(old, new)})

    def _refresh_adjustments(self, item: Item) -> None:
        waiting = [item]
        while waiting:
            for user in self.graph.dependants(waiting.pop()):
                if user.adjusts and self.graph.lags(user):
                    with suppress(InputError):  # It no longer suits its input, and stays stale.
                        waiting.append(self._revised(user, {}))

    def _with_items(self, step: Step[Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments with each input as an item of the draft. Files are opened."""
        found, earlier = dict(arguments), list[Item]()
        for name, value in arguments.items():
            parameter = step.parameters[name]
            if parameter.inputs and value is not None:
                keep = partial(self._added, anyones=parameter.spec.anyones)
                value = taken(parameter, value, partial(self._values, found), keep)
            if parameter.inputs and value is not None and value not in parameter.choices:
                # Of several lists of events, each is of the run at its place.
                is_by_run = Events in parameter.inputs and parameter.count is None
                items = [
                    self._input_item(parameter, each, earlier[place * is_by_run :])
                    for place, each in enumerate(parameter.members(value))
                ]
                found[name] = items[0] if parameter.count == 1 else items
                earlier += items
        return found

    def _values(self, arguments: Mapping[str, Any]) -> Iterator[Any]:
        def value(given: Any) -> Any:
            if type(given) in (list, tuple):
                return list(map(value, given))
            return self.result(given) if isinstance(given, Item) else given

        return map(value, arguments.values())

    def _input_item(self, parameter: Parameter, value: Any, earlier: list[Item]) -> Item:
        if isinstance(value, Item):
            return self.graph[value]
        if not parameter.is_file_input(value):
            if not isinstance(value, (*parameter.inputs, Evoked)):
                raise parameter.refusal(value)
            raise InputError(
                f"In a study, {parameter.name} must be one of its items or a file. study.add makes "
                "an item of a result."
            )
        if Events in parameter.inputs and earlier:
            return self.run("import-events", earlier[0], Path(value))
        if Spikes in parameter.inputs and (runs := [e for e in earlier if e.holds(Recording)]):
            return self.run("import-spikes", runs, Path(value))
        return self._opened(Path(value), parameter.spec.anyones)

    def _opened(self, path: Path, anyones: bool, patient: str = "check") -> Item:
        try:
            return self.run("read", path, patient=patient)
        except OtherPatientError:
            if not anyones:
                raise
        return self.run("read", path, patient="other")

    def _check_patient(self, content: Any, path: Path, old: Item | None) -> None:
        """Refuse a file that names someone else than the study's other files do."""
        others = (each for each in self.resolver.opened if not old or each.number != old.number)
        if isinstance(content, Recording | Averages | Anatomy) and (known := list(others)):
            Register(known, self.resolver.header).check(header_of(content, path.name), path.name)

    def _compute(
        self,
        step: Step[Any],
        arguments: dict[str, Any],
        old: Item | None,
        supplied: tuple[str, ...],
    ) -> Item:
        inputs: dict[str, list[Item]] = {}
        parameters = {}
        for name, value in arguments.items():
            parameter = step.parameters[name]
            if parameter.inputs and value is not None and value not in parameter.choices:
                inputs[name] = [self.graph[each] for each in parameter.members(value)]
            else:
                parameters[name] = parameter.checked(value)
        sources = [item for items in inputs.values() for item in items]
        is_rewired = not old or old.sources != tuple(each.number for each in sources)
        if old and is_rewired and any(old in self.graph.ancestry(each) for each in sources):
            raise StudyError("A result cannot be an input of what it is computed from.")
        # An input's own run may have changed meanwhile. Release 1 refused none.
        if sources[1:] and (is_rewired or (old and old.release == RELEASE)):
            check_belonging(self.resolver, step, inputs)

        # These are not stored with the item, so that they follow its inputs.
        origins = {
            name: tuple(map(self.graph.origin_name, inputs[each.spec.files_of]))
            for name, each in step.parameters.items()
            if each.spec.files_of and not parameters[name]
        }

        def compute() -> Any:
            values = {name: [self.result(item) for item in items] for name, items in inputs.items()}
            given = {
                name: each[0] if step.parameters[name].count == 1 else each
                for name, each in values.items()
            }
            result = self._execute(step, given | parameters | origins)
            is_new = not old or old.files != files_among(parameters)
            if step.name == "read" and parameters["patient"] == "check" and is_new:
                self._check_patient(result, parameters["path"], old)  # Before any of it is stored.
            return result

        keys = {name: [item.key for item in items] for name, items in inputs.items()}
        makers = [item.step for item in sources]
        fingerprints = tuple(map(whole_fingerprint, files_among(parameters)))
        key, (result, warnings) = self._results.obtain(
            step, parameters | origins, keys, compute, makers, fingerprints
        )
        if type(result) not in RECORD_TAGS:
            raise ContractError(
                f"The step {step.name} returned {type_name(type(result))}, not a record.",
                step.function,
            )
        path = next((value for value in parameters.values() if isinstance(value, Path)), None)
        item = Item(
            number=old.number if old else self.next_number,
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
            adjusts=step.adjusts and not (step.name in RETIMING and isinstance(result, Recording)),
            warnings=warnings,
            author=author(),
            created=now(),
            named=bool(old and old.named),
            fingerprints=fingerprints,
            revision=plugin_revision(step.name, parameters, files_among(parameters)),
            release=RELEASE,
            supplied=supplied,
            chosen=bool(old and old.chosen),
        )
        if item.holds(Dipoles, SourceEstimate, SourceMap) and not (item.named or item.adjusts):
            item = replace(item, label=self._distinct_label(item, old))
        self.next_number += not old
        self._put({item.number: item})
        return item
