"""The start of the program's own process, where Python's collector is ours to set.

Importing makes some 300,000 objects that last, and searching them for garbage again and again
would take a quarter of a short command's time.
"""

import gc
import sys

_RARELY = 1000


def main() -> int:
    gc.disable()
    from workbench import api, cli

    gc.freeze()
    gc.enable()
    if not sys.argv[1:] or sys.argv[1] not in api.STEPS:
        return cli.main()
    # A step imports more as it goes. Young garbage, which holds the arrays, is collected as usual.
    gc.set_threshold(*gc.get_threshold()[:2], _RARELY)
    status = cli.main()
    gc.freeze()  # Or Python searches it all again as it ends.
    return status
