"""What a recipe means for one case: its steps with that case's files and decisions."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from workbench.core.data import Events, Recording
from workbench.core.errors import InputError
from workbench.core.signal.events.annotations import spelt
from workbench.io.bids.sidecars import bad_spans
from workbench.io.files.access import check_readable
from workbench.io.files.sets import has_fingerprint
from workbench.study.replay import values
from workbench.study.replay.case import Case
from workbench.study.replay.recipe import RECORDING, SITE_ROLES, OwnChoices, Recipe, RecipeStep
from workbench.study.steps.parameter import Otherwise, Parameter
from workbench.study.steps.step import Place, find_step

MARK_BAD, EVENTS = "mark-bad", "events"
_SETTLE_BADS = (MARK_BAD, "sss", "rebuild-bads")
CaseLike = Case | str | os.PathLike[str]
_CONSEQUENCES: dict[Otherwise, str] = {
    "recomputed": "is found anew for this recording. Check it.",
    "left undone": "belongs to one patient, and is left undone for this one.",
    "left unreviewed": "is a person's verdict, and is left for your review.",
    "asked": "must be given for this recording.",
}


@dataclass(frozen=True)
class Question:
    """A file or a decision that a case lacks, and what happens `otherwise`, without an answer.

    `step` is the name in the recipe, and `command` the step that it runs. Answer with
    `Case.files[role]` if there is a `role`, else with `Case.decisions[step][parameter]`.
    """

    step: str
    command: str
    parameter: str
    otherwise: Otherwise
    role: str | None = None
    missing: Path | None = None

    @property
    def required(self) -> bool:
        """Whether the step cannot run without an answer."""
        return self.otherwise == "asked"

    @property
    def declaration(self) -> Parameter:
        """The parameter's type, unit and help, for a form."""
        return find_step(self.command).parameters[self.parameter]

    def __str__(self) -> str:
        what = f"the file {self.role!r}" if self.role else repr(self.parameter)
        gone = f" {self.missing} does not exist." if self.missing else ""
        return f"Step {self.step!r}: {what} {_CONSEQUENCES[self.otherwise]}{gone}"


def as_case(case: CaseLike) -> Case:
    return case if isinstance(case, Case) else Case(Path(case).stem, Path(case))


class Plan:
    """A recipe as it applies to one case.

    `steps` are the recipe's, and those that the case's own bad channels and events need.
    """

    def __init__(self, recipe: Recipe, case: Case) -> None:
        check_readable(Path(case.recording))
        marks = recipe.patient.fingerprints
        identity = marks.get(RECORDING) or next(iter(marks.values()), None)
        is_same = identity and has_fingerprint(Path(case.recording), identity)
        patient = recipe.patient if is_same else OwnChoices()
        files = {**recipe.files, **patient.files, **case.files, RECORDING: case.recording}
        self.case, self.files = case, {role: Path(path).absolute() for role, path in files.items()}
        self.steps = {each.name: each for each in recipe.steps}
        # Where the recipe gives the device's files to some steps, the others go without.
        named = {role for each in recipe.steps for roles in each.files.values() for role in roles}
        self._site_roles = {*case.files, *(recipe.files.keys() - named)}
        self.by_command, by_name = self._checked(case.decisions)
        foreign = self._on_other_files(patient)
        for each in recipe.steps:
            decided = {
                **({} if each.name in foreign else patient.decisions.get(each.name, {})),
                **(self.by_command.get(each.command, {}) if self._is_meant(each) else {}),
                **by_name.get(each.name, {}),
            }
            self.steps[each.name] = replace(
                each,
                files={**self._site_files(each), **each.files},
                values={**each.values, **decided},
                personal=tuple(name for name in each.personal if name not in decided),
                label=each.label
                if each.name in foreign
                else patient.labels.get(each.name, each.label),
            )
        for each in [each for each in self.steps.values() if self._opens_recording(each)]:
            self._honour_bad_channels(each)
            if EVENTS in case.files:
                self._honour_events(each)
                self._honour_bad_spans(each, tuple(map(spelt, bad_spans(self.files[EVENTS]))))
        self.questions = [each for step in self.steps.values() for each in self._questions(step)]

    def line(self, entry: RecipeStep) -> list[RecipeStep]:
        """Return the steps through which the data reach this one, from it back to their file."""
        line = [entry]
        while (first := find_step(line[-1].command).subject) and line[-1].inputs.get(first.name):
            line.append(self.steps[line[-1].inputs[first.name][0]])
        return line

    def _on_other_files(self, patient: OwnChoices) -> set[str]:
        """The steps that rest on another file than the patient's decisions were made on."""
        others = {
            role
            for role, mark in patient.fingerprints.items()
            if role != RECORDING
            and role in self.files
            and self.files[role].exists()
            and not has_fingerprint(self.files[role], mark)
        }
        found: set[str] = set()
        for each in self.steps.values():
            if found & {*each.sources} or any(others & {*roles} for roles in each.files.values()):
                found.add(each.name)
        return found

    def _checked(self, decisions: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        by_command, by_name = {}, {}
        for key, given in decisions.items():
            try:
                if key in self.steps and self.steps[key].command != key:
                    step = find_step(self.steps[key].command)
                    by_name[key] = values.decided(step, given, self.steps)
                elif key in values.commands():
                    by_command[key] = values.decided(find_step(key), given, self.steps)
                else:
                    raise values.misspelt("step", key, [*self.steps, *values.commands()])
            except InputError as error:
                raise InputError(f"In the decisions for {key!r}: {error}") from None
        # Of several like steps, that named after their command is meant alone.
        for key in by_command.keys() & self.steps.keys() - {MARK_BAD, "coregister"}:
            by_name[key] = by_command.pop(key)
        return by_command, by_name

    def _opens_recording(self, entry: RecipeStep) -> bool:
        return entry.command == "read" and entry.files.get("path") == (RECORDING,)

    def _is_template(self, entry: RecipeStep) -> bool:
        return any(self.steps[n].command == "template" for n in entry.inputs.get("anatomy", ()))

    def _is_meant(self, entry: RecipeStep) -> bool:
        """Bad channels are those of the case's recording, and landmarks those of its own MRI."""
        if entry.command == MARK_BAD:
            return self._opens_recording(self.steps[entry.sources[0]])
        return not self._is_template(entry)

    def _site_files(self, entry: RecipeStep) -> dict[str, tuple[str, ...]]:
        parameters = find_step(entry.command).parameters
        wanted = [r for r in SITE_ROLES if r in parameters and parameters[r].plain is Path]
        return {role: (role,) for role in wanted if role in self._site_roles}

    def _insert(self, entry: RecipeStep) -> None:
        """Right after its input."""
        steps = list(self.steps.values())
        steps.insert(list(self.steps).index(entry.sources[0]) + 1, entry)
        self.steps = {each.name: each for each in steps}

    def _honour_bad_channels(self, opened: RecipeStep) -> None:
        if MARK_BAD not in self.by_command:
            return
        users = [each for each in self.steps.values() if opened.name in each.sources]
        marks = next((each for each in users if each.command == MARK_BAD), None)
        if not marks:
            name, inputs = f"bad channels of {opened.name}", {"data": (opened.name,)}
            marks = RecipeStep(name, MARK_BAD, inputs, values=self.by_command[MARK_BAD])
        self.steps.pop(marks.name, None)
        self._insert(marks)
        for each in users:
            if each.command != MARK_BAD and find_step(each.command).sees(MARK_BAD):
                self.steps[each.name] = _rewired(each, opened.name, marks.name)
        for each in list(self.steps.values()):
            if "bad" in each.personal and self.line(each)[-1].name == opened.name:
                open_still = tuple(name for name in each.personal if name != "bad")
                self.steps[each.name] = replace(each, personal=open_still)

    def _honour_events(self, opened: RecipeStep) -> None:
        file, name = {"path": (EVENTS,)}, f"events of {opened.name}"
        for each in list(self.steps.values()):
            _, *earlier = self.line(each)
            is_continuous = all(map(_gives_recording, earlier[:-1]))
            if not earlier or earlier[-1].name != opened.name or not is_continuous:
                continue
            if each.command == EVENTS:
                mask = [f"mask {each.values['mask']}"] if each.values.get("mask") else []
                edits = {"edit": (*mask, *each.values.get("edit", ()))}
                self.steps[each.name] = replace(
                    each, command="import-events", files=file, values=edits
                )
            elif _takes_triggers(each):
                if name not in self.steps:
                    inputs = {"recording": (opened.name,)}
                    self._insert(RecipeStep(name, "import-events", inputs, file))
                self.steps[each.name] = replace(each, inputs={**each.inputs, EVENTS: (name,)})

    def _honour_bad_spans(self, source: RecipeStep, spans: tuple[str, ...]) -> None:
        """They are annotated at their place among the adjustments that follow `source`."""
        name = f"bad spans of {source.name}"
        for each in [e for e in self.steps.values() if spans and source.name in e.sources]:
            step = find_step(each.command)
            if step.adjusts and step.place <= Place.ANNOTATIONS:
                self._honour_bad_spans(each, spans)
            elif step.sees("annotate") and step.subject:
                if name not in self.steps:
                    inputs = {"recording": (source.name,)}
                    self._insert(RecipeStep(name, "annotate", inputs, values={"add": spans}))
                self.steps[each.name] = _rewired(each, source.name, name)

    def _questions(self, entry: RecipeStep) -> Iterator[Question]:
        parameters = find_step(entry.command).parameters
        for key, roles in entry.files.items():
            for role in roles:
                path = self.files.get(role)
                if not path or not path.exists():
                    otherwise = "asked" if path else parameters[key].otherwise
                    yield Question(entry.name, entry.command, key, otherwise, role, path)
                    if parameters[key].required and otherwise != "asked":
                        return  # The step is left out, and its decisions with it.
        for key in entry.personal:
            otherwise = parameters[key].otherwise
            if key == "chosen_in":  # It only says which components `remove` counts.
                continue
            # Once bad channels are marked or rebuilt, they are not sought again.
            if key == "bad" and any(e.command in _SETTLE_BADS for e in self.line(entry)[1:]):
                otherwise = "left undone"
            yield Question(entry.name, entry.command, key, otherwise)


def _rewired(entry: RecipeStep, old: str, new: str) -> RecipeStep:
    inputs = {
        key: tuple(new if name == old else name for name in names)
        for key, names in entry.inputs.items()
    }
    return replace(entry, inputs=inputs)


def _gives_recording(entry: RecipeStep) -> bool:
    returns = find_step(entry.command).returns
    return Recording in (returns, *get_args(returns))


def _takes_triggers(entry: RecipeStep) -> bool:
    """Whether the step would find its trials on the trigger channel."""
    parameters = find_step(entry.command).parameters
    if EVENTS not in parameters or Events not in parameters[EVENTS].inputs:
        return False
    return EVENTS not in entry.inputs and entry.command != "make-projections"


def questions(recipe: Recipe, case: CaseLike) -> list[Question]:
    """Return each file and decision that the case, or the recording at this path, still lacks."""
    return Plan(recipe, as_case(case)).questions
