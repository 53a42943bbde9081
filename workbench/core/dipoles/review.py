"""What people decide about dipoles, and the criteria that help them."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from workbench.core.data import DipoleModel, Dipoles, Findings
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
_SAME_PLACE, _SAME_SOURCE, _SAME_FOCUS = 0.001, 0.01, 0.02
_SAME_MOMENT = 0.05
_ANY_RUN = 1e6  # No run lasts so many seconds.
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
        name = reviews[row].name or f"at {dipoles.time[row] * 1e3:z.0f} ms"
        warn(f"Dipole {row + 1} has moved since it was accepted ({name}). Review it again.")
    return replace(dipoles, reviews=tuple(reviews))


def _successors(old: Dipoles, new: Dipoles, by_time: bool) -> dict[int, int]:
    """The new row of each old dipole that is still there: by its time, or else by its place."""
    if len(old) == len(new) == 1:
        return {0: 0}
    if by_time:
        before, after = (e.time + (0 if e.run is None else e.run * _ANY_RUN) for e in (old, new))
        spacings = np.r_[np.diff(np.unique(before)), np.diff(np.unique(after))]
        apart, limit = np.abs(before[:, None] - after), (spacings / 2).min(initial=_SAME_MOMENT)
    else:
        apart, limit = np.linalg.norm(old.position[:, None] - new.position, axis=2), _SAME_FOCUS
    costs = np.where(apart < limit, apart, 1.0)
    pairs = zip(
        *(each.tolist() for each in scipy.optimize.linear_sum_assignment(costs)), strict=True
    )
    found = {row: later for row, later in pairs if apart[row, later] < limit}
    if len(old) == len(new) and not by_time:  # One that has moved far keeps its row and its name.
        found |= {
            row: row for row in range(len(old)) if row not in found and row not in found.values()
        }
    return found


def carried(edits: Sequence[str], old: Dipoles, new: Dipoles, by_time: bool) -> list[str]:
    """Return the `edits` that gave `old` its reviews, rewritten for the recomputed dipoles `new`.

    Each follows its dipole to its new row, or goes with it. A dipole that is new gets none. A plain
    acceptance of one that has moved by over 10 mm is tied to the old place, and so lapses.
    """
    rows = _successors(old, new, by_time)
    far = {
        r
        for r, to in rows.items()
        if np.linalg.norm(old.position[r] - new.position[to]) > _SAME_SOURCE
    }
    if len(old) == len(new) and rows == {row: row for row in range(len(old))} and not far:
        return list(edits)
    for row in sorted(set(range(len(old))) - rows.keys()):
        if old.review(row).verdict == "accepted":
            name = old.review(row).name or f"at {old.time[row] * 1e3:z.0f} ms"
            warn(f"An accepted dipole ({name}) is not among the recomputed ones.")
    rewritten = []
    for found in filter(None, (_EDIT.fullmatch(each.lstrip()) for each in edits)):
        for row in range(len(old)) if found[2] == "all" else [int(found[2]) - 1]:
            text = found[3] or ""
            if found[1] == "accept" and row in far and not text.strip():
                text = acceptance(old, row).split(maxsplit=2)[2]
            if row in rows:
                rewritten.append(f"{found[1]} {rows[row] + 1}" + f" {text}" * bool(text))
    return rewritten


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


def dipoles_of(result: Dipoles | DipoleModel | Findings) -> Dipoles:
    """Return the dipoles of a fit, a model or findings."""
    return result if isinstance(result, Dipoles) else result.dipoles
