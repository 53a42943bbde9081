"""Starting this program's Python again, also from the bundle."""

import os
import subprocess
import sys

_WINDOWS_FLAGS = ("CREATE_NO_WINDOW", "BELOW_NORMAL_PRIORITY_CLASS")


def start_serving(module: str, **variables: str) -> subprocess.Popen[bytes]:
    """Return a new process that calls `serve()` of `module`, with pipes to and from it."""
    program, environment = [sys.executable], os.environ | variables
    if not getattr(sys, "frozen", False):
        program.append("-P")
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    return subprocess.Popen(
        [*program, "-c", f"from {module} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        creationflags=sum(getattr(subprocess, name, 0) for name in _WINDOWS_FLAGS),
    )
