"""A study as a recipe's text."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, cast

import tomlkit
from tomlkit.items import Table

from workbench import __version__
from workbench.core.errors import InputError
from workbench.study.graph import Item
from workbench.study.replay.outline import StudyOutline, outline
from workbench.study.replay.recipe import FORMAT, OWN_KEYS, SITE_ROLES, RecipeStep
from workbench.study.replay.values import nothing
from workbench.study.steps.step import Step, find_step
from workbench.study.study import Study

_HEADER = (
    f"A recipe for MEG Workbench {__version__}. Parameters that are not named have their defaults.",
    "Check it:  meg-workbench check-recipe RECIPE",
    "Apply it:  meg-workbench run RECIPE RECORDING ... --out FOLDER",
)
_PATIENT = (
    "All below belongs to one patient, and is used only on the files with these fingerprints.",
    "The recipe works without it: delete it before you share the file.",
)
_SITE = "The device's files, for each recording that comes without its own."


def _plain(value: Any) -> Any:
    """A value as a person would type it: a role inline, a long list of names on several lines."""
    match value:
        case dict():
            role: Any = tomlkit.value('{ file = "" }')
            role["file"] = _plain(value["file"])
            return role
        case tuple() | list():
            members = tomlkit.array()
            members.extend(map(_plain, value))
            return members.multiline(len(members.as_string()) > 80 and isinstance(value[0], str))
        case str() | Path():
            if re.search("[\ud800-\udfff]", str(value)):
                raise InputError(f"{str(value)!r} is not valid Unicode, as recipes are. Rename it.")
            return str(value)
        case float() if (value.is_integer() and 0 < abs(value) < 1e15) or repr(value) == "0.0":
            return int(value)
    return value


def _pairs(values: Mapping[str, Any]) -> Table:
    table = tomlkit.table()
    table.update({key: _plain(value) for key, value in values.items()})
    return table


def _add_arguments(
    table: Table, step: Step[Any], given: Mapping[str, Any], own: Iterable[str] = ()
) -> Table:
    for key, parameter in step.parameters.items():
        if key in given:
            value = tomlkit.item(_plain(nothing(parameter) if given[key] is None else given[key]))
            if parameter.spec.unit:
                value.comment(" ".join(parameter.spec.unit.split())).trivia.comment_ws = "  "
            table.add(tomlkit.key(["with", key]) if key in own else key, value)
    return table


def _block(keys: Sequence[str], table: Table, comments: Iterable[str] = ()) -> str:
    """One table under its header, with comments above it."""
    document = tomlkit.document()
    document.update(reduce(lambda inner, key: {key: inner}, reversed(keys), cast(Any, table)))
    return "".join(f"# {each}\n" for each in comments) + tomlkit.dumps(document)


def _step(entry: RecipeStep, stale: bool) -> str:
    step, given = find_step(entry.command), dict(entry.values)
    roles = {key: [{"file": role} for role in each] for key, each in entry.files.items()}
    for key, members in (*entry.inputs.items(), *roles.items()):
        given[key] = members[0] if step.parameters[key].count == 1 else members
    # The label of a file tends to name its patient.
    labelled = entry.label is not None and entry.command != "read"
    head: dict[str, Any] = {"step": entry.command} | ({"label": entry.label} if labelled else {})
    table = _pairs(head | ({"in_use": True} if entry.in_use else {}))
    _add_arguments(table, step, given, OWN_KEYS)
    if entry.personal:
        table.add("personal", _plain(entry.personal))
    return _block(["steps", entry.name], table, ["This was stale in the study."] * stale)


def _patient(found: StudyOutline, files: dict[str, Path]) -> Iterator[str]:
    marks = {role: found.fingerprints[role] for role in files}
    yield _block(["patient", "fingerprints"], _pairs(marks), _PATIENT)
    yield _block(["patient", "files"], _pairs(files))
    opened = (each for each in found.steps if each.command == "read")
    if labels := {each.name: each.label for each in opened if each.label is not None}:
        yield _block(["patient", "labels"], _pairs(labels))
    for each in found.steps:
        if decisions := found.decisions.get(each.name):
            table = _add_arguments(tomlkit.table(), find_step(each.command), decisions)
            yield _block(["patient", "decisions", each.name], table)


def recipe_text(study: Study, item: Item | int | None = None) -> str:
    """Return the study as a recipe (TOML).

    With an `item`, or its number, the recipe has only that and what it depends on.
    """
    found = outline(study.resolver, item)
    blocks = [_block([], _pairs({"format": FORMAT}), _HEADER)]
    blocks += (_step(each, each.name in found.stale) for each in found.steps)
    if site := {role: path for role, path in found.files.items() if role in SITE_ROLES}:
        blocks.append(_block(["files"], _pairs(site), [_SITE]))
    blocks += _patient(found, {r: path for r, path in found.files.items() if r not in site})
    return "\n".join(blocks)
