"""What a FIF file holds and whether it is whole, from its tag headers alone.

mne opens a file that was cut short as if it were complete, and tells kinds apart by name only.
"""

import gzip
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, cast

from workbench.io.fif_text import from_fif
from workbench.io.files import cut_short, is_zipped, unzipped_size
from workbench.io.unzipped_copies import opened_unzipped

RAW_BLOCKS = {102, 112, 119}
EVOKED_BLOCK, BEM_BLOCK, PROJECTION_BLOCK, COVARIANCE_BLOCK, EVENTS_BLOCK = 104, 310, 313, 355, 361
TRANSFORM_TAG = 222
TRANSFORM_FILE_BLOCKS = {107, 350}
"""Beside its transform, such a file may hold the digitised points and a note of its origin."""

_HEADER = struct.Struct(">iiii")
_FILE_ID, _BLOCK_START, _BLOCK_END, _REFERENCE_ROLE, _REFERENCE_NAME = 100, 104, 105, 115, 118
_PREVIOUS, _NEXT = 1, 2
_LAST_TAG, _DATA_BUFFER = -1, 300
_BAD_CHANNELS_BLOCK, _NAME_LIST = 359, 3507
_WORTH_A_COPY = 1 << 23


@dataclass
class Outline:
    """`buffers` has the position, length in bytes and type code of each run of raw samples.

    `bads` are as the file spells them; mne drops those that differ from a channel's own name.
    """

    blocks: set[int] = field(default_factory=set)
    tags: set[int] = field(default_factory=set)
    buffers: list[tuple[int, int, int]] = field(default_factory=list)
    bads: list[str] = field(default_factory=list)
    previous_part: str | None = None
    next_part: str | None = None


def _open(path: Path) -> IO[bytes]:
    return cast(IO[bytes], gzip.open(path)) if is_zipped(path) else path.open("rb", buffering=0)


def is_fif(path: Path) -> bool:
    with _open(path) as file:
        return file.read(12) == struct.pack(">iii", _FILE_ID, 31, 20)


@contextmanager
def _walked(path: Path) -> Iterator[IO[bytes]]:
    """A long gzipped file is walked several times and then read, so it is unzipped once."""
    is_long = is_zipped(path) and path.stat().st_size > _WORTH_A_COPY
    try:
        with opened_unzipped(path) if is_long else _open(path) as file:
            yield cast(IO[bytes], file)
    except EOFError:
        raise cut_short(path) from None


def outline(path: Path) -> Outline:
    """Walk the tags, and raise a `FileError` if the file ends before they do."""
    found, depth, position, role, block = Outline(), 0, 0, 0, 0
    with _walked(path) as file:
        size = unzipped_size(path) if isinstance(file, gzip.GzipFile) else file.seek(0, 2)
        while position < size or depth > 0:
            file.seek(position)
            header = file.read(_HEADER.size)
            if len(header) < _HEADER.size:
                raise cut_short(path)
            kind, code, length, following = _HEADER.unpack(header)
            end = position + _HEADER.size + length
            if length < 0 or end > size or following < _LAST_TAG:
                raise cut_short(path)
            found.tags.add(kind)
            if kind == _DATA_BUFFER:
                found.buffers.append((end - length, length, code))
            elif kind == _BLOCK_START:
                found.blocks.add(block := int.from_bytes(file.read(4), "big"))
            elif kind == _NAME_LIST and block == _BAD_CHANNELS_BLOCK:
                found.bads, block = found.bads or file.read(length).decode("latin-1").split(":"), 0
            elif kind == _REFERENCE_ROLE:
                role = int.from_bytes(file.read(4), "big")
            elif kind == _REFERENCE_NAME and role in (_PREVIOUS, _NEXT):
                name = file.read(length).decode("latin-1").replace("\\", "/").rpartition("/")[2]
                setattr(found, "next_part" if role == _NEXT else "previous_part", from_fif(name))
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            if following == _LAST_TAG or 0 < following <= position:
                break
            position = following or end
    return found
