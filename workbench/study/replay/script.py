"""A study as a Python script on `workbench.api`."""

from typing import Any

from workbench import __version__
from workbench.study.graph import Item
from workbench.study.replay.outline import StudyOutline, outline
from workbench.study.replay.recipe import RecipeStep
from workbench.study.steps.step import find_step
from workbench.study.study import Study

_HEADER = f'''\
"""An analysis recorded by MEG Workbench {__version__}.

Run it as `python SCRIPT [FOLDER]`, which makes a new study in FOLDER. Parameters that are not named
have their defaults. Lines marked "personal" hold for these files only: for other patients, use a
recipe, which decides them anew.
"""

import sys
from pathlib import Path

from workbench import api
'''
_MAIN = """

if __name__ == "__main__":
    folder = sys.argv[1] if len(sys.argv) > 1 else f"{Path(__file__).stem}-study"
    try:
        with api.Study.create(folder) as study:
            analyse(study)
            for item in study.graph:
                print(item.number, repr(item.label), *item.warnings, sep="  ")
            print("The study is in", study.folder)
    except api.WorkbenchError as error:
        print("error:", error, file=sys.stderr)
        sys.exit(2)
"""
_WIDTH = 100


def _literal(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    text = repr(value)
    if isinstance(value, str) and not {'"', "'"} & set(value):
        return f'"{text[1:-1]}"'
    return text.removesuffix(".0") if isinstance(value, float) and text != "-0.0" else text


def _constant(role: str) -> str:
    return f"{role.upper()}_FILE"


def _call(entry: RecipeStep, found: StudyOutline) -> list[str]:
    step, own = find_step(entry.command), found.decisions.get(entry.name, {})
    values, arguments = {**entry.values, **own}, {"": _literal(entry.command)}
    for key, parameter in step.parameters.items():
        if key in entry.inputs or key in entry.files:
            names = entry.inputs.get(key) or [*map(_constant, entry.files.get(key, ()))]
            text = names[0] if parameter.count == 1 else f"[{', '.join(names)}]"
        elif key not in values:
            continue
        elif parameter.spec.item_numbers:
            text = f"[{', '.join(f'{name}.number' for name in values[key])}]"
        else:
            text = _literal(values[key])
        arguments[key] = text if key == next(iter(step.parameters)) else f"{key}={text}"
    start = f"    {entry.name} = study.run("
    lines = [f"{start}{', '.join(arguments.values())})"]
    if own or len(lines[0]) > _WIDTH:
        each = (
            f"        {text},{'  # personal' * (key in own)}" for key, text in arguments.items()
        )
        lines = [start, *each, "    )"]
    if entry.label is not None:
        lines.append(f"    {entry.name} = study.rename({entry.name}, {_literal(entry.label)})")
    if entry.name in found.uses:
        lines.append(f"    study.use({found.uses[entry.name]})")
    return ["    # This was stale in the study."] * (entry.name in found.stale) + lines


def script_text(study: Study, item: Item | int | None = None) -> str:
    """Return the study as a Python script.

    With an `item`, or its number, the script makes only that and what it depends on.
    """
    found = outline(study.resolver, item)
    lines = [
        _HEADER,
        *(f"{_constant(role)} = Path({_literal(str(path))})" for role, path in found.files.items()),
        "\n\ndef analyse(study: api.Study) -> None:",
        *(line for each in found.steps for line in _call(each, found)),
    ]
    return "\n".join(lines) + "\n" + _MAIN
