"""Conditions by the metadata of stored trials: `[NAME=]COLUMN OPERATOR VALUE [and ...]`.

The text is matched against the columns' titles, and is never run.
"""

import math
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.core.data import Array, Table
from workbench.core.errors import InputError, listing, unknown

_OPERATORS: dict[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
COMPARISON = re.compile("|".join(_OPERATORS))
_NAMED = re.compile(r"([^=!<>]*)=(?!=)(.*)", re.DOTALL)
_QUOTED = r"""("[^"]*"|'[^']*')"""
_TRUTHS = {"true": 1.0, "false": 0.0}
_MOST_VALUES = 32


def compared(text: str, metadata: Table | None) -> tuple[str, Array]:
    """Return the name of a condition such as `Fast=rt < 0.4`, and whether each trial fits it.

    A trial whose cell is empty fits no comparison.
    """
    if metadata is None:
        raise InputError(
            f"The condition {text!r} compares a column, but these data have no metadata. Cut "
            "trials with a table of them, or choose events by their codes."
        )
    named = _NAMED.fullmatch(text)
    name, rule = (named[1].strip(), named[2].strip()) if named else ("", text.strip())
    fits = [
        np.logical_and.reduce([_fits(term, metadata) for term in _parted(terms, " and ")])
        for terms in _parted(rule, " or ")
    ]
    if not (found := np.logical_or.reduce(fits)).any():
        raise InputError(f"No trial fits {rule!r}. The step trial-table lists their metadata.")
    return name or rule, found


def _parted(text: str, word: str) -> list[str]:
    """Split at `word`, but not within quotes."""
    parts = [""]
    for number, piece in enumerate(re.split(_QUOTED, text)):
        first, *others = [piece] if number % 2 else piece.split(word)
        parts[-1:] = [parts[-1] + first, *others]
    return parts


def _unquoted(text: str) -> str:
    return text.strip()[1:-1] if re.fullmatch(_QUOTED, text.strip()) else text.strip()


def _fits(term: str, metadata: Table) -> Array:
    if not (sign := COMPARISON.search(term)):
        raise InputError(
            f"{term.strip()!r} is no comparison. Write it like 'side == left and rt < 0.4', with "
            "quotes around a value that holds 'and' or 'or'."
        )
    title, value = _unquoted(term[: sign.start()]), _unquoted(term[sign.end() :])
    cells, compare = metadata[title], _OPERATORS[sign[0]]
    if any(isinstance(cell, str) for cell in cells):
        texts = [None if cell is None else spelt(cell) for cell in cells]
        if sign[0] not in ("==", "!="):
            raise InputError(f"The column {title!r} holds text. Compare it by == or !=.")
        if value not in texts:
            raise unknown(f"value of {title}", value, sorted(set(filter(None, texts))))
        return np.array([text is not None and compare(text, value) for text in texts])
    try:
        number = _TRUTHS[value.lower()] if value.lower() in _TRUTHS else float(value)
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise InputError(f"The column {title!r} holds numbers, and {value!r} is none.")
    return np.array([cell is not None and compare(cell, number) for cell in cells])


def spelt(cell: object) -> str:
    """Return a cell as text. A whole number has no point."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def by_value(metadata: Table | None, title: str) -> dict[str, Array]:
    """Return, for a name of each value in a column, whether each trial has it."""
    if metadata is None:
        raise InputError("These data have no metadata. Cut trials with a table of them.")
    cells = metadata[title]
    values = {cell for cell in cells if cell is not None}
    if not 0 < len(values) <= _MOST_VALUES:
        raise InputError(
            f"The column {title!r} has {len(values)} different values. Give conditions instead, as "
            f"in 'Low={title} < 5'. The columns are {listing(metadata.titles)}."
        )
    return {
        value if isinstance(value, str) else f"{title} {spelt(value)}": np.array(
            [cell == value for cell in cells]
        )
        for value in sorted(values, key=lambda each: (isinstance(each, str), each))
    }
