"""From what a user names (files, BIDS data sets, patterns, a file of decisions) to cases."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from workbench.core.errors import FileError, InputError, listing
from workbench.core.feedback import note
from workbench.io.bids.datasets import bids_cases, is_bids
from workbench.io.fif.outline import is_fif, outline
from workbench.io.fif.split_parts import first_part
from workbench.io.files.access import reading
from workbench.io.tables.text import read_text
from workbench.study.replay.case import Case
from workbench.study.replay.planning import EVENTS, questions
from workbench.study.replay.reading import parse_toml
from workbench.study.replay.recipe import RECORDING, SITE_ROLES, Recipe
from workbench.study.replay.values import misspelt

Input = str | os.PathLike[str] | Case
Filters = Mapping[str, str | Sequence[str]]
Decisions = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""Arguments by the name of the case, then of the step."""

_FIELD = re.compile(r"\{([^{}]*)\}")
_FIELDS = ("name", "stem", "folder", "subject")
_LARGEST_DECISIONS = 10_000_000


def _absolute(path: str | os.PathLike[str]) -> Path:
    """Links are not followed: under git-annex, only the link has the name and the neighbours."""
    return Path(os.path.abspath(path))


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _cases_in(given: Input, filters: Filters | None) -> Iterator[tuple[Case, str]]:
    if isinstance(given, Case):
        files = {role: _absolute(path) for role, path in given.files.items()}
        yield replace(given, recording=_absolute(given.recording), files=files), ""
    elif is_bids(path := _absolute(given)):
        for each in bids_cases(path, filters):
            case = Case(each.name, each.recording, each.files, each.decisions, each.warnings)
            yield case, each.failure
    else:
        yield Case(_stem(path), path), ""


def _continues(path: Path, others: set[Path]) -> bool:
    """Whether the file is a later part of a split recording among `others`."""
    try:
        with reading(path, "a recording"):
            previous = path.is_file() and is_fif(path) and outline(path).previous_part
            if previous and not (path.parent / previous).exists():
                return first_part(path) in others
    except FileError:
        return False  # Its worker will tell what is wrong with it.
    return bool(previous) and path.parent / Path(str(previous)).name in others - {path}


def gather(inputs: Iterable[Input], filters: Filters | None) -> list[tuple[Case, str]]:
    """Return each case once, with why it cannot be run, if that is known already."""
    inputs = list(inputs)
    paths = {_absolute(each) for each in inputs if not isinstance(each, Case)}
    if filters and not any(map(is_bids, paths)):
        raise InputError("The filters choose within a BIDS data set, and no input is one.")
    found: dict[object, tuple[Case, str]] = {}
    for number, given in enumerate(inputs):
        if not isinstance(given, Case) and _continues(_absolute(given), paths):
            continue
        for case, failure in _cases_in(given, filters):
            # A caller may well make two cases of one recording, with different decisions.
            key = number if isinstance(given, Case) else os.path.realpath(case.recording)
            if key in found:
                note(f"{case.recording} was given twice, and is run once.")
            found.setdefault(key, (case, failure))
    if not found:
        raise InputError("There is no recording to run on. Give files, or a BIDS data set.")
    return list(found.values())


def check_patterns(recipe: Recipe, patterns: Mapping[str, str]) -> None:
    named = {role for step in recipe.steps for roles in step.files.values() for role in roles}
    known = sorted({*named, *SITE_ROLES, EVENTS} - {RECORDING})
    for role, pattern in patterns.items():
        if role not in known:
            raise misspelt("role of a file", role, known)
        for name in _FIELD.findall(pattern):
            if name not in _FIELDS:
                raise misspelt("field of a pattern", name, _FIELDS)


def check_decisions(recipe: Recipe, cases: Sequence[Case], decisions: Decisions) -> None:
    by_name = {case.name: case for case in cases}
    for name, decided in decisions.items():
        if name not in by_name:
            raise misspelt("case among the decisions", name, list(by_name))
        try:
            questions(recipe, replace(by_name[name], decisions=decided))
        except FileError:
            continue  # That case will fail alone.
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


def _matching(case: Case, role: str, pattern: str) -> Path:
    subject = re.findall(r"(?<![a-zA-Z0-9])sub-[a-zA-Z0-9]+", str(case.recording))
    values = {
        "name": case.name,
        "stem": _stem(case.recording),
        "folder": str(case.recording.parent),
        "subject": subject[-1] if subject else case.recording.parent.name,
    }
    pattern = os.path.expanduser(pattern)
    plain = _FIELD.sub(lambda field: values[field[1]], pattern)
    if os.path.exists(plain):
        return _absolute(plain)
    matches = sorted(glob.glob(_FIELD.sub(lambda field: glob.escape(values[field[1]]), pattern)))
    if len(matches) != 1:
        found = f"several: {listing(matches, 3)}" if matches else "nothing"
        raise FileError(f"Its {role} must be one file, but {plain} matches {found}.")
    return _absolute(matches[0])


def completed(case: Case, patterns: Mapping[str, str], decisions: Decisions) -> Case:
    """Return the case with the user's files and decisions, which go before those of a data set."""
    files = {role: _matching(case, role, pattern) for role, pattern in patterns.items()}
    merged = {step: dict(arguments) for step, arguments in case.decisions.items()}
    for step, arguments in decisions.get(case.name, {}).items():
        merged.setdefault(step, {}).update(arguments)
    return replace(case, files={**case.files, **files}, decisions=merged)


def read_decisions(path: Path) -> Decisions:
    """Read a TOML file with a table `[CASE.STEP]` for each decision."""
    with reading(path, "decisions in TOML"):
        if path.stat().st_size > _LARGEST_DECISIONS:
            raise FileError(f"{path} is too large for a file of decisions (over 10 MB).")
        try:
            tables = parse_toml(read_text(path), path)
        except InputError as error:
            raise FileError(str(error)) from error
    for name, steps in tables.items():
        if not isinstance(steps, dict) or not all(isinstance(v, dict) for v in steps.values()):
            raise FileError(
                f"{path}: each decision for {name!r} belongs in a table that names the case and "
                "the step, such as [sub-01_raw.mark-bad]."
            )
    return tables
