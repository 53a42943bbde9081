"""The checks by which a record refuses arrays of the wrong shape and lengths in the wrong unit."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np

from workbench.core.errors import ContractError

_CHECKING = ContextVar("checking", default=True)
# A head's points in mm or cm are beyond this many metres, and a fit that ran away is not.
_FURTHEST = 3.0


@contextmanager
def unchecked() -> Iterator[None]:
    """Let records be made as they are given. What a study has saved must open."""
    token = _CHECKING.set(False)
    try:
        yield
    finally:
        _CHECKING.reset(token)


def refuse(record: object, field: str, fault: str) -> None:
    """Raise an `InputError` that names the record's field and its `fault`."""
    if _CHECKING.get():
        raise ContractError(f"{type(record).__name__}.{field} {fault}")


def check_shapes(record: object, sizes: Mapping[str, int] | None = None, /, **shapes: str) -> None:
    """Refuse a record whose fields do not have these shapes, with an `InputError`.

    Call it in `__post_init__`, as `check_shapes(self, names="signals", values="signals, times")`.
    A shape lists its axes, each a number or a name. A name has one length throughout: that in
    `sizes`, or else that of the first field to have it. A tuple counts by its length, and a field
    that is None is passed over.
    """
    known = dict(sizes or {})
    for field, shape in shapes.items():
        if (value := getattr(record, field)) is None:
            continue
        axes = _axes(shape)
        if len(axes) == 1 and isinstance(value, tuple | list | range):
            found: tuple[int, ...] = (len(value),)
        elif isinstance(value, np.ndarray):
            found = value.shape
        else:
            return refuse(record, field, f"must be an array ({shape}), not {type(value).__name__}.")
        if fault := shape_fault(found, shape, known):
            return refuse(record, field, fault)


def shape_fault(found: tuple[int, ...], shape: str, known: dict[str, int]) -> str:
    """Return how `found` differs from `shape`, in words, or "". `known` learns the new lengths."""
    axes = _axes(shape)
    learnt = dict(known)
    if len(found) == len(axes) and all(
        size == (axis if isinstance(axis, int) else learnt.setdefault(axis, size))
        for axis, size in zip(axes, found, strict=True)
    ):
        known |= learnt
        return ""
    wanted = ", ".join(f"{known[e]} {e}" if e in known else str(e) for e in axes)
    is_transposed = len(found) == len(axes) == 2 and all(
        size == (axis if isinstance(axis, int) else known.get(axis, size))
        for axis, size in zip(axes, found[::-1], strict=True)
    )
    given, hint = ", ".join(map(str, found)), " Transpose it." * is_transposed
    return f"has the shape ({given}), where ({wanted}) is needed.{hint}"


@cache
def _axes(shape: str) -> tuple[str | int, ...]:
    parts = (part.strip() for part in shape.split(","))
    return tuple(int(part) if part.isdigit() else part for part in parts)


def check_rate(record: object) -> None:
    """Refuse a record whose `sfreq` is no rate."""
    if not 0 < (rate := getattr(record, "sfreq")) < math.inf:  # noqa: B009
        refuse(record, "sfreq", f"is {rate:g}. Give the samples in a second, in Hz.")


def check_metres(record: object, field: str) -> None:
    """Refuse a record whose positions (n, 3) all lie much too far away to be metres."""
    xyz = getattr(record, field)
    if isinstance(xyz, np.ndarray) and xyz.ndim == 2 and xyz.size:
        sampled = np.abs(xyz[:: max(len(xyz) // 64, 1)]).max(axis=1)
        if np.count_nonzero(sampled > _FURTHEST) > 0.9 * len(sampled):
            size = np.nanmedian(sampled)
            refuse(record, field, f"lies {size:.3g} m from the origin. Give it in metres, not mm.")
