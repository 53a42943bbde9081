"""`meg-workbench SCRIPT.py`: run a script with the program's own Python and libraries."""

import runpy
import sys
import traceback
from pathlib import Path

from workbench.core.errors import FileError, WorkbenchError
from workbench.io.files.access import check_readable


def run_script(path: Path, arguments: list[str]) -> int:
    """Run the script as `python` would, and return the exit code. Its own faults are printed."""
    check_readable(path)
    if path.is_dir():
        raise FileError(f"{path} is a folder, not a script.")
    file, before = str(path.absolute()), (sys.argv, sys.path[:])
    sys.argv = [file, *arguments]
    sys.path.insert(0, str(path.resolve().parent))
    try:
        runpy.run_path(file, run_name="__main__")
    except (WorkbenchError, BrokenPipeError):
        raise
    except Exception as error:
        trace = error.__traceback__
        while trace and trace.tb_frame.f_code.co_filename != file:
            trace = trace.tb_next
        traceback.print_exception(type(error), error, trace)
        return 1
    finally:
        sys.argv, sys.path[:] = before
    return 0
