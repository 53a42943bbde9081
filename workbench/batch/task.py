"""The work on one case, as it is sent to a worker and done there."""

import time
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

from workbench import __version__
from workbench.batch.folder import BatchFolder
from workbench.batch.outcome import Outcome
from workbench.batch.own_study import OwnStudy, digest
from workbench.core.feedback import collecting_warnings
from workbench.io.files import fingerprint
from workbench.study.jobs import explain
from workbench.study.replay.applying import apply_recipe
from workbench.study.replay.case import Case
from workbench.study.replay.reading import parse_recipe


@dataclass(frozen=True)
class Task:
    """The recipe travels as text; `source` is its file, beside which its own files lie."""

    recipe: str
    source: Path | None
    case: Case
    folder: BatchFolder

    @property
    def waiting(self) -> Outcome:
        return Outcome(self.case, "waiting", self.folder.study(self.case), "", self.case.warnings)

    def running(self, fraction: float) -> Outcome:
        return replace(self.waiting, state="running", fraction=fraction)

    def failed(self, cause: str) -> Outcome:
        return replace(self.waiting, state="failed", cause=cause)


def _request(task: Task) -> str:
    """A digest of what is asked for. The recipe's comments and layout do not count."""
    case = task.case
    files = {role: fingerprint(path) for role, path in case.files.items()}
    recipe = tomllib.loads(task.recipe)
    return digest([__version__, recipe, fingerprint(case.recording), files, case.decisions])


def carry_out(task: Task) -> Outcome:
    """Make the case's study, or finish it, or find it finished. An error is the outcome's cause."""
    start = time.perf_counter()
    try:
        request = _request(task)
        with task.folder.working_on(task.case), OwnStudy.of(task.case, task.folder) as study:
            if reused := study.has_finished(request):
                edited = ["The study has been edited since the batch made it."] * study.is_edited
            else:
                edited = []
                study.begin(request)
                with collecting_warnings() as warnings:
                    apply_recipe(parse_recipe(task.recipe, task.source), study, task.case)
                study.finish(warnings, time.perf_counter() - start)
            noted = (*task.case.warnings, *study.note["warnings"], *edited)
            return replace(
                task.waiting,
                state="done",
                warnings=tuple(dict.fromkeys(noted)),
                seconds=study.note["seconds"],
                fraction=1.0,
                reused=reused,
            )
    except Exception as error:
        return replace(task.failed(explain(error)), seconds=time.perf_counter() - start)
