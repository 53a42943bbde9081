"""Giving back the memory of a study that has been closed."""

import ctypes
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

R = TypeVar("R")

_clearers: list[Callable[[], None]] = []


def record_cache(size: int) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Return an `lru_cache` for a module's function of records, which `release_memory` empties.

    Its keys hold whole results, and those of a closed study are never asked for again.
    """

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        cached = lru_cache(size)(function)
        _clearers.append(cached.cache_clear)
        return cached

    return decorate


def release_memory() -> None:
    for clear in _clearers:
        clear()
    # glibc keeps freed arrays in each thread's arena, where other threads cannot use them.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
