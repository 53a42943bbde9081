"""Whether 3D can be drawn."""

import threading
from functools import cache

from workbench.diagnostics.opengl import probe

_LOCK = threading.Lock()
_probe = cache(probe)


def is_available() -> bool:
    """Takes a moment the first time: call it off the GUI thread."""
    with _LOCK:
        return _probe().available
