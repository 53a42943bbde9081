"""What draws 3D. A broken driver aborts the process that asks, so another one asks."""

import os
import subprocess
import sys
from typing import NamedTuple

_MARK = "OpenGL answer: "
_PROBE = f"""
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
works = works and application.platformName() != "offscreen"
if works:
    version, renderer = map(context.functions().glGetString, (0x1F02, 0x1F01))
    print({_MARK!r}, version, " on ", renderer, sep="")
else:
    print({_MARK!r}, "the display (", application.platformName(), ") lacks OpenGL 3.2", sep="")
raise SystemExit(0 if works else 1)
"""
_PATIENCE = 30


class OpenGL(NamedTuple):
    """The state of OpenGL.

    `detail` names the version and the renderer, or says why there is none.
    """

    available: bool
    detail: str


def lacks_display() -> bool:
    return sys.platform.startswith("linux") and not any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    )


def probe() -> OpenGL:
    if lacks_display():
        return OpenGL(False, "there is no display")
    try:
        done = subprocess.run(
            # Python would otherwise import from the folder where the user stands.
            [sys.executable, "-c", _PROBE],
            env=os.environ | {"PYTHONSAFEPATH": "1"},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_PATIENCE,
        )
    except subprocess.TimeoutExpired:
        return OpenGL(False, f"the driver did not answer in {_PATIENCE} s")
    except OSError as error:
        return OpenGL(False, f"the probe did not start: {error.strerror}")
    answer = done.stdout.partition(_MARK)[2].partition("\n")[0]
    complaints = [line for line in done.stderr.splitlines() if line.strip()]
    # Python's traceback ends with its cause, and Qt's complaint starts with it.
    complaint = complaints[-1 if "Traceback" in done.stderr else 0] if complaints else ""
    detail = answer or complaint or f"the probe ended with status {done.returncode}"
    return OpenGL(done.returncode == 0, detail)
