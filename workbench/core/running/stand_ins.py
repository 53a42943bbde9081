"""Doing without the compiler in a short process, whose kernels are not compiled yet.

Results are the same but for rounding. A study needs them bit for bit, and so never does this.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

# After so many seconds, about what compiling takes, a kernel's work is worth the compiler.
_PATIENCE = 0.5
_offered: dict[str, Callable[..., Any] | None] = {}
_spent: defaultdict[str, float] = defaultdict(float)


@contextmanager
def standing_in(
    functions: Mapping[str, Callable[..., Any] | None],
) -> Iterator[Mapping[str, float]]:
    """Let `functions` do the work of the kernels of those full names; None is a kernel's source.

    This holds for all threads. It yields the seconds of those that were used.
    """
    _spent.clear()
    _offered.update(functions)
    try:
        yield _spent
    finally:
        _offered.clear()


def stand_in(source: Callable[..., Any]) -> Callable[..., Any] | None:
    """Return what may be called in place of compiling `source`, if anything."""
    name = f"{source.__module__}.{source.__name__}"
    if name not in _offered or _spent.get(name, 0) > _PATIENCE:
        return None
    function = _offered[name] or source

    def timed(*arguments: Any) -> Any:
        begin = time.thread_time()
        with np.errstate(all="ignore"):  # As in a kernel.
            result = function(*arguments)
        _spent[name] += time.thread_time() - begin
        return result

    return timed
