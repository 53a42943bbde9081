"""Which of a step's parameters have no effect, given the others."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

Wanted = bool | str | type | tuple[str | type, ...]


@dataclass(frozen=True)
class Ignored:
    """Stands after a `Param` in `Annotated`: the step ignores the parameter `when` this is true.

    `when` gets the arguments that are known so far, by name. A form then disables the field, says
    `why` in its tooltip, and gives the step the default.
    """

    why: str
    when: Callable[[Mapping[str, Any]], bool]
    members: tuple[str, ...] = ()

    def of(self, *members: str) -> "Ignored":
        """Return the mark for these fields of a parameter group. Otherwise it is for them all."""
        return replace(self, members=members)

    def __repr__(self) -> str:
        return f"Ignored({self.why!r})"


def only_with(why: str, /, **wanted: Wanted) -> Ignored:
    """Return the mark of a parameter that counts only if one of the named others is as `wanted`.

    That is a choice or a result type, a tuple of them, True for on or given, or False for neither.
    """
    return Ignored(why, lambda given: all(_is(given, *each) is False for each in wanted.items()))


def not_with(why: str, /, **wanted: Wanted) -> Ignored:
    """Return the mark of a parameter that is ignored if all the named others are as `wanted`.

    They are written as for `only_with`.
    """
    return Ignored(why, lambda given: all(_is(given, *each) for each in wanted.items()))


def _is(given: Mapping[str, Any], name: str, wanted: Wanted) -> bool | None:
    """None if there is no telling: the value is half typed, or a file that has not been read."""
    if name not in given:
        return None
    value = given[name]
    members = list(value) if isinstance(value, list | tuple) else [value]
    members = [each for each in members if not (each is None or each is False or each == "")]
    if isinstance(wanted, bool):
        return bool(members) == wanted
    options = wanted if isinstance(wanted, tuple) else (wanted,)
    if not (kinds := tuple(each for each in options if isinstance(each, type))):
        return isinstance(value, str) and value in options
    if not members or any(isinstance(each, os.PathLike) for each in members):
        return None
    return any(e.holds(*kinds) if hasattr(e, "holds") else isinstance(e, kinds) for e in members)
