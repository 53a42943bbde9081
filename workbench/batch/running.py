"""Running a batch: everything is checked, the cases are handed out, and the summary is written."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from workbench.batch import cases as given
from workbench.batch.cases import Decisions, Filters, Input
from workbench.batch.folder import BatchFolder
from workbench.batch.outcome import Outcome
from workbench.core.errors import FileError, InputError
from workbench.core.feedback import progress, stage, warn
from workbench.study.replay.case import Case
from workbench.study.replay.reading import read_recipe
from workbench.study.replay.recipe import Recipe

_WORK = 0.02, 0.95


def run_batch(
    recipe: Recipe | str | os.PathLike[str],
    inputs: Iterable[Input] | Input,
    out: str | os.PathLike[str],
    jobs: int = 1,
    scheduler: str | None = None,
    *,
    files: Mapping[str, str | os.PathLike[str]] | None = None,
    decisions: Decisions | str | os.PathLike[str] | None = None,
    filters: Filters | None = None,
    on_update: Callable[[Outcome], None] | None = None,
) -> list[Outcome]:
    """Apply a recipe to each input, and return the outcome of each.

    A study for each, and a summary, are written into `out`.

    An input is a recording, the root of a BIDS data set, or a `Case`. The work is done by `jobs`
    processes, or by the workers of the Dask `scheduler` at that address. A case that fails stops
    no other: see the outcomes, which are in the order of the inputs. A second call resumes.

    `files` maps a role to a pattern with `{name}`, `{stem}`, `{folder}`, `{subject}` or `*`.
    `decisions` maps the name of a case to its `Case.decisions`, or is a TOML file of those.
    `filters` choose within BIDS, as `{"task": "tones"}`. `on_update` is called on the caller's
    thread: first with each case waiting, then at each change.
    """
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs must be a whole number of at least 1, not {jobs!r}.")
    if scheduler is not None and (jobs != 1 or not scheduler.strip()):
        raise InputError("Give either a number of jobs or the address of a scheduler.")
    if not isinstance(recipe, Recipe):
        recipe = read_recipe(Path(recipe))
    if isinstance(decisions, str | os.PathLike):
        decisions = given.read_decisions(Path(decisions))
    patterns = {role: os.fspath(pattern) for role, pattern in (files or {}).items()}
    given.check_patterns(recipe, patterns)
    with stage(0, _WORK[0]):
        found = given.gather(
            [inputs] if isinstance(inputs, str | os.PathLike | Case) else inputs, filters
        )
    folder, asked = BatchFolder(Path(out).resolve()), [case for case, _ in found]
    given.check_decisions(recipe, folder.named(asked), decisions or {})
    for caution in recipe.cautions:
        warn(caution)
    with folder.claimed():
        folder.remember(asked, named := folder.named(asked))
        planned = []
        for case, (_, failure) in zip(named, found, strict=True):
            outcome = Outcome(case, "waiting", folder.study(case), "", case.warnings)
            try:
                outcome = replace(outcome, case=given.completed(case, patterns, decisions or {}))
            except FileError as error:
                failure = failure or str(error)
            planned.append(replace(outcome, state="failed", cause=failure) if failure else outcome)
        with stage(*_WORK):
            outcomes = _worked_off(recipe, planned, folder, jobs, scheduler, on_update)
        with stage(_WORK[1], 1):
            _summarise(outcomes, recipe, folder)
    return outcomes


def _summarise(outcomes: Sequence[Outcome], recipe: Recipe, folder: BatchFolder) -> None:
    from workbench.batch.ledger import entered
    from workbench.batch.summary.page import write_summary

    write_summary(entered(outcomes, recipe, folder), folder.path)


def _worked_off(
    recipe: Recipe,
    planned: Sequence[Outcome],
    folder: BatchFolder,
    jobs: int,
    scheduler: str | None,
    on_update: Callable[[Outcome], None] | None,
) -> list[Outcome]:
    from workbench.batch.workers.cluster import on_scheduler
    from workbench.batch.workers.local import on_processes
    from workbench.batch.workers.task import Task, methods_of

    tell = on_update or (lambda _outcome: None)
    latest = {each.case.name: each for each in planned}
    for each in planned:
        tell(replace(each, state="waiting", cause=""))
    for each in planned:
        if each.state == "failed":
            tell(each)
    has_begun = False
    source = recipe.source and recipe.source.absolute()
    cases, methods = (each.case for each in planned if each.state == "waiting"), methods_of(recipe)
    tasks = [Task(recipe.text, source, case, folder, methods) for case in cases]
    with closing(
        on_scheduler(tasks, scheduler) if scheduler else on_processes(tasks, jobs)
    ) as news:
        for outcome in news:
            if outcome and outcome.state != "waiting" and not has_begun:
                # Should this run be cut off, no older summary may vouch for half-made studies.
                has_begun = True
                with stage(0, 0):
                    _summarise(planned, recipe, folder)
            if outcome:
                latest[outcome.case.name] = outcome
                tell(outcome)
            done = sum(1 if each.state == "failed" else each.fraction for each in latest.values())
            progress(done / len(latest))
    return list(latest.values())
