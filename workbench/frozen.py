"""The start of the desktop bundle, whose executable also has to stand in for Python's.

It lies outside `cli`, so that a worker process starts with nothing imported, as it does in Python.
"""

import multiprocessing
import os
import runpy
import sys
from collections.abc import MutableMapping


def restore_environment(environment: MutableMapping[str, str]) -> None:
    """Keep the bundle's libraries from the programs that it starts, such as a PDF viewer."""
    if original := environment.pop("LD_LIBRARY_PATH_ORIG", ""):
        environment["LD_LIBRARY_PATH"] = original
    else:
        environment.pop("LD_LIBRARY_PATH", None)
    # Our own workers must then set the path up again.
    environment["PYINSTALLER_RESET_ENVIRONMENT"] = "1"


def run_as_python(arguments: list[str]) -> bool:
    """Serve `-c CODE` and `-m MODULE`, by which `sys.executable` is called. False otherwise."""
    if len(arguments) < 2 or arguments[0] not in ("-c", "-m"):
        return False
    option, target, *rest = arguments
    sys.argv = [option, *rest]
    if option == "-c":
        exec(compile(target, "<string>", "exec"), {"__name__": "__main__"})
    else:
        runpy.run_module(target, run_name="__main__", alter_sys=True)
    return True


def main() -> int:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # Started from the menu on Windows.
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
    if sys.platform == "linux":
        restore_environment(os.environ)
    multiprocessing.freeze_support()  # In a worker process, this does not return.
    if run_as_python(sys.argv[1:]):
        return 0
    from workbench.launch import main as command

    return command()
