"""Standard errors as a second aspect of an average's data set, where the vendor's files have them.

mne reads and writes only the first aspect. As data sets of their own, the errors would appear
among the averages in other programs, under the same names.
"""

import gzip
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from workbench.io.fif_outline import EVOKED_BLOCK
from workbench.io.files import is_zipped

_HEADER = struct.Struct(">iiii")
_DIRECTORY_POINTER, _DIRECTORY, _BLOCK_START, _BLOCK_END, _ASPECT_KIND = 101, 102, 104, 105, 210
_ASPECT_BLOCKS, _STANDARD_ERROR, _LAST_TAG = (105, 120), 101, -1


@dataclass
class _Node:
    """A tag, or a block: then `value` is its kind, and its end is the last of its `children`."""

    kind: int
    code: int
    content: bytes
    children: list["_Node"] = field(default_factory=list)

    @property
    def value(self) -> int:
        return int.from_bytes(self.content[:4], "big")

    def blocks(self, *kinds: int) -> list["_Node"]:
        return [each for each in self.children if each.children and each.value in kinds]

    def walk(self) -> Iterator["_Node"]:
        for child in self.children:
            yield child
            yield from child.walk()


def _parsed(data: bytes) -> _Node:
    """Without the directory, whose positions would no longer hold."""
    stack, position = [_Node(0, 0, b"")], 0
    while position + _HEADER.size <= len(data):
        kind, code, length, following = _HEADER.unpack_from(data, position)
        end = position + _HEADER.size + max(length, 0)
        content = b"\xff" * 4 if kind == _DIRECTORY_POINTER else data[position + _HEADER.size : end]
        if kind != _DIRECTORY:
            stack[-1].children.append(_Node(kind, code, content))
        if kind == _BLOCK_START:
            stack.append(stack[-1].children[-1])
        elif kind == _BLOCK_END and len(stack) > 1:
            stack.pop()
        if following < 0 or 0 < following <= position:
            break
        position = following or end
    return stack[0]


def _packed(root: _Node) -> bytes:
    tags = list(root.walk())
    return b"".join(
        _HEADER.pack(tag.kind, tag.code, len(tag.content), _LAST_TAG if tag is tags[-1] else 0)
        + tag.content
        for tag in tags
    )


def _errors(data_set: _Node) -> list[_Node]:
    return [
        aspect
        for aspect in data_set.blocks(*_ASPECT_BLOCKS)
        if any(tag.kind == _ASPECT_KIND and tag.value == _STANDARD_ERROR for tag in aspect.children)
    ]


def attach_errors(path: Path) -> None:
    """Move each data set that is a standard error into the data set before it."""
    zipped = is_zipped(path)
    root = _parsed(gzip.decompress(path.read_bytes()) if zipped else path.read_bytes())
    for parent in list(root.walk()):
        data_sets = parent.blocks(EVOKED_BLOCK)
        for average, following in pairwise(data_sets):
            if errors := _errors(following):
                average.children[-1:-1] = errors
                parent.children = [each for each in parent.children if each is not following]
    path.write_bytes(gzip.compress(_packed(root), 2, mtime=0) if zipped else _packed(root))


def copy_errors(path: Path, copy: Path) -> bool:
    """Copy a plain file, with each attached error in its average's place. False if it has none."""
    root, found = _parsed(path.read_bytes()), False
    for data_set in [each for node in root.walk() for each in node.blocks(EVOKED_BLOCK)]:
        first = next(iter(data_set.blocks(*_ASPECT_BLOCKS)), None)
        if (errors := _errors(data_set)) and errors[0] is not first:
            data_set.children = [errors[0] if e is first else e for e in data_set.children]
            found = True
    if found:
        copy.write_bytes(_packed(root))
    return found
