"""The commands that export a study as a script or a recipe, and that check a recipe."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from workbench import api
from workbench.cli.commands.study import Command, Working, run_and_print
from workbench.core.errors import listing
from workbench.io.files.access import check_writable, writing
from workbench.study.sharing import refuse_inputs

Export = Callable[[api.Study, int | None], str]


def add_commands(command: Command, working: Working) -> None:
    """Add the three commands. `command` makes a parser, and `working` shows the warnings."""
    for name, what, ending, export in [
        ("script", "a Python script", ".py", api.script_text),
        ("recipe", "a recipe for other recordings", ".toml", api.recipe_text),
    ]:
        parser = command(name, f"Write a study's steps as {what}.")
        add = parser.add_argument
        add("study", type=Path, metavar="STUDY", help="The study's folder.")
        add("--result", type=int, metavar="NUMBER", help="Only this, with what it depends on.")
        add(
            "-o",
            "--output",
            type=Path,
            metavar="FILE",
            help=f"A {ending} file; else it is printed.",
        )
        add("--overwrite", action="store_true", help="Replace an existing output.")
        parser.set_defaults(_run=partial(run_and_print, working, partial(_export, export, ending)))
    parser = command("check-recipe", "Check a recipe, and say what it needs for a recording.")
    parser.add_argument("recipe", type=Path, metavar="RECIPE", help="A .toml file of steps.")
    parser.add_argument(
        "recording", type=Path, nargs="?", metavar="RECORDING", help="One to apply it to."
    )
    parser.set_defaults(_run=partial(run_and_print, working, _check))


def _export(export: Export, ending: str, options: argparse.Namespace) -> str:
    if output := options.output:
        if output.suffix.lower() != ending:
            raise api.InputError(f"{output} should end in {ending}. Choose another name.")
        check_writable(output, options.overwrite)
    with api.Study.open(options.study, read_only=True) as study:
        text = export(study, options.result)
        if output:
            refuse_inputs(study, str, output)
    if not output:
        return text.rstrip("\n")
    with writing(output, options.overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8")
    return f"Wrote {output}"


def _check(options: argparse.Namespace) -> str:
    recipe = api.read_recipe(options.recipe)
    for caution in recipe.cautions:
        api.warn(caution)
    lines = [f"The recipe is valid. Steps: {listing((each.name for each in recipe.steps), 1000)}"]
    if options.recording:
        asked = api.questions(recipe, options.recording)
        return "\n".join([*lines, *(map(str, asked) if asked else ["Nothing is open."])])
    roles = {role for each in recipe.steps for roles in each.files.values() for role in roles}
    decided = [f"{each.name}.{name}" for each in recipe.steps for name in each.personal]
    lines.append(
        f"Files of each case: {listing(sorted(roles - recipe.files.keys()), 1000) or 'none'}"
    )
    lines.append(f"Decided for each case: {listing(decided, 1000) or 'nothing'}")
    return "\n".join(lines)
