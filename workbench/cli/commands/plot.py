"""The command that draws what a file holds."""

import argparse
from pathlib import Path

from workbench import api
from workbench.cli.commands.steps import add_deidentify, add_parameter, is_deidentified
from workbench.core.errors import InputError
from workbench.io.deidentify.gate import Gate
from workbench.io.files.access import check_writable
from workbench.report.plots.options import options_from, plot_parameters
from workbench.report.plots.writing import FIGURE_ENDINGS, write_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="Any file that read opens.")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="A .png, .svg or .pdf.")
    add("--overwrite", action="store_true", help="Replace an existing output.")
    for parameter in plot_parameters().values():
        add_parameter(parser, parameter)
    add_deidentify(parser)


def run(options: argparse.Namespace) -> str:
    output, deidentify = options.output, is_deidentified(options)
    if output.suffix.lower() not in FIGURE_ENDINGS:
        endings = ", ".join(FIGURE_ENDINGS)
        raise InputError(f"The name {output.name!r} must end in one of: {endings}.")
    check_writable(output, options.overwrite)
    given = {name: value for name, value in vars(options).items() if name in plot_parameters()}
    chosen, result = options_from(given), api.read(options.file)
    files = [options.file, *(Path(given[name]) for name in ("subject", "trans") if name in given)]
    gate = Gate([result, files], options.keep_text) if deidentify else None
    write_result(result, output, options.overwrite, files, gate, chosen)
    return f"Wrote {output}"
