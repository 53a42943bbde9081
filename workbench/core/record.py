"""Frozen dataclasses that a study can store."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

from numpy.typing import NDArray

Array = NDArray[Any]
T = TypeVar("T")

RECORD_TYPES: dict[str, type] = {}
RECORD_TAGS: dict[type, str] = {}


@dataclass_transform(frozen_default=True, eq_default=False)
def record(tag: str) -> Callable[[type[T]], type[T]]:
    """Make a class a frozen dataclass, stored in studies under `tag`.

    The tag and the field names are part of the study format: a new field needs a default.
    Fields hold arrays, numbers, text, paths, tuples, dicts with text keys and other records.
    """

    def declare(cls: type[T]) -> type[T]:
        if RECORD_TYPES.get(tag, cls).__module__ != cls.__module__:
            raise TypeError(f"There is a result type with the tag {tag!r} already.")
        frozen = dataclass(frozen=True, eq=False)(cls)
        RECORD_TYPES[tag], RECORD_TAGS[frozen] = frozen, tag
        return frozen

    return declare
