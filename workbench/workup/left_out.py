"""The runs that a work-up has left out, as its study remembers them."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from workbench.core.errors import InputError, listing
from workbench.study.study import Study

LEFT_OUT = "Left out of the work-up: "
_SETTING, _DISMISSED = "left out runs", "dismissed runs"


@dataclass(frozen=True)
class LeftOutRun:
    """A file that a work-up was given and did not use. The `reason` names no other patient."""

    path: Path
    reason: str

    @property
    def sentence(self) -> str:
        """The file's name and the reason, for people."""
        return f"{LEFT_OUT}{self.path.name}. {self.reason}"


def ever_left_out(study: Study) -> list[LeftOutRun]:
    return [LeftOutRun(Path(path), reason) for path, reason in study.setting(_SETTING, [])]


def left_out_runs(study: Study) -> list[LeftOutRun]:
    """Return the files that work-ups of the study have left out, each with its reason.

    Those that were dismissed are not among them.
    """
    dismissed = study.setting(_DISMISSED, [])
    told = {text for item in study.graph for text in item.warnings}  # Undo brings one back.
    return [e for e in ever_left_out(study) if str(e.path) not in dismissed or e.sentence in told]


def dismiss_left_out(study: Study, file: str | os.PathLike[str]) -> None:
    """Take away the warning about a left-out `file`, given by its path or name, in the report too.

    It is for a file that was added by mistake, and can be undone.
    """
    known, path = left_out_runs(study), Path(file)
    meant = [e for e in known if e.path.resolve() == path.resolve() or e.path.name == str(path)]
    if not meant:
        names = listing(each.path.name for each in known) or "none"
        raise InputError(f"No work-up has left out {file}. The files that are left out: {names}.")
    gone = {each.sentence for each in meant} - {e.sentence for e in known if e not in meant}
    with study.edit("Dismiss a left-out file") as edit:
        for item in list(edit.graph):
            edit.set_warnings(item, (text for text in item.warnings if text not in gone))
    study.set_setting(_DISMISSED, [*study.setting(_DISMISSED, []), *(str(e.path) for e in meant)])


def note_left_out(study: Study, runs: Collection[LeftOutRun], used: Collection[Path] = ()) -> None:
    """Add `runs` to those that the study remembers, and forget earlier ones that are now `used`."""
    again = {str(each.path) for each in runs}
    study.set_setting(_DISMISSED, [e for e in study.setting(_DISMISSED, []) if e not in again])
    earlier = [each for each in ever_left_out(study) if each.path not in used]
    reasons = {str(each.path): each.reason for each in (*earlier, *runs)}
    study.set_setting(_SETTING, [list(each) for each in reasons.items()])
