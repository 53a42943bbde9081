"""Tests between people: their clusters as a table, and all their numbers as arrays."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data.group_tests import GroupTest
from workbench.io.tables.writing import write_table


def _write_arrays(test: GroupTest, path: Path) -> None:
    """The column's numbers are left out, since an age may tell who somebody is."""
    planes = {
        name: getattr(test, name) for name in ("t", "effect", "mean", "labels", "significant")
    }
    if test.pairs is not None:
        planes = {name: test.matrix(each) for name, each in planes.items()}
    else:
        absent = [k for k, axis in ((1, test.frequencies), (2, test.times)) if axis is None]
        planes = {name: each.squeeze(tuple(absent)) for name, each in planes.items()}
    kept = ("names", "times", "frequencies", "masses", "p_values", "scores", "unit", "notes")
    arrays = planes | {name: getattr(test, name) for name in kept}
    arrays |= {"people": test.design.people, "contrast": test.design.title}
    with path.open("wb") as file:
        np.savez(file, **{name: each for name, each in arrays.items() if each is not None})


def _write_clusters(test: GroupTest, path: Path) -> None:
    table = test.table()
    write_table(path, table.titles, table.rows)


WRITERS: dict[type, dict[str, Callable[[Any, Path], None]]] = {
    GroupTest: {".csv": _write_clusters, ".tsv": _write_clusters, ".npz": _write_arrays}
}
