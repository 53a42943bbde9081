"""Running a recipe's steps in a study, without repeating what the study has."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from workbench.core.data import Recording
from workbench.core.errors import CancelledError, InputError, UnsuitedError, WorkbenchError, listing
from workbench.core.feedback import progress, stage, warn
from workbench.io.files.sets import has_fingerprint
from workbench.study.edit import Edit, seen_by
from workbench.study.graph import Item
from workbench.study.replay.planning import EVENTS, CaseLike, Plan, Question, as_case
from workbench.study.replay.recipe import RECORDING, Recipe, RecipeStep
from workbench.study.steps.step import Place, find_step
from workbench.study.study import Study

_LEFT_OUT = "of the recipe is left out."


def apply_recipe(
    recipe: Recipe, study: Study | Edit, case: CaseLike, skip_unanswered: bool = False
) -> dict[str, Item]:
    """Run the recipe on a case, or on the recording at a path; return the items by step name.

    In a study each step is one change, and a second call repeats none; an `Edit` takes them all.
    What is recomputed or left undone is told in warnings, to the caller and on the items. A
    required question is refused before any work, unless `skip_unanswered` leaves out its step
    and all that depends on that. An adjustment that would harm the recording is left out, and its
    name stands for its input.
    """
    plan = Plan(recipe, as_case(case))
    if (required := [each for each in plan.questions if each.required]) and not skip_unanswered:
        raise InputError(" ".join(map(str, required[:6])) + " And more." * (len(required) > 6))
    run = _Run(plan)
    for done, entry in enumerate(plan.steps.values()):
        with stage(done / len(plan.steps), (done + 1) / len(plan.steps)):
            progress(0)
            run.take(entry, study)
    if run.items:
        with _editing(study, "Note what the recipe left out") as edit:
            bearer = RECORDING if RECORDING in run.items else next(iter(run.items))
            kept = [w for w in edit.graph[run.items[bearer]].warnings if _LEFT_OUT not in w]
            edit.set_warnings(run.items[bearer], [*kept, *run.left_out.values()])
    return {name: study.graph[item] for name, item in run.items.items()}


def _editing(study: Study | Edit, title: str) -> AbstractContextManager[Edit]:
    return study.edit(title) if isinstance(study, Study) else nullcontext(study)


def _comparable(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return tuple(map(_comparable, value))
    if isinstance(value, Item):
        return "item", value.number
    return value.resolve() if isinstance(value, Path) else value


class _Run:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.items = plan, dict[str, Item]()
        self.left_out: dict[str, str] = {}
        self.unreviewed: set[str] = set()

    def take(self, entry: RecipeStep, study: Study | Edit) -> None:
        step = find_step(entry.command)
        open_ = [each for each in self.plan.questions if each.step == entry.name]
        if absent := [name for name in entry.sources if name not in self.items]:
            return self.leave_out(entry, f"It needs {absent[0]!r}.")
        if needed := [each for each in open_ if each.required or each.declaration.required]:
            names = listing(repr(each.role or each.parameter) for each in needed)
            return self.leave_out(entry, f"It needs this patient's own {names}.")
        waits = bool(self.unreviewed.intersection(entry.sources))
        if waits or any(each.otherwise == "left unreviewed" for each in open_):
            self.unreviewed.add(entry.name)
        try:
            with _editing(study, step.title) as edit:
                self.items[entry.name] = self.obtain(entry, open_, edit)
        except CancelledError:
            raise
        except WorkbenchError as error:
            if isinstance(error, UnsuitedError) and step.adjusts:
                self.items[entry.name] = self.items[entry.sources[0]]
                return self.leave_out(entry, str(error))
            if not (waits and isinstance(error, InputError)):
                raise type(error)(f"Step {entry.name!r}: {error}") from error
            self.leave_out(entry, f"It waits for your review. {error}")

    def leave_out(self, entry: RecipeStep, reason: str) -> None:
        self.left_out[entry.name] = f"Step {entry.name!r} {_LEFT_OUT} {reason}"
        warn(self.left_out[entry.name])

    def arguments(self, entry: RecipeStep, open_: list[Question], edit: Edit) -> dict[str, Any]:
        step, given = find_step(entry.command), dict(entry.values)
        lacking = {each.parameter for each in open_ if each.role}
        members: dict[str, list[Any]] = {
            key: [self.plan.files[role] for role in roles]
            for key, roles in entry.files.items()
            if key not in lacking and all(role in self.plan.files for role in roles)
        }
        members |= {key: [self.items[n] for n in names] for key, names in entry.inputs.items()}
        given |= {k: v[0] if step.parameters[k].count == 1 else v for k, v in members.items()}
        for key, names in entry.values.items():
            if step.parameters[key].spec.item_numbers:
                given[key] = [self.items[name].number for name in names if name in self.items]
        subject = step.subject and given.get(step.subject.name)
        if step.subject and isinstance(subject, Item) and step.place != Place.LAST:
            chain = edit.graph.chain(subject)
            given[step.subject.name] = seen_by(step, chain[: chain.index(edit.graph[subject]) + 1])
        return given

    def obtain(self, entry: RecipeStep, open_: list[Question], edit: Edit) -> Item:
        if entry.command == "mark-spikes" and "times" in entry.personal:
            entry = RecipeStep(entry.name, "find-spikes", entry.inputs)
        given = self.arguments(entry, open_, edit)
        notes = [str(each) for each in open_]
        if item := self.present(entry, given, edit):
            notes = [note for note in notes if note in item.warnings]
            item = edit.recompute(item)
        else:
            if any(each.parameter == "bad" and each.otherwise == "recomputed" for each in open_):
                given["bad"] = (*given.get("bad", ()), *self.suspects(entry, edit))
            item = self.compute(entry, given, edit)
            self.choose(entry, item, edit)
        if entry.label is not None and not item.named:
            item = edit.rename(item, entry.label)
        if self.misses_events(entry, given):
            notes.append(f"Step {entry.name!r} takes no event file, and read the trigger channel.")
        for note in notes:
            warn(note)
        doubts = self.plan.case.warnings if entry.name == RECORDING else ()
        return edit.set_warnings(item, [*item.warnings, *notes, *doubts])

    def choose(self, entry: RecipeStep, item: Item, edit: Edit) -> None:
        """A step that is in use stays so, although a newer result of its type would count."""
        rivals = edit.resolver.rivals_of(item) if edit.resolver.can_be_chosen(item) else []
        numbers = {each.number for each in rivals}
        earlier = (
            e for n, e in self.items.items() if self.plan.steps[n].in_use and e.number in numbers
        )
        if chosen := item if entry.in_use else next(earlier, None):
            edit.use(chosen)

    def misses_events(self, entry: RecipeStep, given: Mapping[str, Any]) -> bool:
        if EVENTS not in self.plan.case.files or not given.get("event") or EVENTS in entry.inputs:
            return False
        return any(self.items[name].holds(Recording) for name in entry.sources[:1])

    def suspects(self, entry: RecipeStep, edit: Edit) -> list[str]:
        opened = self.items[self.plan.line(entry)[-1].name]
        if not opened.holds(Recording):
            warn(f"Step {entry.name!r}: bad channels cannot be found in averages. Mark them.")
            return []
        earlier = edit.graph.dependants(opened)
        found = next((each for each in earlier if each.step == "suggest-bads"), None)
        table = edit.result(edit.recompute(found) if found else edit.run("suggest-bads", opened))
        return list(table.column("channel"))

    def unclaimed(self, entry: RecipeStep, edit: Edit) -> list[Item]:
        claimed = {each.number for each in self.items.values()}
        return [e for e in edit.graph if e.step == entry.command and e.number not in claimed]

    def present(self, entry: RecipeStep, given: Mapping[str, Any], edit: Edit) -> Item | None:
        """The item that is this step already. What was decided in the study itself stands."""
        step = find_step(entry.command)
        usual = {key: each.default for key, each in step.parameters.items() if not each.required}
        wanted = {
            key: _comparable(
                value if step.parameters[key].inputs else step.parameters[key].checked(value)
            )
            for key, value in (usual | dict(given)).items()
            if key not in entry.personal
        }
        for item in self.unclaimed(entry, edit):
            has = step.named((), edit.graph.arguments(item, step))
            compared = wanted.keys() - ({*item.supplied} - given.keys())
            is_equal = all(_comparable(has[key]) == wanted[key] for key in compared)
            is_equal = is_equal and all(map(has_fingerprint, item.files, item.fingerprints))
            if is_equal and (entry.command != "read" or self.can_continue(entry, item, edit)):
                return item
        return None

    def can_continue(self, entry: RecipeStep, item: Item, edit: Edit) -> bool:
        """Whether the open file's adjustments are the first of those that the recipe makes."""
        last = entry
        for link in edit.graph.chain(item)[1:]:
            later = (e for e in self.plan.steps.values() if e.sources[:1] == [last.name])
            if not (found := next((e for e in later if e.command == link.step), None)):
                return False
            last = found
        return True

    def compute(self, entry: RecipeStep, given: Mapping[str, Any], edit: Edit) -> Item:
        """An adjustment replaces that of its kind: a second one beside it would not show."""
        step = find_step(entry.command)
        if step.adjusts and step.subject:
            for item in self.unclaimed(entry, edit):
                if item.sources[0] == given[step.subject.name].number:
                    return edit.revise(item, **step.named((), given))
        return edit.run(step, **given)
