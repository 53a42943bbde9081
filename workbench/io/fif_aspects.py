"""What an average's data set holds beside the mean: its standard error, and its noise covariance.

The errors are a second aspect, as in the vendor's files. mne reads and writes only the first.
As data sets of their own, they would appear among the averages in other programs, under the same
names. The covariance is mne's own block, which `mne.read_cov` finds.
"""

import gzip
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from pathlib import Path

from workbench.io.fif_outline import COVARIANCE_BLOCK, EVOKED_BLOCK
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


def attach(path: Path, covariances: Mapping[int, Path]) -> None:
    """Move each data set that is a standard error into the data set before it, and give averages,
    by their numbers, the `covariances` in those plain files."""
    zipped = is_zipped(path)
    root = _parsed(gzip.decompress(path.read_bytes()) if zipped else path.read_bytes())
    for parent in list(root.walk()):
        data_sets = parent.blocks(EVOKED_BLOCK)
        for average, following in pairwise(data_sets):
            if errors := _errors(following):
                average.children[-1:-1] = errors
                parent.children = [each for each in parent.children if each is not following]
    for number, average in enumerate(_data_sets(root)):
        if number in covariances:
            stored = _parsed(covariances[number].read_bytes())
            average.children[-1:-1] = stored.blocks(COVARIANCE_BLOCK)
    path.write_bytes(gzip.compress(_packed(root), 2, mtime=0) if zipped else _packed(root))


def _data_sets(root: _Node) -> list[_Node]:
    return [each for node in root.walk() for each in node.blocks(EVOKED_BLOCK)]


def copy_covariances(path: Path, folder: Path) -> dict[int, Path]:
    """Write each covariance in a plain file's data sets to a file in `folder`, by their numbers."""
    root, found = _parsed(path.read_bytes()), {}
    header = list(takewhile(lambda each: not each.children, root.children))
    for number, data_set in enumerate(_data_sets(root)):
        if blocks := data_set.blocks(COVARIANCE_BLOCK):
            found[number] = folder / f"{number}-cov.fif"
            found[number].write_bytes(_packed(_Node(0, 0, b"", [*header, blocks[0]])))
    return found


def copy_errors(path: Path, copy: Path) -> bool:
    """Copy a plain file, with each attached error in its average's place. False if it has none."""
    root, found = _parsed(path.read_bytes()), False
    for data_set in _data_sets(root):
        first = next(iter(data_set.blocks(*_ASPECT_BLOCKS)), None)
        if (errors := _errors(data_set)) and errors[0] is not first:
            data_set.children = [errors[0] if e is first else e for e in data_set.children]
            found = True
    if found:
        copy.write_bytes(_packed(root))
    return found
