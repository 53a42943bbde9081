"""Whether 3D can be drawn. A broken driver aborts the process that asks, so another one asks."""

import subprocess
import sys
import threading
from functools import cache

_PROBE = """
from PySide6.QtGui import QGuiApplication, QOffscreenSurface, QOpenGLContext, QSurfaceFormat
application = QGuiApplication([])
wanted = QSurfaceFormat()
wanted.setRenderableType(QSurfaceFormat.OpenGL)
wanted.setVersion(3, 2)
wanted.setProfile(QSurfaceFormat.CoreProfile)
context, surface = QOpenGLContext(), QOffscreenSurface()
context.setFormat(wanted)
surface.setFormat(wanted)
surface.create()
works = context.create() and context.makeCurrent(surface) and context.format().version() >= (3, 2)
raise SystemExit(0 if works and application.platformName() != "offscreen" else 1)
"""
_LOCK = threading.Lock()


@cache
def _probe() -> bool:
    try:
        return (
            subprocess.run(
                [sys.executable, "-c", _PROBE], capture_output=True, timeout=30
            ).returncode
            == 0
        )
    except (OSError, subprocess.TimeoutExpired):
        return False


def is_available() -> bool:
    """Takes a moment the first time: call it off the GUI thread."""
    with _LOCK:
        return _probe()
