"""What `--help` adds to argparse's: the commands under their menus, and an example of each."""

import shlex
import shutil
import textwrap
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

from workbench import api, places
from workbench.cli.commands.steps import is_positional, output_endings
from workbench.core.errors import InputError, unknown
from workbench.study.plugins.commands import step_wordings
from workbench.study.steps.menus import PLUGINS, STEP_MENUS, commands_in
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.searching import CommandIndex, Wording
from workbench.study.steps.synonyms import SYNONYMS

PROGRAM = "meg-workbench"
OWN_EXAMPLE = "\n\nExample: "
"""Begins the last paragraph of a plugin step's docstring, if that is its example."""

_WITHOUT_MENU = {
    "Start": "demo info plot read",
    "Study": "add-files patient free-text pack unpack relink disk-use",
    "Repeat": "script recipe check-recipe run group",
    "Program": "doctor compile-kernels plugin",
}
_GROUPS = ("Start", *STEP_MENUS, "Study", "Repeat", "Program")
_NAME_WIDTH = 24
_USUAL_FILES: dict[type, str] = {
    api.Recording: "run_raw.fif",
    api.Averages: "tone-ave.fif",
    api.Forward: "cortex-fwd.fif",
    api.Covariance: "noise-cov.fif",
    api.Events: "events.tsv",
    api.Dipoles: "tone.bdip",
    api.Anatomy: "subjects/s01",
    api.SourceEstimate: "tone-lh.stc",
}


def _groups(
    summaries: Mapping[str, str], plugins: Sequence[api.Plugin]
) -> dict[str, dict[str, str]]:
    """Return the `summaries` of the commands by heading, in the order of the work.

    A plugin's step stands in the window's menu that it names, or else under its plugin's title.
    """
    menus = {name: menu for menu in STEP_MENUS for name in commands_in(menu)}
    menus |= {name: step.menu for name, step in api.STEPS.items() if name not in menus}
    headings = dict.fromkeys(_GROUPS)
    for plugin in plugins:
        headings[heading := f"{PLUGINS}: {plugin.title or plugin.name}"] = None
        for step in plugin.steps:
            menus.pop(step.name, None)  # Loaded or not, it has the same place.
            menus[step.name] = step.menu if step.menu in STEP_MENUS else heading
    for heading, names in _WITHOUT_MENU.items():
        for name in names.split():
            menus.pop(name, None)
            menus[name] = heading
    groups: dict[str, dict[str, str]] = {heading: {} for heading in [*headings, PLUGINS]}
    for name, menu in menus.items():
        groups.get(menu, groups[PLUGINS])[name] = summaries[name]
    return {heading: group for heading, group in groups.items() if group}


def command_list(summaries: Mapping[str, str], plugins: Sequence[api.Plugin]) -> str:
    """Return the end of the program's own help: every command, under its heading."""
    width = max(shutil.get_terminal_size().columns - 2, 2 * _NAME_WIDTH)
    lines = []
    for heading, group in _groups(summaries, plugins).items():
        lines += ["", heading]
        for name, summary in group.items():
            start = f"  {name} ".ljust(_NAME_WIDTH)
            lines += textwrap.wrap(start + summary, width, subsequent_indent=" " * _NAME_WIDTH)
    lines += ["", f"{PROGRAM} COMMAND --help gives a command's options and an example."]
    return "\n".join([*lines, "Research software, not a certified medical device."])


def unknown_command(name: str, commands: Sequence[str]) -> InputError:
    """Return the error for a command that there is not, with the one that its words may mean."""
    steps = step_wordings()
    known = steps | {e: Wording(e, SYNONYMS.get(e, ())) for e in commands if e not in steps}
    # One word of a summary is too little to guess by.
    index = CommandIndex({key: each._replace(summary="") for key, each in known.items()})
    if not get_close_matches(name, commands, 1, 0.85) and (found := index.find(name)):
        return InputError(f"Unknown command {name!r}. Did you mean {found[0]!r}?")
    return unknown("command", name, commands)


@cache
def _manuals_examples() -> list[str]:
    text = (places.manual_folder() / "reference/examples.md").read_text("utf-8")
    return [line for line in text.splitlines() if line.startswith(f"{PROGRAM} ")]


def examples(command: str) -> str:
    """Return the end of the help of `command`, which is "meg-workbench plugin new" or the like.

    The examples are the manual's; else that of the step's docstring; else one is made up.
    """
    found = [line for line in _manuals_examples() if f"{line} ".startswith(f"{command} ")]
    step = api.STEPS.get(command.removeprefix(f"{PROGRAM} "))
    if step and not found:
        found = [" ".join(step.description.partition(OWN_EXAMPLE)[2].split()) or _made_up(step)]
    return "\n  ".join([f"\nexample{'s' * (len(found) > 1)}:", *found]) if found else ""


def _made_up(step: api.Step[Any]) -> str:
    """A call with the required parameters and an output."""
    words = [PROGRAM, step.name]
    for each in (each for each in step.parameters.values() if each.required):
        words += [] if is_positional(step, each) else [each.flag]
        words += [] if each.plain is bool else _values(each)
    if endings := output_endings(step):
        words += ["-o", f"result{endings[0]}"]
    return shlex.join(words)


def _values(parameter: Parameter) -> list[str]:
    count, spec = parameter.count or 1, parameter.spec
    if parameter.plain in (int, float) and not parameter.inputs:
        numbers = [max(10 * (place + 1), (spec.minimum or 0) + place) for place in range(count)]
        top = numbers[-1] if spec.maximum is None else spec.maximum
        return [str(parameter.plain(min(each, top))).removesuffix(".0") for each in numbers]
    if parameter.choices:
        return [parameter.choices[0]] * count
    usual = (_USUAL_FILES[kind] for kind in parameter.inputs if kind in _USUAL_FILES)
    is_file = parameter.inputs or parameter.plain is Path
    return [next(usual, parameter.name.upper() + "_FILE" * bool(is_file))] * count
