"""The start of the program's own process, where Python's collector is ours to set.

Importing makes some 300,000 objects that last, and searching them for garbage again and again
would take a quarter of a short command's time.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

_RARELY = 1000


@contextmanager
def _without_compiling() -> Iterator[None]:
    """Fit with numpy where a kernel is not compiled yet, and compile it for the next time."""
    from workbench.core.dipoles.uncompiled import FOR_ONE_FIT
    from workbench.core.running.stand_ins import standing_in
    from workbench.diagnostics.compiling import compile_afterwards

    with standing_in(FOR_ONE_FIT) as used:
        yield
    if used:
        compile_afterwards({name.rpartition(".")[0] for name in used})


def main() -> int:
    gc.disable()
    from workbench import api, cli

    gc.freeze()
    gc.enable()
    if not sys.argv[1:] or sys.argv[1] not in api.STEPS:
        return cli.main()
    # A step imports more as it goes. Young garbage, which holds the arrays, is collected as usual.
    gc.set_threshold(*gc.get_threshold()[:2], _RARELY)
    with _without_compiling() if sys.argv[1] == "fit-dipole" else nullcontext():
        status = cli.main()
    gc.freeze()  # Or Python searches it all again as it ends.
    return status
