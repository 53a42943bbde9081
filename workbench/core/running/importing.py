"""Importing on first use, from several threads.

Python locks each module apart. Two threads that enter a package at different modules can each hold
what the other needs: one then gets a module that is half made, or a deadlock error. SciPy and numba
both fail so. Here threads take turns at each package.
"""

import sys
import threading
from typing import Any

# Two packages that import each other could wait for ever. After this long, Python's rules decide.
_PATIENCE = 30.0
_turns: dict[str, threading.Lock] = {}


class _Entered(threading.local):
    def __init__(self) -> None:
        self.packages: set[str] = set()


_entered = _Entered()


def import_in_turn() -> None:
    """Make one thread at a time import the modules of any one package, from this call on.

    This changes the whole process, so it is for the program's own and not for a user's Python.
    """
    # Both the import statement and import_module call this, the first only for a new module.
    machinery: Any = sys.modules["_frozen_importlib"]
    usual = machinery._find_and_load
    if usual.__module__ == __name__:
        return

    def find_and_load(name: str, *others: Any) -> Any:
        package = name.partition(".")[0]
        if name in sys.modules or package in _entered.packages:
            return usual(name, *others)
        turn = _turns.setdefault(package, threading.Lock())
        is_ours = turn.acquire(timeout=_PATIENCE)
        try:
            _entered.packages.add(package)
            return usual(name, *others)
        finally:
            _entered.packages.discard(package)
            if is_ours:
                turn.release()

    machinery._find_and_load = find_and_load
