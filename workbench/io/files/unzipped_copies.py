"""Plain copies of gzipped recordings, in which each read would otherwise unzip all before it."""

import gzip
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import cast

from workbench.io.files.access import unzipped_size
from workbench.io.files.digests import Stamp

_MOST_KEPT = 4
_lock = threading.Lock()
_copies: dict[tuple[Path, Stamp], BufferedIOBase | None] = {}


def _copy(path: Path) -> BufferedIOBase | None:
    """It has no name, so it goes with the process, however that ends. None if there is no room."""
    with ExitStack() as on_failure:
        try:
            copy = on_failure.enter_context(tempfile.TemporaryFile(buffering=0))
            size = unzipped_size(path, copy)
        except OSError:
            return None
        if copy.tell() != size:  # An unbuffered write may stop short.
            return None
        on_failure.pop_all()
    return cast(BufferedIOBase, copy)


@contextmanager
def opened_unzipped(path: Path) -> Iterator[BufferedIOBase]:
    """Yield the content of the gzipped file, for this thread alone."""
    key = path, Stamp.of(path)
    with _lock:
        copy = _copies[key] = _copies.pop(key) if key in _copies else _copy(path)
        if len(_copies) > _MOST_KEPT and (oldest := _copies.pop(next(iter(_copies)))):
            oldest.close()
        if copy:
            yield copy
            return
    with gzip.open(path) as file:
        yield file
