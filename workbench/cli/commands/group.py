"""The command that makes a batch's group results."""

import argparse
from pathlib import Path
from typing import Any

from workbench import api
from workbench.batch.group.between import SEPARATELY
from workbench.report.facts.groups import findings_of

_TEST_OPTIONS = {
    "permutations": int,
    "alpha": float,
    "forming_p": float,
    "spacing": float,
    "random_seed": int,
}
_BETWEEN_OPTIONS: dict[str, dict[str, Any]] = {
    "column": {"metavar": "NAME"},
    "groups": {"nargs": 2, "metavar": ("A", "B")},
    "covariates": {"nargs": "+", "metavar": "NAME"},
    "regress": {"action": "store_true"},
    "networks": {"action": "store_true"},
    "band": {"nargs": 2, "type": float, "metavar": ("FROM", "TO")},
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
        help="Studies, subjects, or parts of names such as task-rest, to leave out.",
    )
    add(
        "--participants",
        type=Path,
        metavar="FILE",
        help="The table of people. By default the participants.tsv in DIR or above the recordings.",
    )
    for name, how in _BETWEEN_OPTIONS.items():
        parameter = api.group_test.parameters[name]
        add(parameter.flag, default=parameter.default, help=parameter.spec.help, **how)
    add("--separately", action="store_true", help=SEPARATELY.help)
    add("--span", nargs=2, type=float, metavar=("FROM", "TO"), help="The times to test, in ms.")
    for name, kind in _TEST_OPTIONS.items():
        parameter = api.source_cluster_test.parameters[name]
        default = f"Default: {parameter.default} {parameter.spec.unit}".strip()
        text = f"{parameter.spec.help} {default}."
        add(f"--{name.replace('_', '-')}", type=kind, default=parameter.default, help=text)


def run(options: argparse.Namespace) -> str:
    """Return what to print."""
    names = (
        "compare",
        "leave_out",
        "span",
        "participants",
        "separately",
        *_BETWEEN_OPTIONS,
        *_TEST_OPTIONS,
    )
    folder = api.group_study(
        options.folder, options.out, **{name: getattr(options, name) for name in names}
    )
    lines, levels = [], []
    with api.Study.open(folder, read_only=True) as study:
        for item in study.graph:
            if not item.named:
                lines.append(item.label)
            if item.step in (api.source_cluster_test.name, api.group_test.name):
                test = study.result(item)
                levels += [item.parameters["alpha"]] * (item.step == api.group_test.name)
                found = (
                    [test.verdict, *findings_of(test)] if isinstance(test, api.GroupTest) else []
                )
                lines += [f"  {line}" for line in (*test.notes, *found)]
    if levels and levels[0] < options.alpha:
        lines.append(
            f"The tests between people share an alpha of {options.alpha:g}, so each needs "
            f"p ≤ {levels[0]:.3g}."
        )
    return "\n".join([*lines, f"Wrote {folder}, with these results as files beside it."])
