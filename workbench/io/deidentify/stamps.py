"""The computer's hardware address and the time of writing, which mne puts into a FIF file."""

import gzip
import mmap
import re
import shutil
from pathlib import Path

from workbench.io.fif_outline import is_fif
from workbench.io.files import is_zipped

_ID_TAG = rb"\x00\x00\x00\x1f\x00\x00\x00\x14.{8}"
"""From the type and the length of an ID up to the address, which the time follows."""
_ADDRESS = slice(20, 28)
_NO_STAMP = bytes(12) + b"\x7f\xff\xff\xff"
"""No address, and the time that stands for none."""


def remove_stamps(path: Path) -> None:
    """Blank them in a file that has just been written. Other kinds of file have none."""
    if not is_fif(path):
        return
    if not is_zipped(path):
        return _blank(path)
    plain = path.with_name(f"{path.name}.plain")
    with gzip.open(path) as packed, plain.open("wb") as file:
        shutil.copyfileobj(packed, file)
    _blank(plain)
    with (
        plain.open("rb") as file,
        path.open("wb") as target,
        gzip.GzipFile("", "wb", 2, target, mtime=0) as packed,
    ):
        shutil.copyfileobj(file, packed)
    plain.unlink()


def _blank(path: Path) -> None:
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
        own = re.compile(_ID_TAG + b"(?=%b)" % re.escape(content[_ADDRESS]), re.DOTALL)
        for at in [found.end() for found in own.finditer(content)]:
            content[at : at + len(_NO_STAMP)] = _NO_STAMP
