"""The decorator for numba kernels.

Importing numba is slow, so kernels live in `*_kernels` modules that are imported on first use.
numba's cache misses changes in other files: a kernel calls only kernels of its own module.
"""

import os
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import platformdirs

from workbench import __version__

F = TypeVar("F", bound=Callable[..., Any])

# Everything of fast-math but its assumption that no value is NaN or infinite.
_REORDERING = {"nsz", "arcp", "contract", "afn", "reassoc"}


def _prepare_cache() -> bool:
    folder = numba.config.CACHE_DIR or str(
        platformdirs.user_cache_path("meg-workbench", appauthor=False) / __version__ / "numba"
    )
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    # numba rereads its settings from the environment whenever it compiles.
    os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder
    return True


_CAN_CACHE = _prepare_cache()


def kernel(function: F) -> F:
    """Compile a serial function that releases the interpreter lock, cached on disk."""
    compiler = numba.njit(nogil=True, cache=_CAN_CACHE, fastmath=_REORDERING, error_model="numpy")
    return cast(F, compiler(function))


def inlined(function: F) -> F:
    """Compile a helper into the kernels that call it, so that their loops still vectorise."""
    return cast(F, numba.njit(inline="always", fastmath=_REORDERING, error_model="numpy")(function))
