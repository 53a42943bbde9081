"""The computer's hardware address and the time of writing, which mne puts into a FIF file."""

import gzip
import shutil
from pathlib import Path

from workbench.io.fif.outline import is_fif
from workbench.io.fif.tags import ID_TYPE, tags_of
from workbench.io.files.access import is_zipped

_VERSION_BYTES = 4
_NO_STAMP = bytes(12) + b"\x7f\xff\xff\xff"
"""What follows an ID's version: no address, and the time that stands for none."""


def remove_stamps(path: Path) -> None:
    """Blank the stamps of a FIF file that has just been written. Other kinds of file have none."""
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
    with path.open("r+b") as file:
        for tag in list(tags_of(file, path.stat().st_size, path)):
            if tag.code == ID_TYPE:
                file.seek(tag.position + _VERSION_BYTES)
                file.write(_NO_STAMP)
