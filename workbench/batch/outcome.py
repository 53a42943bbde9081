"""How far a batch has come with one recording."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from workbench.core.messages import doubts_among, notes_among
from workbench.study.replay.case import Case

State = Literal["waiting", "running", "done", "failed"]


@dataclass(frozen=True)
class Outcome:
    """The state of one case of a batch, and the folder of its `study`.

    `cause` says why it failed, or what it waits for. The study of a failed case holds the steps
    that did run, or does not exist. `seconds` is the time that the work took, `fraction` is how
    much of it is done, and `reused` says that an earlier run had finished it. `warnings` holds
    all its messages, which are its `doubts` and its `notes`.
    """

    case: Case
    state: State
    study: Path
    cause: str = ""
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    fraction: float = 0.0
    reused: bool = False

    @property
    def doubts(self) -> tuple[str, ...]:
        """The messages that put a result in doubt."""
        return doubts_among(self.warnings)

    @property
    def notes(self) -> tuple[str, ...]:
        """The messages that only say what was done or chosen."""
        return notes_among(self.warnings)
