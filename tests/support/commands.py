"""The command line, run in this process."""

import csv
import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from workbench.cli import main


def _words(line):
    """Text is split at spaces; paths, and whatever stands in a list, are not."""
    for part in line:
        yield from part.split() if isinstance(part, str) else map(str, np.ravel(part))


def run(*line, code=0):
    """What was printed, and the warnings or the error."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        assert main(list(_words(line))) == code, err.getvalue()
    return out.getvalue(), err.getvalue()


def refusal(*line):
    return run(*line, code=2)[1].splitlines()[-1]


def info(path):
    return json.loads(run("info", path, "--json")[0])


def table(*line):
    """The rows that the command writes as CSV into the current folder, and its warnings."""
    warnings = run(*line, "-o table.csv --overwrite")[1]
    with Path("table.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file)), warnings


def events(*line):
    rows, warnings = table(*line)
    return [(int(row["sample"]), int(row["value"])) for row in rows], warnings


def dipole(*line):
    """The position (mm) that `fit-dipole` finds, and its warnings."""
    [row], warnings = table("fit-dipole", *line)
    return np.array([float(row[f"{axis}_mm"]) for axis in "xyz"]), warnings
