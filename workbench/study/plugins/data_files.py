"""The files beside a plugin's source, which count in its results' keys as the source does."""

import hashlib
import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

from workbench.core.errors import FileError
from workbench.core.feedback import aside
from workbench.io.files.digests import digest

_NO_DATA = shutil.ignore_patterns(
    *("*.py", "*.pyi", "tests", "README*"),
    *(".*", "__pycache__", "*.py[co]", "*.nb[ci]", "*.egg-info", "*.dist-info"),
    *("*.log", "*~", "Thumbs.db", "desktop.ini"),
)


def data_digest(location: Path | None) -> str:
    """Return a digest of the names and contents of a plugin's data files; "" if it has none."""
    found, seen = {}, set()
    for parent, folders, names in os.walk(location, followlinks=True) if location else ():
        seen.add(os.path.realpath(parent))
        left_out = _NO_DATA(parent, folders + names)
        inner = sorted(set(folders) - left_out)
        folders[:] = [name for name in inner if os.path.realpath(Path(parent, name)) not in seen]
        for file in (Path(parent, name) for name in set(names) - left_out):
            with suppress(OSError, FileError), aside():  # The plugin cannot read it either.
                if file.is_file():
                    found[Path(os.path.relpath(file, location)).as_posix()] = digest([file])
    return hashlib.sha256(json.dumps(found, sort_keys=True).encode()).hexdigest() if found else ""
