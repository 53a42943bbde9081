"""Parsing, dispatch, and the way that errors, warnings and progress reach a terminal."""

import argparse
import json
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from workbench import __version__, api, places
from workbench.cli.commands import (
    compile_kernels,
    doctor,
    patient,
    plot,
    plugin,
    replay,
    run,
    steps,
    study,
    work_up,
)
from workbench.cli.commands import group as group_command
from workbench.cli.commands import report as report_command
from workbench.cli.help import OWN_EXAMPLE, PROGRAM, command_list, examples, unknown_command
from workbench.core.errors import InputError, WorkbenchError
from workbench.core.feedback import collecting_warnings, reporting_to
from workbench.core.messages import rank_of
from workbench.core.on_demand import request
from workbench.core.running.importing import import_in_turn
from workbench.io.files.access import check_readable
from workbench.io.files.scratch import clear_leftovers
from workbench.report.terminal.summary import fact_lines
from workbench.study.jobs import explain
from workbench.study.plugins.catalogue import OWN_COMMANDS


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviated flag that works today would break when a later one shares its start.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # Also -1e2.
        self.ending: Callable[[], str] = partial(examples, self.prog)

    def format_help(self) -> str:
        return f"{super().format_help()}{self.ending()}\n"

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def _parser(asked: str) -> tuple[_Parser, list[str]]:
    """The parser and its commands. If a step is `asked` for, it is the only one.

    Of the plugins, only the one that has this step is imported.
    """
    if asked not in api.STEPS and asked not in OWN_COMMANDS:
        request("step", asked)
    parser = _Parser(
        prog=PROGRAM,
        usage="%(prog)s [FILE ... | STUDY]\n       %(prog)s COMMAND ...\n"
        "       %(prog)s SCRIPT.py ...",
        description="From an MEG recording to a located brain source. Without a command, the "
        "window opens. Times are in ms, lengths in mm and frequencies in Hz.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", prog=PROGRAM, help=argparse.SUPPRESS)
    summaries: dict[str, str] = {}

    def command(name: str, description: str) -> argparse.ArgumentParser:
        summaries[name] = description
        return commands.add_parser(name, description=description)

    if step := api.STEPS.get(asked):
        generated = command(asked, step.description.partition(OWN_EXAMPLE)[0])
        steps.add_arguments(generated, step)
        work = partial(steps.run, step)
        generated.set_defaults(_run=partial(study.run_and_print, _working, work))
        return parser, [asked]
    demo = command("demo", "Build a study of a simulated patient and open it.")
    demo.add_argument("--no-gui", action="store_true", help="Print its results instead.")
    demo.add_argument("--out", type=Path, metavar="DIR", help="The study's folder.")
    demo.add_argument("--overwrite", action="store_true", help="Replace an earlier demo there.")
    demo.add_argument(
        "--cohort",
        type=Path,
        metavar="DIR",
        help="Instead, write simulated rest of two groups to this new folder, as BIDS.",
    )
    demo.set_defaults(_run=_demo)
    info = command("info", "Say what a file holds.")
    info.add_argument("file", type=Path, metavar="FILE", help="Any file that read opens.")
    info.add_argument("--json", action="store_true", help="Print JSON.")
    info.set_defaults(_run=_info)
    figure = command("plot", "Draw what a file holds, as PNG, SVG or PDF.")
    plot.add_arguments(figure)
    figure.set_defaults(_run=partial(study.run_and_print, _working, plot.run))
    report = command("report", "Write a study's report as PDF or HTML.")
    report_command.add_arguments(report)
    report.set_defaults(_run=partial(study.run_and_print, _working, report_command.run))
    doctor.add_arguments(command("doctor", "Check the installation and its numerics."))
    ahead = command("compile-kernels", "Compile the numerics now, so that no analysis waits.")
    compile_kernels.add_arguments(ahead)
    ahead.set_defaults(_run=partial(study.run_and_print, _working, compile_kernels.run))
    run.add_arguments(command("run", "Apply a recipe to many recordings."), _working)
    group = command("group", "Average a batch's results, and test them within and between people.")
    group_command.add_arguments(group)
    group.set_defaults(_run=partial(study.run_and_print, _working, group_command.run))
    whole = command("work-up", "Prepare a visit's runs for the review of epileptic spikes.")
    work_up.add_arguments(whole)
    whole.set_defaults(_run=partial(study.run_and_print, _working, work_up.run))
    patient.add_commands(command, _working)
    study.add_commands(command, _working)
    replay.add_commands(command, _working)
    plugin.add_arguments(command("plugin", "List, write, enable or disable plugins."))
    summaries |= {name: step.summary for name, step in api.STEPS.items()}
    if asked not in summaries:
        plugins = [each for each in api.plugins() if each.usable]
        parser.ending = partial(command_list, summaries, plugins)
        for outline in (step for each in plugins for step in each.steps):
            summaries.setdefault(outline.name, outline.summary)
        if asked in summaries:  # Listed by a plugin's source, but not registered by its code.
            api.find_step(asked)
    return parser, list(summaries)


@contextmanager
def _working() -> Iterator[None]:
    """Show a progress bar on a terminal, and the messages once the work has succeeded."""
    with collecting_warnings() as warnings:
        if sys.stderr.isatty():
            from tqdm import tqdm

            style = "{percentage:3.0f}% |{bar}| {elapsed}"
            with (
                tqdm(total=1.0, delay=0.7, leave=False, bar_format=style) as bar,
                reporting_to(lambda fraction: bar.update(fraction - bar.n)),
            ):
                yield
        else:
            yield
    _print_messages(warnings)


def _print_messages(messages: list[str]) -> None:
    for message in messages:
        print(f"{rank_of(message)}: {message}", file=sys.stderr)


def _info(options: argparse.Namespace) -> int:
    facts = api.info(options.file)
    _print_messages(facts["warnings"])
    if not options.json:
        del facts["warnings"], facts["doubts"]
    print(json.dumps(facts, indent=2) if options.json else "\n".join(fact_lines(facts)))
    return 0


def _demo(options: argparse.Namespace) -> int:
    from workbench.demo import build_demo, write_cohort

    if options.cohort:
        if options.out or options.overwrite:
            raise api.InputError(
                "--cohort writes to a new folder. Leave out --out and --overwrite."
            )
        with _working():
            text = write_cohort(options.cohort)
        print(text)
        return 0
    obstacle = None if options.no_gui else _why_no_window()
    with _working():
        folder, text = build_demo(options.out, options.overwrite)
    print(text, flush=True)
    if obstacle:
        print(f"\nNo window opened: {obstacle}")
    return 0 if options.no_gui or obstacle else _window([folder])


def _why_no_window() -> str | None:
    from workbench.diagnostics.opengl import lacks_display

    if lacks_display():
        return "there is no display (neither DISPLAY nor WAYLAND_DISPLAY is set)."
    return None


def _window(paths: Sequence[Path]) -> int:
    if obstacle := _why_no_window():
        raise InputError(f"The window cannot open: {obstacle} See {PROGRAM} --help for commands.")
    from workbench.gui.application import run_window

    return run_window(paths)


def _dispatch(arguments: list[str]) -> int:
    if not arguments:
        return _window([])
    first = arguments[0]
    if first == "--batch-worker":  # How a batch starts its processes, also from a bundle.
        from workbench.batch.workers.serving import serve

        import_in_turn()
        serve()
    if first.endswith(".py") and not first.startswith("-"):
        from workbench.cli.scripts import run_script

        return run_script(Path(first), arguments[1:])
    import_in_turn()
    parser, commands = _parser(first)
    if first in commands or first.startswith("-"):
        options = parser.parse_args(arguments)
        if "_run" not in options:
            raise unknown_command(first, commands)
        return int(options._run(options))
    paths = list(map(Path, arguments))
    is_file = paths[0].exists() or paths[0].suffix or len(paths[0].parts) > 1
    if not is_file or any(each.startswith("-") for each in arguments):
        raise unknown_command(first, commands)
    for path in paths:
        check_readable(path)
    return _window(paths)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 2 on bad input and 1 on a fault of the program."""
    places.start_logging()
    clear_leftovers()
    try:
        return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # Piped into `head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        ours = isinstance(error, WorkbenchError)
        print(
            f"error: {explain(error)}{'' if ours else f' ({places.log_file()})'}", file=sys.stderr
        )
        return 2 if ours else 1
