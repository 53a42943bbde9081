"""What people decide about dipoles, and the criteria that help them."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import Dipoles
from workbench.core.data.dipoles import Review
from workbench.core.errors import InputError
from workbench.core.feedback import warn

SYNTAX = "accept N, reject N, undecide N, or name, colour, group or note N TEXT"
_VERDICTS = {"accept": "accepted", "reject": "rejected", "undecide": ""}
_EDIT = re.compile(
    r"(accept|reject|undecide|name|colour|group|note)\s+(\d{1,9}|all)(?: (.*))?",
    re.DOTALL | re.ASCII,
)
_NUMBER = r"(-?\d{1,9}(?:\.\d*)?)"
_SAME_PLACE = 0.001
# Each quantity's `Dipoles` values in its unit.
_QUANTITIES = {
    "g": ("%", lambda dipoles: dipoles.g * 1e2),
    "region": ("mm", lambda dipoles: dipoles.reach * 1e3),
    "Q": ("nAm", lambda dipoles: dipoles.amplitude * 1e9),
    "volume": ("mm³", lambda dipoles: dipoles.volume * 1e9),
    "prob": ("", lambda dipoles: dipoles.probability),
    "total-noise": ("", lambda dipoles: dipoles.total_noise),
    "channels": ("", lambda dipoles: np.full(len(dipoles), len(dipoles.channels) or np.nan)),
}
# Each relation's test, and the sign that holds where the test fails.
_RELATIONS = {
    ">=": (operator.ge, "<"),
    ">": (operator.gt, "<="),
    "<=": (operator.le, ">"),
    "<": (operator.lt, ">="),
}


@dataclass(frozen=True)
class Criterion:
    """Written like `g >= 80`."""

    quantity: str
    relation: str
    limit: float

    @classmethod
    def parse(cls, text: str) -> "Criterion":
        found = re.fullmatch(rf"\s*([\w-]+?)\s*([<>]=?)\s*{_NUMBER}\s*", text)
        if not found or found[1] not in _QUANTITIES:
            raise InputError(
                f"The criterion {text!r} is not understood. Write it like 'g >= 80', with one of "
                f"{', '.join(_QUANTITIES)}."
            )
        return cls(found[1], found[2], float(found[3]))


def failures(dipoles: Dipoles, criteria: Sequence[Criterion]) -> list[list[str]]:
    """For each dipole, the criteria that it does not meet. An unknown value meets none."""
    found: list[list[str]] = [[] for _ in range(len(dipoles))]
    for each in criteria:
        unit, values_of = _QUANTITIES[each.quantity]
        values = values_of(dipoles)
        meets, opposite = _RELATIONS[each.relation]
        for row in np.flatnonzero(~meets(values, each.limit)):
            side = f"{values[row]:.4g} {opposite} {each.limit:g} {unit}"
            found[row].append(
                f"{each.quantity} {side if np.isfinite(values[row]) else 'unknown'}".strip()
            )
    return found


def acceptance(dipoles: Dipoles, row: int) -> str:
    """The edit that accepts a dipole for as long as it stays where it is."""
    return "accept {} at {:.1f} {:.1f} {:.1f}".format(row + 1, *dipoles.position[row] * 1e3)


def reviewed(dipoles: Dipoles, edits: Sequence[str], criteria: Sequence[Criterion] = ()) -> Dipoles:
    """Judge each dipole by the `criteria`, if there are any; then make the `edits` in order."""
    reviews = [dipoles.review(row) for row in range(len(dipoles))]
    for row, unmet in enumerate(failures(dipoles, criteria) if criteria else ()):
        reviews[row] = replace(reviews[row], verdict="rejected" if unmet else "accepted")
    lapsed: set[int] = set()
    for edit in edits:
        if not (found := _EDIT.fullmatch(edit.lstrip())):
            raise InputError(f"The edit {edit!r} is not understood. Write {SYNTAX}.")
        verb, which, text = found[1], found[2], found[3] or ""
        if which != "all" and not 1 <= int(which) <= len(dipoles):
            raise InputError(f"There is no dipole {which}: they are numbered 1 to {len(dipoles)}.")
        for row in range(len(dipoles)) if which == "all" else [int(which) - 1]:
            if verb not in _VERDICTS:
                reviews[row] = _labelled(reviews[row], verb, text)
                continue
            moved = _has_moved(dipoles, row, text)
            lapsed = lapsed | {row} if moved else lapsed - {row}
            reviews[row] = replace(reviews[row], verdict="" if moved else _VERDICTS[verb])
    for row in sorted(lapsed):
        warn(f"Dipole {row + 1} has moved since it was accepted. Review it again.")
    return replace(dipoles, reviews=tuple(reviews))


def _labelled(review: Review, what: str, text: str) -> Review:
    if what == "colour" and not re.fullmatch(r"(#[0-9a-fA-F]{6})?", text):
        raise InputError(f"The colour {text!r} is not like #00a040.")
    return replace(review, **{what: text})


def _has_moved(dipoles: Dipoles, row: int, text: str) -> bool:
    if not text.strip():
        return False
    if not (place := re.fullmatch(rf"at\s+{_NUMBER}\s+{_NUMBER}\s+{_NUMBER}", text.strip())):
        raise InputError(f"After a verdict comes nothing, or 'at X Y Z' in mm, not {text!r}.")
    return bool(
        np.linalg.norm(np.array(place.groups(), float) / 1e3 - dipoles.position[row]) > _SAME_PLACE
    )
