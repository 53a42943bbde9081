"""A step for the tests of `run_apart`. Only their child process registers it."""

import os
import time
from pathlib import Path
from typing import Literal

from workbench import api


@api.step("Errand")
def errand(what: Literal["answer", "refuse", "die", "linger"], note: Path) -> api.Table:
    """Write the process's number to `note`, and then do `what`."""
    note.write_text(str(os.getpid()))
    print("A library's chatter.")
    api.progress(0.5)
    api.warn("Have a look.")
    if what == "refuse":
        raise api.InputError("The slices are too thick.")
    if what == "die":
        os._exit(1)
    if what == "linger":
        time.sleep(600)
    return api.Table(("process",), ((os.getpid(),),))
