"""Keeping what was used last, and giving back the memory of a study that has been closed."""

import ctypes
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Generic, TypeVar

from workbench.core.feedback import collecting_warnings, warn

K = TypeVar("K")
R = TypeVar("R")

_clearers: list[Callable[[], None]] = []


class RecentlyUsed(Generic[K, R]):
    """The `capacity` values that were used last, by key, for any thread.

    It serves where `lru_cache` cannot: where a value is looked for without being computed.
    """

    def __init__(self, capacity: int = sys.maxsize) -> None:
        self.capacity, self._lock = capacity, threading.Lock()
        self._values: OrderedDict[K, R] = OrderedDict()

    def __len__(self) -> int:
        return len(self._values)

    def __contains__(self, key: K) -> bool:
        return key in self._values

    def get(self, key: K) -> R | None:
        """Return the value, if it is kept. This counts as a use."""
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
            return self._values.get(key)

    def keep(self, key: K, value: R) -> None:
        with self._lock:
            self._values[key] = value
            self._values.move_to_end(key)
            while len(self._values) > self.capacity:
                self._values.popitem(last=False)

    def drop_oldest(self) -> R:
        """Forget the value that has gone unused for longest, and return it."""
        with self._lock:
            return self._values.popitem(last=False)[1]

    def clear(self) -> None:
        with self._lock:
            self._values.clear()


def record_cache(size: int) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Return an `lru_cache` for a module's function of records, which `release_memory` empties.

    Its keys hold whole results, and those of a closed study are never asked for again.
    """

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        cached = lru_cache(size)(function)
        _clearers.append(cached.cache_clear)
        return cached

    return decorate


def warning_again(make: Callable[..., R], size: int) -> Callable[..., R]:
    """Return `make` with an `lru_cache`. Each call gives the warnings that the first did."""

    @lru_cache(size)
    def made(*arguments: Hashable) -> tuple[R, list[str]]:
        with collecting_warnings() as said:
            return make(*arguments), said

    def recalled(*arguments: Hashable) -> R:
        result, said = made(*arguments)
        for each in said:
            warn(each)
        return result

    return recalled


def empty_caches() -> None:
    for clear in _clearers:
        clear()


def release_memory() -> None:
    empty_caches()
    # glibc keeps freed arrays in each thread's arena, where other threads cannot use them.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
