"""A study as a recipe's text."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from workbench import __version__
from workbench.core.errors import InputError
from workbench.study.graph import Item
from workbench.study.replay.outline import StudyOutline, outline
from workbench.study.replay.recipe import FORMAT, OWN_KEYS, SITE_ROLES, RecipeStep
from workbench.study.replay.values import nothing
from workbench.study.steps.step import Step, find_step
from workbench.study.study import Study

_HEADER = f"""\
# A recipe for MEG Workbench {__version__}. Parameters that are not named have their defaults.
# Check it:  meg-workbench check-recipe RECIPE
# Apply it:  meg-workbench run RECIPE RECORDING ... --out FOLDER
format = {FORMAT}"""
_PATIENT = """\
# All below belongs to one patient, and is used only on the files with these fingerprints.
# The recipe works without it: delete it before you share the file.
[patient.fingerprints]"""


def _toml(value: Any) -> str:
    match value:
        case dict():
            return f"{{ file = {_toml(value['file'])} }}"
        case tuple() | list():
            members = [_toml(each) for each in value]
            if len(line := f"[{', '.join(members)}]") <= 80 or not isinstance(value[0], str):
                return line
            return "[\n" + "".join(f"    {each},\n" for each in members) + "]"
        case str() | Path():
            if re.search("[\ud800-\udfff]", str(value)):
                raise InputError(f"{str(value)!r} is not valid Unicode, as recipes are. Rename it.")
            return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")
        case float() if (value.is_integer() and 0 < abs(value) < 1e15) or repr(value) == "0.0":
            return str(int(value))
    return json.dumps(value)


def _key(name: str) -> str:
    return name if name.isascii() else _toml(name)


def _pairs(values: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_toml(value)}" for key, value in values.items()]


def _arguments(step: Step[Any], given: Mapping[str, Any], own: Iterable[str] = ()) -> list[str]:
    return [
        f"{'with.' * (key in own)}{_key(key)} = "
        + _toml(nothing(parameter) if given[key] is None else given[key])
        + (f"  # {' '.join(parameter.spec.unit.split())}" if parameter.spec.unit else "")
        for key, parameter in step.parameters.items()
        if key in given
    ]


def _table(entry: RecipeStep, stale: bool) -> list[str]:
    step, given = find_step(entry.command), dict(entry.values)
    roles = {key: [{"file": role} for role in each] for key, each in entry.files.items()}
    for key, members in (*entry.inputs.items(), *roles.items()):
        given[key] = members[0] if step.parameters[key].count == 1 else members
    # The label of a file tends to name its patient.
    labelled = entry.label is not None and entry.command != "read"
    return [
        *["# This was stale in the study."] * stale,
        f"[steps.{entry.name}]",
        *_pairs({"step": entry.command} | ({"label": entry.label} if labelled else {})),
        *_pairs({"in_use": True} if entry.in_use else {}),
        *_arguments(step, given, OWN_KEYS),
        *_pairs({"personal": entry.personal} if entry.personal else {}),
    ]


def _patient(found: StudyOutline, files: dict[str, Path]) -> list[list[str]]:
    marks = {role: found.fingerprints[role] for role in files}
    blocks = [[_PATIENT, *_pairs(marks)], ["[patient.files]", *_pairs(files)]]
    opened = (each for each in found.steps if each.command == "read")
    if labels := {each.name: each.label for each in opened if each.label is not None}:
        blocks.append(["[patient.labels]", *_pairs(labels)])
    for each in found.steps:
        if decisions := found.decisions.get(each.name):
            lines = _arguments(find_step(each.command), decisions)
            blocks.append([f"[patient.decisions.{each.name}]", *lines])
    return blocks


def recipe_text(study: Study, item: Item | int | None = None) -> str:
    """Return the study as a recipe (TOML).

    With an `item`, or its number, the recipe has only that and what it depends on.
    """
    found = outline(study.resolver, item)
    blocks = [[_HEADER], *(_table(each, each.name in found.stale) for each in found.steps)]
    if site := {role: path for role, path in found.files.items() if role in SITE_ROLES}:
        comment = "# The device's files, for each recording that comes without its own."
        blocks.append([comment, "[files]", *_pairs(site)])
    blocks += _patient(found, {r: path for r, path in found.files.items() if r not in site})
    return "\n\n".join("\n".join(lines) for lines in blocks) + "\n"
