"""Frozen dataclasses that a study can store."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar, dataclass_transform

from numpy.typing import NDArray

from workbench.core.showing import html_repr, short_repr

Array = NDArray[Any]
T = TypeVar("T")

RECORD_TYPES: dict[str, type] = {}
RECORD_TAGS: dict[type, str] = {}


@dataclass_transform(frozen_default=True, eq_default=False)
def record(tag: str) -> Callable[[type[T]], type[T]]:
    """Make a class a frozen dataclass, stored in studies under `tag`.

    The tag and the field names are part of the study format: a new field needs a default.
    Fields hold arrays, numbers, text, paths, tuples, dicts with text keys and other records.
    The class gets a short `repr`, and a summary for notebooks.
    """

    def declare(cls: type[T]) -> type[T]:
        if RECORD_TYPES.get(tag, cls).__module__ != cls.__module__:
            raise TypeError(f"There is a result type with the tag {tag!r} already.")
        frozen = dataclass(frozen=True, eq=False, repr=False)(cls)
        for name, showing in (("__repr__", short_repr), ("_repr_html_", html_repr)):
            if name not in vars(cls):
                setattr(frozen, name, showing)
        RECORD_TYPES[tag], RECORD_TAGS[frozen] = frozen, tag
        return frozen

    return declare


def type_name(kind: type) -> str:
    """Return a type's name for a message: "Evoked" for a record, "mne.Evoked" for a library's."""
    package = kind.__module__.partition(".")[0]
    is_known = kind in RECORD_TAGS or package in ("builtins", "workbench")
    name = "None" if kind is type(None) else kind.__name__
    return name if is_known else f"{package}.{name}"


def in_words(*kinds: type) -> str:
    """Return types for those who see no Python, as in "source estimate or source map"."""
    names = (re.sub("(?<=[a-z])(?=[A-Z])", " ", kind.__name__) for kind in kinds)
    return " or ".join(names).lower()


def parts_of(value: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """Yield the paths within `value`, and each of its records once."""
    seen = set() if seen is None else seen
    if isinstance(value, Path):
        yield value
    elif isinstance(value, tuple | list | dict):
        for member in value.values() if isinstance(value, dict) else value:
            yield from parts_of(member, seen)
    elif type(value) in RECORD_TAGS and id(value) not in seen:
        seen.add(id(value))
        yield value
        for each in fields(value):
            yield from parts_of(getattr(value, each.name), seen)
