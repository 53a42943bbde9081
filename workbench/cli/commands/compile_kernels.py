"""The `compile-kernels` command."""

import argparse

from workbench import api


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "Keep them in the installation's folder, for all its users. Its owner can do this."
    parser.add_argument("--shared", action="store_true", help=text)


def run(options: argparse.Namespace) -> str:
    return str(api.compile_kernels(options.shared))
