"""How far a batch has come with one recording."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from workbench.study.replay.case import Case

State = Literal["waiting", "running", "done", "failed"]


@dataclass(frozen=True)
class Outcome:
    """The state of one case of a batch, and the folder of its `study`.

    `cause` says why it failed, or what it waits for. The study of a failed case holds the steps
    that did run, or does not exist. `seconds` is the time that the work took, `fraction` is how
    much of it is done, and `reused` says that an earlier run had finished it.
    """

    case: Case
    state: State
    study: Path
    cause: str = ""
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    fraction: float = 0.0
    reused: bool = False
