"""The command that makes a batch's group results."""

import argparse
from pathlib import Path

from workbench import api

_TEST_OPTIONS = {
    "permutations": int,
    "alpha": float,
    "forming_p": float,
    "spacing": float,
    "random_seed": int,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="The folder that run wrote.")
    add("--out", type=Path, metavar="DIR", help="A new folder. By default group, in the batch's.")
    add(
        "--compare",
        nargs=2,
        default=(),
        metavar=("A", "B"),
        help="The conditions whose source estimates to test, if there are more than two.",
    )
    add(
        "--leave-out",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="Studies or subjects to leave out.",
    )
    add("--span", nargs=2, type=float, metavar=("FROM", "TO"), help="The times to test, in ms.")
    for name, kind in _TEST_OPTIONS.items():
        parameter = api.source_cluster_test.parameters[name]
        default = f"Default: {parameter.default} {parameter.spec.unit}".strip()
        text = f"{parameter.spec.help} {default}."
        add(f"--{name.replace('_', '-')}", type=kind, default=parameter.default, help=text)


def run(options: argparse.Namespace) -> str:
    """Return what to print."""
    names = ("compare", "leave_out", "span", *_TEST_OPTIONS)
    folder = api.group_study(
        options.folder, options.out, **{name: getattr(options, name) for name in names}
    )
    lines = []
    with api.Study.open(folder, read_only=True) as study:
        for item in study.graph:
            if not item.named:
                lines.append(item.label)
            if item.step == api.source_cluster_test.name:
                lines += [f"  {note}" for note in study.result(item).notes]
    return "\n".join([*lines, f"Wrote {folder}, with these results as files beside it."])
