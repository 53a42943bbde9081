"""The table of the types that each kernel is called with, and compiling from it.

A line has a module, a kernel and its arguments: `float64` is a number, `float64[2C]` a C-ordered
matrix (A is any layout), `float64[2C!]` a read-only one, and `( int64 int64 )` a tuple.
"""

import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from workbench import places

_PLUGINS = "plugins."
_WORD = re.compile(r"(\w+)(?:\[(\d)([ACF])(!?)\])?")


class KernelUse(NamedTuple):
    """One line of the table. A bundled plugin's `module` is named as in a checkout."""

    module: str
    name: str
    arguments: str


def table_file() -> Path:
    return places.resource("kernel-types.txt")


def kernel_uses() -> list[KernelUse]:
    lines = table_file().read_text("utf-8").splitlines()
    return [KernelUse(*line.split(maxsplit=2)) for line in lines if line and line[0] != "#"]


def spelling(kind: Any) -> str:
    """Return a numba type, or a tuple of them, in the table's words."""
    from numba import types

    if isinstance(kind, tuple):
        return " ".join(map(spelling, kind))
    if isinstance(kind, types.BaseTuple):
        return f"( {spelling(tuple(kind))} )"
    if isinstance(kind, types.Array):
        return f"{kind.dtype}[{kind.ndim}{kind.layout}{'' if kind.mutable else '!'}]"
    return str(kind)


def _types(words: Iterator[str]) -> Iterator[Any]:
    from numba import types

    for word in words:
        if word == ")":
            return
        if word == "(":
            yield types.BaseTuple.from_types(tuple(_types(words)))
        elif found := _WORD.fullmatch(word):
            name, rank, layout, fixed = found.groups()
            plain = types.boolean if name == "bool" else getattr(types, name)
            yield types.Array(plain, int(rank), layout, bool(fixed)) if rank else plain
        else:
            raise ValueError(f"{word} is not a type.")


def signature(arguments: str) -> tuple[Any, ...]:
    """Return the numba types that `spelling` made `arguments` of."""
    return tuple(_types(iter(arguments.split())))


def kernel_module(name: str) -> ModuleType:
    if name.startswith(_PLUGINS):
        from workbench.study.plugins.finding import find_all, make_importable

        _, plugin, inner = name.split(".", 2)
        found = next(each for each in find_all() if each.name == plugin)  # Bundled ones lead.
        make_importable(found)
        name = f"{found.module}.{inner}"
    return import_module(name)


def is_compiled(use: KernelUse) -> bool:
    from workbench.core.running.jit import is_cached

    return is_cached(getattr(kernel_module(use.module), use.name), signature(use.arguments))


def make_ready(use: KernelUse) -> bool:
    """Load a kernel from the cache, or else compile it. Returns whether it had to be compiled."""
    kernel = getattr(kernel_module(use.module), use.name)
    before = kernel.stats.cache_misses.total()
    kernel.compile(signature(use.arguments))
    return bool(kernel.stats.cache_misses.total() > before)
