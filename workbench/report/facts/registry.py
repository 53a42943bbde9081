"""A result as a few plain values. Each type registers its own."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Facts = dict[str, Any]


@singledispatch
def facts(result: object) -> Facts:
    """Return the facts about a result as plain values, fit for JSON.

    A key ends in its unit, unless that is Hz or there is none.
    """
    return {"kind": type(result).__name__.lower()}


def declare_facts(kind: type[T]) -> Callable[[Callable[[T], Facts]], Callable[[T], Facts]]:
    """Return a decorator for a function that sums up a result of your own type `kind` in a dict.

    Its values are plain, fit for JSON, and a key ends in its unit, as in `latency_ms`.
    """

    def declare(function: Callable[[T], Facts]) -> Callable[[T], Facts]:
        check_own(kind, function)
        facts.register(kind, lambda result: _plain(function(result)))
        return function

    return declare


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays become Python's."""
    if isinstance(value, dict):
        return {_plain(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        members = [_plain(each) for each in value]
        return members if isinstance(value, list) else tuple(members)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def check_own(kind: type, function: object) -> None:
    """Refuse a plugin's function for a built-in type.

    What is said of a built-in result must not depend on which plugins happen to be loaded.
    """
    if kind.__module__.startswith("workbench.") and not function.__module__.startswith(
        "workbench."
    ):
        raise TypeError(f"{kind.__name__} is a built-in type. A plugin describes its own types.")
