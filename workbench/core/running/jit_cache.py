"""Where compiled kernels are kept. This imports no numba, so that anyone may ask."""

import os
from pathlib import Path

import platformdirs

from workbench import __version__


def kernel_cache_folder() -> Path:
    usual = platformdirs.user_cache_path("meg-workbench", appauthor=False) / __version__ / "numba"
    return Path(os.environ.get("NUMBA_CACHE_DIR") or usual)


def shared_kernel_folder() -> Path:
    """Return the installation's own cache, which every user reads and only its owner fills."""
    return Path(__file__).parents[2] / "__pycache__" / "kernels"
