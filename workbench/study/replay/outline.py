"""A study's items as named steps, from which scripts and recipes are written."""

import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from workbench.core.data import Anatomy, Averages, Covariance, Recording, Transform
from workbench.core.errors import PluginError, StudyError, listing
from workbench.core.feedback import warn
from workbench.study.graph import Graph, Item
from workbench.study.patient.resolver import Resolver
from workbench.study.patient.supplying import supplies
from workbench.study.replay.recipe import RECORDING, RecipeStep
from workbench.study.steps.parameter import REQUIRED
from workbench.study.steps.step import Step, known_step

_ROLES = {Anatomy: "anatomy", Transform: "trans", Covariance: "noise"}
_FILE_OF = {"import-events": "events", "import-spikes": "spikes", "annotate": "annotations"}
_RESULT_OF = {"filter": "filtered", "mark-bad": "bad_channels", "baseline": "baselined"}
_SCRIPT_NAMES = ("api", "study", "sys")


@dataclass(frozen=True)
class StudyOutline:
    """A study's steps, ready to be written as a script or a recipe.

    `files` and `fingerprints` are by role; `decisions` and `stale` by the steps' names.

    After each step in `uses`, the step that it maps to is chosen, since a newer one would count.
    """

    steps: list[RecipeStep]
    files: dict[str, Path]
    fingerprints: dict[str, str]
    decisions: dict[str, dict[str, Any]]
    stale: set[str]
    uses: dict[str, str]


def _unused(wish: str, taken: Collection[str]) -> str:
    stem = re.sub(r"\W", "_", wish.lower(), flags=re.ASCII)[:70]
    stem = stem if stem[:1].isalpha() and not keyword.iskeyword(stem) else f"step_{stem}"
    name, count = stem, 1
    while name in taken:
        name = f"{stem}_{(count := count + 1)}"
    return name


def _step_of(item: Item) -> Step[Any]:
    if not (step := known_step(item.step)):
        raise PluginError(
            f"{item.label!r} was made by the step {item.step!r}, of a plugin that is missing, "
            "disabled or broken. Enable the plugin, or export one result that does not need it."
        )
    if gone := {*item.parameters, *item.inputs} - step.parameters.keys():
        raise PluginError(
            f"{item.label!r} was made with {listing(sorted(gone))}, which the step {item.step!r} "
            "no longer takes. Run the step anew, and remove that result."
        )
    return step


def _in_order(graph: Graph, items: list[Item]) -> list[Item]:
    """As they were made, but after their inputs; last those that point at others by number."""

    def points(item: Item) -> bool:
        parameters = _step_of(item).parameters
        return any(parameters[n].spec.item_numbers and v for n, v in item.parameters.items())

    ordered = sorted(items, key=lambda item: (points(item), item.number))
    return list({each.number: each for item in ordered for each in graph.ancestry(item)}.values())


def _main_file(graph: Graph, items: list[Item]) -> Path | None:
    """The measurement that most of the work rests on, rather than, say, an empty room."""
    numbers = {item.number for item in items}

    def weight(item: Item) -> tuple[bool, int, bool]:
        users = [each for each in graph.descendants(item) if each.number in numbers]
        # Those that work on it count, but not those that only take its noise or projections.
        line = {item.number}
        for each in users:
            if each.sources[0] in line:
                line.add(each.number)
        return bool(users), len(line), item.holds(Recording)

    opened = [item for item in items if item.step == "read" and item.holds(Recording, Averages)]
    return max(opened, key=weight).parameters["path"].resolve() if opened else None


class _Outliner:
    def __init__(self, resolver: Resolver, items: list[Item]) -> None:
        self.resolver, self.graph, self.names = resolver, resolver.graph, dict[int, str]()
        self.uses: dict[str, str] = {}
        main = _main_file(self.graph, items)
        self.roles = {main: RECORDING} if main else {}
        self.decisions: dict[str, dict[str, Any]] = {}
        parameters = (each for item in items for each in _step_of(item).parameters.values())
        choices = (choice for each in parameters if each.inputs for choice in each.choices)
        self.taken = {*_SCRIPT_NAMES, *choices}

    def role(self, item: Item, parameter: str, path: Path) -> str:
        if (path := path.resolve()) not in self.roles:
            wish = _FILE_OF.get(item.step, item.step if parameter == "path" else parameter)
            if item.step == "read" and parameter == "path":
                wish = next((role for kind, role in _ROLES.items() if item.holds(kind)), item.kind)
            taken = {RECORDING, *self.roles.values()}
            if wish == "events" and not self.is_of_main(item):
                taken.add(wish)
            self.roles[path] = _unused(wish, taken)
        return self.roles[path]

    def is_of_main(self, item: Item) -> bool:
        while item.sources:
            item = self.graph[item.sources[0]]
        path = item.parameters.get("path")
        return isinstance(path, Path) and self.roles.get(path.resolve()) == RECORDING

    def unwanted(self, item: Item, step: Step[Any]) -> dict[str, Any]:
        """The defaults that must be spelt out, or the replay would supply an input instead."""
        inputs = (each for each in step.parameters.values() if each.inputs and not each.required)
        blank = {e.name: e.default for e in inputs if e.name not in item.inputs and e.count == 1}
        given = self.graph.arguments(item, step)
        blank = {name: usual for name, usual in blank.items() if given.get(name, usual) == usual}
        if not blank:
            return {}
        so_far = self.resolver.for_graph(Graph({n: self.graph[n] for n in self.names}))
        given = {name: value for name, value in given.items() if name not in blank}
        return {name: blank[name] for name in supplies(so_far, step, given) if name in blank}

    def note_choice(self, item: Item) -> None:
        is_rival = self.resolver.can_be_chosen(item)
        for each in [item, *self.resolver.rivals_of(item)] if is_rival else ():
            if each.chosen and each.number in self.names:
                self.uses[self.names[item.number]] = self.names[each.number]

    def entry(self, item: Item) -> RecipeStep:
        step, files, own = _step_of(item), {}, {}
        shared = self.unwanted(item, step)
        on_recording = bool(item.sources) and self.graph[item.sources[0]].holds(Recording)
        settings = item.settings(step)
        for key, parameter in step.parameters.items():
            value, spec = settings.get(key), parameter.spec
            if key not in settings or parameter.is_default(value):
                continue
            if parameter.plain is Path and value is not None:
                files[key] = tuple(self.role(item, key, each) for each in parameter.members(value))
                continue
            if spec.item_numbers:
                value = tuple(self.names[number] for number in value or () if number in self.names)
            if spec.personal is True or (spec.personal and on_recording):
                if (part := parameter.shared_part(value)) != value:
                    own[key] = value
                if part is REQUIRED or parameter.is_default(part):
                    continue
                value = part
            shared[key] = value
        if step.name == "mark-bad" and not own:
            own["bad"] = ()  # That none is bad is a finding about this recording too.
        wish = files["path"][0] if step.name == "read" else _RESULT_OF.get(step.name, step.name)
        if step.name == "read" and wish in self.names.values():
            wish += "_again"  # A number would look like the role of another file.
        reserved = set() if step.name == "read" and wish == RECORDING else {RECORDING}
        name = self.names[item.number] = _unused(wish, self.taken | reserved)
        self.taken.add(name)
        if own:
            self.decisions[name] = own
        inputs = {key: tuple(self.names[n] for n in each) for key, each in item.inputs.items()}
        label = item.label if item.named else None
        self.note_choice(item)
        return RecipeStep(name, step.name, inputs, files, shared, tuple(own), label, item.chosen)


def outline(resolver: Resolver, item: Item | int | None) -> StudyOutline:
    """Return the outline of all the items, or of one with what it depends on."""
    graph = resolver.graph
    if isinstance(item, int) and not graph.get(item):
        numbered = listing((f"{each.number} {each.label!r}" for each in graph), 60)
        raise StudyError(f"The study has no result {item}. It has {numbered or 'none'}.")
    items = _in_order(graph, list(graph) if item is None else graph.ancestry(graph[item]))
    if not items:
        raise StudyError("The study is empty, so there is nothing to export. Open a recording.")
    outliner = _Outliner(resolver, items)
    steps = [outliner.entry(each) for each in items]
    stale = [e for e in items if e.number in graph.stale or e.version != _step_of(e).version]
    if stale:
        labels = listing(each.label for each in stale)
        warn(f"Stale in the study, so replayed as they would be recomputed: {labels}.")
    files = {role: path for path, role in outliner.roles.items()}
    had = {
        p.resolve(): mark for e in items for p, mark in zip(e.files, e.fingerprints, strict=True)
    }
    marks = {role: had[path] for role, path in files.items()}
    names = {outliner.names[each.number] for each in stale}
    return StudyOutline(steps, files, marks, outliner.decisions, names, outliner.uses)
