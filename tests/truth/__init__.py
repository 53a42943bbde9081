"""Each step that locates, lateralises or measures, run with no option on simulations by mne.

A subject is a module with `figures(data, quick)`, which yields `Figure`s. `test_truth.py` runs
the quick ones, and `python -m tests.truth [SUBJECT ...]` prints the whole table.
"""

import pkgutil
from importlib import import_module
from typing import NamedTuple


class Figure(NamedTuple):
    """A row of the table: what was `measured` in a `check`, and whether that `met` the `target`."""

    check: str
    measured: str
    target: str
    met: bool


def subjects():
    names = [each.name for each in pkgutil.iter_modules(__path__)]
    modules = [import_module(f"{__name__}.{n}") for n in names if not n.startswith(("_", "test_"))]
    return {each.__name__.split(".")[-1]: each for each in modules if hasattr(each, "figures")}
