"""The work on one case, as it is sent to a worker and done there."""

import time
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from workbench import __version__
from workbench.batch.folder import BatchFolder
from workbench.batch.outcome import Outcome
from workbench.batch.own_study import OwnStudy, digest, identity
from workbench.core.errors import InputError, listing
from workbench.core.feedback import aside, collecting_warnings
from workbench.core.messages import restored
from workbench.io.files.digests import noting
from workbench.io.presets import own_presets
from workbench.study.jobs import explain
from workbench.study.plugins.catalogue import revision
from workbench.study.replay.applying import apply_recipe
from workbench.study.replay.case import Case
from workbench.study.replay.planning import Plan
from workbench.study.replay.reading import parse_recipe
from workbench.study.replay.recipe import Recipe
from workbench.study.steps.step import find_step
from workbench.study.storage.kept_digests import recall_digests
from workbench.study.study import store_of
from workbench.study.versions import method_revisions

_MOST_QUESTIONS = 6
_EDITED = "The study has been edited since the batch made it."


@dataclass(frozen=True)
class Task:
    """The recipe travels as text; `source` is its file, beside which its own files lie.

    `methods` are the caller's `methods_of` it.
    """

    recipe: str
    source: Path | None
    case: Case
    folder: BatchFolder
    methods: dict[str, str] = field(default_factory=dict)

    @property
    def waiting(self) -> Outcome:
        return Outcome(self.case, "waiting", self.folder.study(self.case), "", self.case.warnings)

    def running(self, fraction: float) -> Outcome:
        return replace(self.waiting, state="running", fraction=fraction)

    def failed(self, cause: str) -> Outcome:
        return replace(self.waiting, state="failed", cause=cause)


def methods_of(recipe: Recipe) -> dict[str, str]:
    """Return for each step a digest of its plugin's files and the site's presets it reads."""
    code: dict[str, list[Any]] = {}
    for each in recipe.steps:
        step = find_step(each.command)
        own = [revision("step", step.name), *map(own_presets, step.presets)]
        code.setdefault(step.name, own).extend(method_revisions(step.name, each.values))
    return {name: digest(parts) for name, parts in code.items()}


def _check_methods(task: Task, recipe: Recipe) -> None:
    """Otherwise one cohort could be analysed in two ways."""
    here = methods_of(recipe)
    if others := [name for name, wanted in task.methods.items() if here[name] != wanted]:
        raise InputError(
            "The worker has another version of the plugin or the site presets of "
            f"{listing(others)}. "
            "Give every machine the same, reload a plugin that was edited, and run again."
        )


def _request(recipe: Recipe, plan: Plan) -> str:
    """A digest of what is asked for. The recipe's comments and layout do not count."""
    files = {role: identity(path) for role, path in plan.files.items()}
    return digest([__version__, tomllib.loads(recipe.text), files, plan.case.decisions])


def _brought_up_to_date(task: Task, start: float) -> Outcome:
    recipe, case = parse_recipe(task.recipe, task.source), task.case
    _check_methods(task, recipe)
    recall_digests(task.folder.study(case))
    plan = Plan(recipe, case)
    # Known before the study is touched, so that a forgotten file does not empty a good one.
    if required := [str(each) for each in plan.questions if each.required]:
        raise InputError(" ".join(required[:_MOST_QUESTIONS]))
    digested: set[str] = set()
    with noting(digested), aside():
        request = _request(recipe, plan)
    with task.folder.working_on(case), OwnStudy.of(case, task.folder) as study:
        if not (reused := study.has_finished(request)):
            study.begin(request)
            with collecting_warnings() as warnings:
                apply_recipe(recipe, study, case)
            study.finish([*case.warnings, *warnings], time.perf_counter() - start)
        store_of(study).digests.places |= digested
        noted = [*restored(study.note["warnings"]), *[_EDITED] * study.is_edited]
        return replace(
            task.waiting,
            state="done",
            warnings=tuple(dict.fromkeys(noted)),
            seconds=study.note["seconds"],
            fraction=1.0,
            reused=reused,
        )


def carry_out(task: Task) -> Outcome:
    """Make the case's study, or finish it, or find it finished. An error is the outcome's cause."""
    start = time.perf_counter()
    try:
        return _brought_up_to_date(task, start)
    except Exception as error:
        return replace(task.failed(explain(error)), seconds=time.perf_counter() - start)
