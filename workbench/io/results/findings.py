"""Findings as dipole files, as their averages, and as a table with their details."""

from collections.abc import Callable
from dataclasses import astuple, fields
from functools import partial
from pathlib import Path

from workbench.core.data import Dipoles, Findings
from workbench.core.data.dipoles import Review
from workbench.core.errors import InputError
from workbench.io.fif.results import write_averages
from workbench.io.results import dipoles
from workbench.io.tables.writing import write_table


def _write_dipoles(write: Callable[[Dipoles, Path], None], found: Findings, path: Path) -> None:
    """The formats hold no verdict, so rejected dipoles are left out."""
    rows = [row for row in range(len(found)) if found.dipoles.review(row).verdict != "rejected"]
    if not rows:
        cause = "Every finding is rejected" if len(found) else "Nothing was found"
        raise InputError(f"{cause}, so there is no dipole to write. Write a .csv file instead.")
    write(found.dipoles.pick(rows), path)


def write_csv(found: Findings, path: Path) -> None:
    """Write a dipole table, which reads back as one, followed by the details and the summary."""
    titles = [*(each.csv for each in dipoles.COLUMNS), "condition"]
    titles += [each.name for each in fields(Review)]
    known = dict.fromkeys(title for each in found.details for title in each)
    extra = [f"finding: {title}" for title in known] + [f"all: {title}" for title in found.summary]
    columns = [each.values(found.dipoles).tolist() for each in dipoles.COLUMNS]
    rows = [
        [
            *(column[row] for column in columns),
            found.evokeds[row].name,
            *astuple(found.dipoles.review(row)),
            *(_cell(details.get(title, "")) for title in known),
            *map(_cell, found.summary.values()),
        ]
        for row, details in enumerate(found.details)
    ]
    write_table(path, [*titles, *extra], rows)


def _write_averages(found: Findings, path: Path) -> None:
    write_averages(found.averages(), path)


def _cell(value: object) -> object:
    if isinstance(value, list | tuple):
        return "; ".join(map(str, value))
    return "" if value is None else value


WRITERS: dict[str, Callable[[Findings, Path], None]] = {
    ".csv": write_csv,
    ".dip": partial(_write_dipoles, dipoles.write_dip),
    ".bdip": partial(_write_dipoles, dipoles.write_bdip),
    "-ave.fif": _write_averages,
}
