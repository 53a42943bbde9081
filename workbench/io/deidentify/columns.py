"""Numbers in a table that stand for a person or a day, as behaviour files have them."""

import math
import re
from collections.abc import Sequence
from numbers import Real

from workbench.io.deidentify.gate import Gate

_MEASURE = re.compile(
    r"(.*_)?(samples?|vertex|vertices|rows?|sources?|codes?|trials?|voxels|of|rejected|chi2|power"
    r"|amplitude|mass)|.*_(m?s|mm\d?|hz|percent|deg|nam|ft.*|[uµ]v)",
    re.IGNORECASE,
)
_PERSONAL = re.compile(
    r"(?<![a-z])(participant|subj(ect)?|patient|person|operator|experimenter|initials|mrn|dob|born"
    r"|birth[a-z]*|age|date[a-z]*|year|month|day)(id|n[or]|num(ber)?|code|name)?(?![a-z])|^id$",
    re.IGNORECASE,
)
_LEAST_IDENTIFIER = 10_000
"""A spreadsheet's dates begin about here too."""
_LEAST_LONG_CODE, _LEAST_LONG_COUNT = 1e5, 1e6
_CLOCKS = ((1e9, 2.2e9), (1e12, 2.2e12))
"""The years 2001 to 2039 in seconds and in milliseconds since 1970."""


def is_personal(title: str, gate: Gate) -> bool:
    """Return whether a column's title, unless it is kept, says that it holds people or days."""
    return title not in gate.keep and bool(_PERSONAL.search(title))


def may_identify(title: str, cells: Sequence[object], gate: Gate) -> bool:
    """Return whether a column's numbers must be left out, unless its title is kept.

    What is the same in every row is true of the person or the session, as an age is.
    """
    numbers = {abs(float(c)) for c in cells if isinstance(c, Real) and math.isfinite(c)}
    if not numbers or is_personal(title, gate):
        return bool(numbers)
    is_free, is_kept, most = gate.is_free(title), title in gate.keep, max(numbers)
    is_constant = len(numbers) == 1 < len(cells)
    wholes = [each for each in numbers if each.is_integer()]
    is_known = any(gate.knows(f"{each:.0f}") for each in wholes if each >= 1000)
    if not is_free and _MEASURE.fullmatch(title):
        least = _LEAST_LONG_CODE if title.lower().endswith("code") else _LEAST_LONG_COUNT
        is_long = bool(wholes) and most >= least and not is_kept
        return all(map(_is_a_moment, numbers)) or (is_constant and (is_known or is_long))
    is_long = any(each >= _LEAST_IDENTIFIER for each in wholes) or any(map(_is_a_moment, numbers))
    # Spreadsheets and MATLAB count in days, with the hour as a fraction.
    is_one_day = (is_free or len(cells) > 1) and _LEAST_IDENTIFIER <= most < min(numbers) + 1
    is_theirs = is_free and is_constant and most > 1
    return is_known or ((is_long or is_one_day or is_theirs) and not is_kept)


def _is_a_moment(number: float) -> bool:
    return any(first <= number < last for first, last in _CLOCKS)
