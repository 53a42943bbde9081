"""The command that applies a recipe to many recordings."""

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from workbench import api
from workbench.core.errors import InputError
from workbench.core.messages import rank_of


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def add_arguments(
    parser: argparse.ArgumentParser, working: Callable[[], AbstractContextManager[None]]
) -> None:
    add = parser.add_argument
    add("recipe", type=Path, metavar="RECIPE", help="A .toml file of steps.")
    add("inputs", type=Path, nargs="+", metavar="INPUT", help="Recordings, or BIDS data sets.")
    add(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="The folder for the studies and the summary. A second run there resumes.",
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=int, metavar="N", help="Recordings at a time (default: 1).")
    where("--scheduler", metavar="ADDRESS", help="A Dask scheduler, as tcp://HOST:8786 or tls://.")
    add(
        "--file",
        type=_pair,
        action="append",
        default=[],
        metavar="ROLE=PATTERN",
        help="Each recording's own file, as 'trans={folder}/{stem}-trans.fif'. A pattern may "
        "also hold {name}, {subject} and *.",
    )
    add("--decisions", type=Path, metavar="FILE", help="A .toml file of [CASE.STEP] tables.")
    add(
        "--only",
        type=_pair,
        action="append",
        default=[],
        metavar="ENTITY=LABELS",
        help="Choose within BIDS, as subject=01,02 or task=tones.",
    )
    parser.set_defaults(_run=lambda options: _run(options, working))


class _Lines:
    """Prints a line for each case as it ends, above the progress bar."""

    def __init__(self) -> None:
        self._names: set[str] = set()
        self._ended, self._awaited = 0, ""

    def __call__(self, outcome: api.Outcome) -> None:
        from tqdm import tqdm

        name = outcome.case.name
        self._names.add(name)
        if outcome.state == "waiting" and outcome.cause not in ("", self._awaited):
            self._awaited = outcome.cause
            tqdm.write(f"waiting: {outcome.cause}", sys.stderr)
        if outcome.state in ("waiting", "running"):
            return
        self._ended += 1
        how = "earlier" if outcome.reused else f"in {outcome.seconds:.1f} s"
        ending = f"done {how}" if outcome.state == "done" else "failed"
        tqdm.write(f"[{self._ended}/{len(self._names)}] {name}: {ending}")
        sys.stdout.flush()
        for message in outcome.warnings:
            tqdm.write(f"{rank_of(message)}: {name}: {message}", sys.stderr)
        if outcome.cause:
            tqdm.write(f"error: {name}: {outcome.cause}", sys.stderr)


def _run(options: argparse.Namespace, working: Callable[[], AbstractContextManager[None]]) -> int:
    for role, times in Counter(role for role, _ in options.file).items():
        if times > 1:
            raise InputError(f"--file gives {role} {times} times. Give each role once.")
    filters: dict[str, list[str]] = {}
    for entity, labels in options.only:
        filters.setdefault(entity, []).extend(labels.split(","))
    with working():
        outcomes = api.run_batch(
            options.recipe,
            options.inputs,
            options.out,
            1 if options.jobs is None else options.jobs,
            options.scheduler,
            files=dict(options.file),
            decisions=options.decisions,
            filters=filters,
            on_update=_Lines(),
        )
    failed = sum(outcome.state == "failed" for outcome in outcomes)
    print(f"{len(outcomes) - failed} done, {failed} failed. See {options.out / 'summary.html'}")
    return 2 if failed else 0
