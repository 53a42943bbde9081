"""The runs that a work-up has left out, as its study remembers them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from workbench.study.study import Study

LEFT_OUT = "Left out of the work-up: "
_SETTING = "left out runs"


@dataclass(frozen=True)
class LeftOutRun:
    """A file that a work-up was given and did not use. The `reason` names no other patient."""

    path: Path
    reason: str

    @property
    def sentence(self) -> str:
        """The file's name and the reason, for people."""
        return f"{LEFT_OUT}{self.path.name}. {self.reason}"


def left_out_runs(study: Study) -> list[LeftOutRun]:
    """Return the files that work-ups of the study have left out, each with its reason."""
    return [LeftOutRun(Path(path), reason) for path, reason in study.setting(_SETTING, [])]


def note_left_out(study: Study, runs: Iterable[LeftOutRun], used: Collection[Path] = ()) -> None:
    """Add `runs` to those that the study remembers, and forget earlier ones that are now `used`."""
    earlier = [each for each in left_out_runs(study) if each.path not in used]
    reasons = {str(each.path): each.reason for each in (*earlier, *runs)}
    study.set_setting(_SETTING, [list(each) for each in reasons.items()])
