"""`--help` lists every command under its menu, and each command's help ends with an example."""

import re
import shlex
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import pytest

from tests.support.manual import blocks, text_of
from workbench import api
from workbench.cli import main
from workbench.cli.commands.steps import output_endings
from workbench.cli.main import _parser
from workbench.study.plugins.catalogue import OWN_COMMANDS

PAGE = "docs/reference/examples.md"


def help_of(capsys, *words):
    with pytest.raises(SystemExit, match="0"):
        main([*words, "--help"])
    return capsys.readouterr().out


def listed(capsys):
    groups = help_of(capsys).partition("--version")[2].split("\n\n")[1:-1]
    return {text.splitlines()[0]: re.findall(r"^  (\S+)", text, re.M) for text in groups}


def subcommands(parser):
    return next((each.choices for each in parser._actions if isinstance(each.choices, dict)), {})


def check_examples(program, parser):
    """The examples that end the parser's help parse, with valid values and a known format."""
    heading, *lines = parser.format_help().rpartition("\n\n")[2].splitlines()
    assert heading in ("example:", "examples:"), parser.prog
    assert lines
    for line in lines:
        assert f"{line} ".startswith(f"  {parser.prog} ")
        words = shlex.split(line, comments=True)[1:]
        options = vars(program.parse_args(words))
        if step := api.STEPS.get(words[0]):
            for name, parameter in step.parameters.items():
                if name in options and not parameter.inputs:
                    parameter.checked(options[name])
            endings = tuple(output_endings(step)) or ""
            assert not options["output"] or options["output"].name.endswith(endings), line
    for inner in subcommands(parser).values():
        check_examples(program, inner)
    return [line.strip() for line in lines]


def examples_of(name):
    program = _parser(name)[0]
    return check_examples(program, subcommands(program)[name])


def test_commands_stand_under_their_menus_in_the_order_of_the_work(capsys):
    groups = listed(capsys)
    assert list(groups)[:5] == ["Start", "Recording", "Clean", "Average", "Dipoles"]
    assert groups["Clean"][:3] == ["clean", "propose-cleaning", "head-positions"]
    assert groups["Sources"][0] == "image"
    assert groups["Clinic"].index("find-spikes") < groups["Clinic"].index("report")
    assert "track-dipoles" in groups["Plugins: Dipole tracking by particle filter"]
    names = [name for group in groups.values() for name in group]
    assert sorted(names) == sorted(_parser("--help")[1])
    assert "Plugins" not in groups, "A built-in step needs a place in study/steps/menus.py"


def test_no_plugin_may_take_the_name_of_an_own_command():
    assert set(subcommands(_parser("info")[0])) <= OWN_COMMANDS


def test_each_commands_help_ends_with_the_manuals_example_which_parses(capsys):
    groups = listed(capsys)
    shown = {
        heading: {line for name in names for line in examples_of(name)}
        for heading, names in groups.items()
    }
    headings = re.findall(r"^## (.*)", text_of(PAGE), re.M)
    lines = [set(block.code.splitlines()) for block in blocks(PAGE)]
    assert dict(zip(headings, lines, strict=True)) == shown


@pytest.fixture
def declare():
    yield partial(api.step, "Trial step", name="trial-step")
    del api.STEPS["trial-step"]


def test_a_step_without_an_example_gets_one_from_its_declaration(declare, capsys):
    @declare()
    def trial_step(
        averages: api.Averages,
        span: Annotated[tuple[float, float], api.Param(unit="ms")],
        share: Annotated[float, api.Param(maximum=0.5)],
        count: Annotated[int, api.Param(minimum=64)],
        way: Literal["up", "down"],
        table: Path,
        strict: bool,
        spare: int = 3,
    ) -> api.Table:
        """Do nothing."""

    assert examples_of("trial-step") == [
        "meg-workbench trial-step tone-ave.fif --span 10 20 --share 0.5 --count 64 --way up "
        "--table TABLE_FILE --strict -o result.csv"
    ]
    assert listed(capsys)["Plugins"] == ["trial-step"]


def test_a_steps_docstring_may_end_with_its_own_example(declare, capsys):
    @declare()
    def trial_step(count: int) -> api.Table:
        """Do nothing.

        Example: meg-workbench trial-step
            --count 7
        """

    assert examples_of("trial-step") == ["meg-workbench trial-step --count 7"]
    assert help_of(capsys, "trial-step").count("--count 7") == 1
