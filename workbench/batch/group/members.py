"""Which studies of a batch count in its group, and which of their results belong together."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from workbench.batch.summary.page import TABLE
from workbench.batch.summary.quality import present
from workbench.core.data import (
    Averages,
    Connectivity,
    RegionSpectra,
    SourceEstimate,
    SourceMap,
    TimeFrequency,
    Waveforms,
)
from workbench.core.data.spectra import Spectra
from workbench.core.errors import FileError, InputError, StudyError, listing, unknown
from workbench.core.feedback import tracked, warn
from workbench.io.files.access import reading
from workbench.io.tables.reading import read_table
from workbench.study.storage.connection import is_study
from workbench.study.study import Study

_SUBJECT = re.compile(r"(?<![a-zA-Z0-9])sub-[a-zA-Z0-9]+")
_ENTITY = re.compile(r"(?<![a-zA-Z0-9])(?:ses|task|acq|run)-[a-zA-Z0-9]+")
_ONLY_TESTED = (Waveforms, TimeFrequency, Spectra, RegionSpectra, Connectivity, SourceMap)
# Longer waveforms are a recording's, whose times mean nothing between people.
_LONGEST_RESPONSE = 15.0


class Role(NamedTuple):
    """The part that a result plays in each study: the `turn`th of its step, method and condition.

    Averages have no method. A result that is not averaged, but only tested between people, has a
    `title` instead.
    """

    step: str
    method: str = ""
    condition: str = ""
    is_contrast: bool = False
    turn: int = 0
    title: str = ""


class GroupMember(NamedTuple):
    """A result, as `from_study` names it. Averages have `conditions`."""

    study: Path
    result: str
    conditions: tuple[str, ...] = ()


def subject_of(study: Path) -> str:
    """Return the `sub-` label in the study's name, which one person's runs and sessions share.

    Without one, it is the whole name.
    """
    return found[-1] if (found := _SUBJECT.findall(study.stem)) else study.stem


def studies_in(
    folder: Path, leave_out: Sequence[str], whose: Callable[[Path], str] = subject_of
) -> list[Path]:
    """Return a batch's studies, except failed ones and those that are left out.

    That is by their name, their subject, or a part of the name such as `task-rest`.
    """
    if not folder.is_dir():
        raise FileError(f"{folder} is not a folder. Give the one that a batch wrote.")
    studies = sorted(each for each in folder.glob("[!.]*.study") if is_study(each))
    own = {e: (e.stem, subject_of(e), whose(e), *_ENTITY.findall(e.stem)) for e in studies}
    names = dict.fromkeys(name for each in own.values() for name in each)
    for name in leave_out:
        if name not in names:
            raise unknown("study or subject", name, names)
    studies = [each for each in studies if set(leave_out).isdisjoint(own[each])]
    if unfinished := _unfinished(folder):
        warn(f"Left out, as the batch did not finish them: {listing(unfinished)}.")
    studies = [each for each in studies if each.stem not in unfinished]
    if len(set(map(whose, studies))) < 2:
        raise InputError(f"A group needs the finished studies of two subjects in {folder}.")
    return studies


def _summarised(folder: Path, column: str) -> dict[str, str]:
    """A column of the batch's summary, by the studies' names."""
    if not (folder / TABLE).is_file():
        return {}
    with reading(folder / TABLE, "a batch's summary"):
        table = read_table(folder / TABLE, {"name", "state"}.issubset, ["name", "state"])
    cells = table.texts(column) if table.find(column) else []
    return dict(zip(table.texts("name"), cells, strict=False))


def _unfinished(folder: Path) -> list[str]:
    return [name for name, state in _summarised(folder, "state").items() if state != "done"]


def recordings_of(folder: Path) -> dict[str, Path]:
    """Return the recording of each of a batch's studies, by the study's name."""
    return {name: Path(path) for name, path in _summarised(folder, "recording").items() if path}


def members_of(
    studies: Sequence[Path], whose: Callable[[Path], str] = subject_of
) -> dict[Role, dict[str, list[GroupMember]]]:
    """Return each subject's results, for each role that at least two subjects have."""
    found: dict[Role, dict[str, list[GroupMember]]] = {}
    for folder in tracked(studies):
        try:
            results = _results_in(folder)
        except StudyError as error:
            warn(f"{folder.name} was left out: {error}")
            continue
        for role, member in results.items():
            found.setdefault(role, {}).setdefault(whose(folder), []).append(member)
    return {role: subjects for role, subjects in found.items() if len(subjects) > 1}


def _results_in(folder: Path) -> dict[Role, GroupMember]:
    found, turns = {}, Counter[Role]()
    with Study.open(folder, read_only=True) as study:
        for item in present(study, Averages, SourceEstimate, *_ONLY_TESTED):
            original = study.graph.original(item)
            role = Role(original.step)
            if item.holds(SourceEstimate):
                estimate = study.result(item)
                if estimate.continuous:
                    continue
                role = Role(original.step, estimate.method, estimate.condition, estimate.comparison)
            elif item.holds(*_ONLY_TESTED):
                result = study.result(item)
                if isinstance(result, Waveforms) and np.ptp(result.times) > _LONGEST_RESPONSE:
                    continue
                # A map's title has the time of its own peak.
                title = "Map" if item.holds(SourceMap) else result.title
                role = Role(original.step, title="TFR, " * item.holds(TimeFrequency) + title)
            if study.is_stale(item):
                raise StudyError(f"{item.label} is stale there. Recompute it.")
            is_clear = len(study.graph.called(original.label)) == 1
            name = original.label if is_clear else str(original.number)
            conditions = study.result(item).names if item.holds(Averages) else ()
            found[role._replace(turn=turns[role])] = GroupMember(folder, name, conditions)
            turns[role] += 1
    return found
