"""The command that prepares a visit's runs for the review of spikes."""

import argparse
import shlex
from pathlib import Path

from workbench import api
from workbench.cli.help import PROGRAM


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", type=Path, nargs="+", metavar="RUN", help="The recordings of one visit, in order.")
    add(
        "--out",
        type=Path,
        required=True,
        metavar="STUDY",
        help="The study's folder. A second work-up there resumes, or adds runs.",
    )
    add(
        "--mri",
        type=Path,
        metavar="T1",
        help="The patient's T1, or a FreeSurfer subject (default: the template head).",
    )
    add(
        "--cortex",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="Last of all, make the T1's cortex, which takes minutes (default: on).",
    )
    add("--calibration", type=Path, metavar="FILE", help="For SSS: the device's sss_cal.dat.")
    add("--cross-talk", type=Path, metavar="FILE", help="For SSS: the device's ct_sparse.fif.")


def run(options: argparse.Namespace) -> str:
    """Return what to print."""
    done = api.work_up(
        options.runs,
        options.out,
        options.mri,
        cortex=options.cortex,
        calibration=options.calibration,
        cross_talk=options.cross_talk,
    )
    return f"{done.summary}\n\nTo review: {shlex.join([PROGRAM, str(options.out)])}"
