"""The `doctor` command."""

import argparse
import json

from workbench import api


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print JSON.")
    parser.set_defaults(_run=_run)


def _run(options: argparse.Namespace) -> int:
    found = api.doctor()
    print(json.dumps(found.as_dict(), indent=2) if options.json else found)
    return 0 if found.passed else 1
