"""How a record shows itself at a prompt and in a notebook: briefly, however large it is."""

from collections.abc import Callable
from dataclasses import MISSING, fields, is_dataclass
from functools import singledispatch
from textwrap import shorten
from typing import Any

import numpy as np

_LONGEST_LINE, _LONGEST_VALUE, _MOST_MEMBERS = 300, 60, 3

html_makers: list[Callable[[Any], str]] = []
"""The layer that knows a result's facts puts its HTML summary here."""


@singledispatch
def brief(result: Any) -> str:
    """Return what a record holds, in a few words. Types may register their own."""
    given = (
        f"{each.name}={brief_value(value)}"
        for each in fields(result)
        if not _is_default(value := getattr(result, each.name), each.default)
    )
    return ", ".join(given)


def _is_default(value: Any, default: Any) -> bool:
    is_plain = value is None or isinstance(value, bool | int | float | str)
    is_empty = isinstance(value, tuple | dict) and not value
    return is_empty or (is_plain and default is not MISSING and value == default)


def brief_value(value: Any) -> str:
    """Return one field's value in a few characters: an array by its shape, a record by its type."""
    if isinstance(value, np.ndarray) and value.ndim:
        return f"array({' × '.join(map(str, value.shape))})"
    if is_dataclass(value):
        return f"<{type(value).__name__}>"
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    if isinstance(value, dict):
        return f"{{{_first(list(map(repr, value)), len(value))}}}"
    if isinstance(value, tuple | list):
        return f"({_first([brief_value(each) for each in value[:_MOST_MEMBERS]], len(value))})"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _first(texts: list[str], count: int) -> str:
    more = [f"… {count} in all"] if count > _MOST_MEMBERS else []
    return ", ".join([*texts[:_MOST_MEMBERS], *more])


def short_repr(result: Any) -> str:
    """Return one line with the record's type and its `brief`."""
    return f"<{type(result).__name__}: {shorten(brief(result), _LONGEST_LINE, placeholder=' …')}>"


def html_repr(result: Any) -> str | None:
    """Return the summary that a notebook shows."""
    return html_makers[-1](result) if html_makers else None
