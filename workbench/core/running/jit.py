"""The decorator for numba kernels.

Importing numba is slow, so kernels live in modules of their own, imported on first use.
numba's cache misses changes in other files: a kernel calls only kernels of its own module.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core.caching import FunctionCache, IndexDataCacheFile, UserProvidedCacheLocator
from numba.core.runtime import rtsys

from workbench.core.running.jit_cache import kernel_cache_folder, shared_kernel_folder
from workbench.core.running.stand_ins import stand_in

F = TypeVar("F", bound=Callable[..., Any])

# Everything of fast-math but its assumption that no value is NaN or infinite.
_REORDERING = {"nsz", "arcp", "contract", "afn", "reassoc"}


class SourceLocator(UserProvidedCacheLocator):
    """A locator that ties numba's cache to a kernel's source file.

    In a frozen program numba watches only the executable, and misses edits to a plugin.
    """

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._source = Path(file)

    def get_source_stamp(self) -> bytes:
        return hashlib.sha256(self._source.read_bytes()).digest()


class _CacheFiles(IndexDataCacheFile):
    """One kernel's files, which several processes may write at once.

    numba numbers them and writes the index first, so a reader could get another type's code.
    """

    def save(self, key: Any, code: Any) -> None:
        digest = hashlib.sha256(repr([self._version, self._source_stamp, key]).encode())
        name = self._data_name(int(digest.hexdigest()[:12], 16))
        self._save_data(name, code)
        self._save_index(self._load_index() | {key: name})


class _TwoCaches(FunctionCache):
    """The user's cache, and behind it the installation's, which may be read-only."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        own, stamp = Path(self.cache_path), self._impl.locator.get_source_stamp()
        self._cache_file, self._shared_file = (
            _CacheFiles(str(folder), self._impl.filename_base, stamp)
            for folder in (own, shared_kernel_folder() / own.name)
        )

    def saved(self, signature: Any, context: Any) -> Any:
        key = self._index_key(signature, context.codegen())
        for files in (self._cache_file, self._shared_file):
            with suppress(OSError):
                if (code := files.load(key)) is not None:
                    return code
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._py_func.__module__.startswith("workbench."):
            # Ours need only numba's runtime. The rest of its compiler takes 0.15 s to load.
            rtsys.initialize(context)
        else:
            context.refresh()
        code = self.saved(signature, context)
        return code and self._impl.rebuild(context, code)


def _prepare_cache() -> bool:
    folder = numba.config.CACHE_DIR or str(kernel_cache_folder())
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    # numba rereads its settings from the environment whenever it compiles.
    os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder
    if getattr(sys, "frozen", False):
        locators = f"{__name__}.SourceLocator,UserWideCacheLocator"
        os.environ["NUMBA_CACHE_LOCATOR_CLASSES"] = numba.config.CACHE_LOCATOR_CLASSES = locators
    return True


_CAN_CACHE = _prepare_cache()


def kernel(function: F) -> F:
    """Compile a serial function that releases the interpreter lock, cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(nogil=True, fastmath=_REORDERING, error_model="numpy")(function)
    if _CAN_CACHE:
        compiled._cache = _TwoCaches(function)
    load_or_compile = compiled._compile_for_args

    def choose(*arguments: Any) -> Any:
        """numba calls what this returns, whenever it has no code in memory for these types."""
        if (other := stand_in(function)) is not None:
            types = tuple(map(compiled.typeof_pyval, arguments))
            if not is_cached(compiled, types):
                return other
        return load_or_compile(*arguments)

    compiled._compile_for_args = choose
    return cast(F, compiled)


def is_cached(compiled: Any, signature: tuple[Any, ...]) -> bool:
    """Return whether a kernel can be loaded for these types, without compiling."""
    return _CAN_CACHE and compiled._cache.saved(signature, compiled.targetctx) is not None


def instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call LLVM code: `function` returns a signature and what emits the code."""
    return cast(Callable[..., Any], numba.extending.intrinsic(function))


def inlined(function: F) -> F:
    """Compile a helper into the kernels that call it, so that their loops still vectorise."""
    return cast(F, numba.njit(inline="always", fastmath=_REORDERING, error_model="numpy")(function))
