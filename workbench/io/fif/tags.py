"""The tags of a FIF file, in the order that the file gives them. No other module parses them.

That order need not be the one on the disk: a program that edits a file in place appends its new
tags, links them into the chain and writes a new directory.
"""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from workbench.core.errors import FileError
from workbench.io.files.access import cut_short

DIRECTORY_POINTER, DIRECTORY, BLOCK_START, BLOCK_END = 101, 102, 104, 105

# Kind, type and length; then in a tag where the next one is, and in the directory where it is.
_HEADER = struct.Struct(">iiii")
_FILE_ID, ID_TYPE, _ID_BYTES, _INTEGER_TYPE = 100, 31, 20, 3
_ADJACENT, _LAST = 0, -1


class Tag(NamedTuple):
    """A tag of a `kind` whose content, of the type `code`, is `length` bytes at `position`."""

    kind: int
    code: int
    length: int
    position: int

    def content(self, file: IO[bytes]) -> bytes:
        file.seek(self.position)
        return file.read(self.length)

    def integer(self, file: IO[bytes]) -> int:
        file.seek(self.position)
        return int.from_bytes(file.read(min(self.length, 4)), "big", signed=True)

    def text(self, file: IO[bytes]) -> str:
        return self.content(file).partition(b"\0")[0].decode("latin-1")


def starts_as_fif(file: IO[bytes]) -> bool:
    return file.read(12) == _HEADER.pack(_FILE_ID, ID_TYPE, _ID_BYTES, 0)[:12]


def may_hold_block(content: bytes, block: int) -> bool:
    """Return whether a file's `content` may hold the block.

    The search is quick, and never misses a block that is there.
    """
    return _HEADER.pack(BLOCK_START, _INTEGER_TYPE, 4, _ADJACENT) + block.to_bytes(4) in content


def tags_of(file: IO[bytes], size: int, path: Path) -> Iterator[Tag]:
    """Return the file's tags: by its directory if it has one, as mne goes, else along the chain.

    `file` holds the `size` unzipped bytes of `path`, and may be read between two tags. Raises a
    `FileError` if a tag lies outside it, or if the tags run in a circle.
    """
    directory = _directory(file, size, path)
    return _listed(directory, size, path) if directory else _chained(file, size, path)


def _tag_at(file: IO[bytes], position: int, size: int, path: Path) -> tuple[Tag, int]:
    """The tag, and where the next one is."""
    file.seek(position)
    if len(header := file.read(_HEADER.size)) < _HEADER.size:
        raise cut_short(path)
    kind, code, length, following = _HEADER.unpack(header)
    start = position + _HEADER.size
    if length < 0 or start + length > size or following < _LAST:
        raise cut_short(path)
    return Tag(kind, code, length, start), following or start + length


def _directory(file: IO[bytes], size: int, path: Path) -> bytes:
    following = _tag_at(file, 0, size, path)[1]
    if not 0 < following < size:
        return b""
    pointer = _tag_at(file, following, size, path)[0]
    if pointer.kind != DIRECTORY_POINTER or not 0 < (position := pointer.integer(file)) < size:
        return b""
    directory = _tag_at(file, position, size, path)[0]
    if directory.kind != DIRECTORY or directory.length % _HEADER.size:
        raise _damaged(path, "its directory is not where it says")
    return directory.content(file)


def _listed(directory: bytes, size: int, path: Path) -> Iterator[Tag]:
    seen = set()
    for kind, code, length, position in _HEADER.iter_unpack(directory):
        if kind == _LAST:
            continue
        if min(position, length) < 0 or position + _HEADER.size + length > size:
            raise cut_short(path)
        if position in seen:
            raise _damaged(path, "its directory lists a tag twice")
        seen.add(position)
        yield Tag(kind, code, length, position + _HEADER.size)


def _chained(file: IO[bytes], size: int, path: Path) -> Iterator[Tag]:
    position, depth, targets = 0, 0, set()
    while position != _LAST and (position != size or depth > 0):
        tag, position = _tag_at(file, position, size, path)
        if position != tag.position + tag.length:
            if position in targets:
                raise _damaged(path, "its tags run in a circle")
            targets.add(position)
        depth += (tag.kind == BLOCK_START) - (tag.kind == BLOCK_END)
        yield tag


def _damaged(path: Path, fault: str) -> FileError:
    return FileError(f"{path} is damaged: {fault}. Copy it again from its source.")


def adjacent_header(kind: int, code: int, length: int) -> bytes:
    """Return what precedes the `length` bytes of a tag that the next one follows directly."""
    return _HEADER.pack(kind, code, length, _ADJACENT)


def packed(tags: Iterable[tuple[int, int, bytes]]) -> bytes:
    """Return the bytes of a file of these tags, each a kind, a type and a content.

    It has no directory.
    """
    kept = [
        (kind, code, _LAST.to_bytes(4, signed=True) if kind == DIRECTORY_POINTER else content)
        for kind, code, content in tags
        if kind != DIRECTORY
    ]
    return b"".join(
        _HEADER.pack(kind, code, len(content), _LAST if count == len(kept) else _ADJACENT) + content
        for count, (kind, code, content) in enumerate(kept, 1)
    )
