"""Numbers in a table that stand for a person or a day, as behaviour files have them."""

import re
from collections.abc import Sequence
from numbers import Real

from workbench.io.deidentify.gate import Gate

_MEASURE = re.compile(
    r"(.*_)?(samples?|vertex|vertices|rows?|sources?|codes?|trials?|voxels|of|rejected|chi2|power"
    r"|amplitude|mass)|.*_(m?s|mm\d?|hz|percent|deg|nam|ft.*|[uµ]v)",
    re.IGNORECASE,
)
_LEAST_IDENTIFIER = 10_000
"""A spreadsheet's dates begin about here too."""
_CLOCKS = ((1e9, 2.2e9), (1e12, 2.2e12))
"""The years 2001 to 2039 in seconds and in milliseconds since 1970."""


def may_identify(title: str, cells: Sequence[object], gate: Gate) -> bool:
    """Return whether a column's numbers must be left out, unless its title is kept."""
    numbers = {float(cell) for cell in cells if isinstance(cell, Real)}
    if not gate.is_free(title) and _MEASURE.fullmatch(title):
        return bool(numbers) and all(_is_a_moment(each) for each in numbers)
    wholes = [each for each in numbers if each.is_integer()]
    if any(gate.knows(f"{each:.0f}") for each in wholes if each >= 1000):
        return True
    is_long = any(each >= _LEAST_IDENTIFIER for each in wholes) or any(map(_is_a_moment, numbers))
    return is_long and title not in gate.keep


def _is_a_moment(number: float) -> bool:
    return any(first <= number < last for first, last in _CLOCKS)
