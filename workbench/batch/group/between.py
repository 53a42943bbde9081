"""The table of a batch's people, and the design by which its results are tested between them."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from workbench.batch.group.members import recordings_of, studies_in, subject_of
from workbench.core.errors import InputError, listing
from workbench.core.groups.design import GroupPlan
from workbench.io.tables.participants import FILE_NAME, Participants, read_participants
from workbench.steps.groups.between_people import DesignOptions
from workbench.study.steps.parameter import Param

SEPARATELY = Param("Give each test between people the whole alpha, and not an equal share of it.")
# In BIDS the table is above meg, the session and the subject.
_LEVELS_UP = 4
_TASK = re.compile(r"(?<![a-zA-Z0-9])task-[a-zA-Z0-9]+")


def participants_of(folder: Path) -> Path | None:
    """Return the participants.tsv in a batch's folder, or else the one above its recordings."""
    if (folder / FILE_NAME).is_file():
        return folder / FILE_NAME
    found = set()
    for recording in recordings_of(folder).values():
        above = (each / FILE_NAME for each in recording.parents[:_LEVELS_UP])
        found.add(next(filter(os.path.isfile, above), None))
    if len(tables := sorted(filter(None, found))) > 1:
        raise InputError(
            f"The recordings have several tables of people: {listing(tables, 3)}. Join them, and "
            "give that one as participants."
        )
    return next(iter(tables), None)


@dataclass(frozen=True)
class Between:
    """The `table` that was read from `path`, and the `recordings` of the studies by their names."""

    path: Path
    table: Participants
    design: DesignOptions
    recordings: dict[str, Path]

    @classmethod
    def asked(cls, folder: Path, path: Path | None, design: DesignOptions) -> "Between | None":
        """Return the test that is asked for, or that a table with a column of groups suggests."""
        is_named = path is not None or design != DesignOptions()
        if not (path := path or participants_of(folder)):
            if is_named:
                raise InputError(
                    f"There is no {FILE_NAME} in {folder} or above its recordings. Give it as "
                    "participants."
                )
            return None
        table = read_participants(path := path.absolute())
        is_wanted = is_named or table.usual_column
        return cls(path, table, design, recordings_of(folder)) if is_wanted else None

    def whose(self, study: Path) -> str:
        """Return the person whom the study's name or else its recording's path names."""
        owner, recording = self.table.owner, self.recordings.get(study.stem, "")
        return owner(study.name) or owner(recording) or subject_of(study)

    def plan(self, folder: Path, leave_out: Sequence[str]) -> GroupPlan:
        """Return the design for the batch's people, or refuse it. No study is opened."""
        studies = studies_in(folder, leave_out, self.whose)
        if len(tasks := sorted({e for each in studies for e in _TASK.findall(each.stem)})) > 1:
            raise InputError(
                f"The studies are of {listing(tasks)}, which would be averaged as runs. Leave out "
                "all tasks but one."
            )
        return self.design.plan(self.table, [self.whose(each) for each in studies])
