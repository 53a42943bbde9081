"""What an average's data set holds beside the mean: its standard error, and its noise covariance.

The errors are a second aspect, as in the vendor's files. mne reads and writes only the first.
As data sets of their own, they would appear among the averages in other programs, under the same
names. The covariance is mne's own block, which `mne.read_cov` finds.
"""

import gzip
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from pathlib import Path

from workbench.io.fif.outline import COVARIANCE_BLOCK, EVOKED_BLOCK, walked
from workbench.io.fif.tags import BLOCK_END, BLOCK_START, packed
from workbench.io.files.access import is_zipped

_ASPECT_BLOCKS, _ASPECT_KIND, _STANDARD_ERROR = (105, 120), 210, 101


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


def _parsed(path: Path) -> _Node:
    stack = [_Node(0, 0, b"")]
    with walked(path) as (file, tags):
        for tag in tags:
            stack[-1].children.append(_Node(tag.kind, tag.code, tag.content(file)))
            if tag.kind == BLOCK_START:
                stack.append(stack[-1].children[-1])
            elif tag.kind == BLOCK_END and len(stack) > 1:
                stack.pop()
    return stack[0]


def _packed(root: _Node) -> bytes:
    return packed((tag.kind, tag.code, tag.content) for tag in root.walk())


def _errors(data_set: _Node) -> list[_Node]:
    return [
        aspect
        for aspect in data_set.blocks(*_ASPECT_BLOCKS)
        if any(tag.kind == _ASPECT_KIND and tag.value == _STANDARD_ERROR for tag in aspect.children)
    ]


def attach(path: Path, covariances: Mapping[int, Path]) -> None:
    """Move each data set that is a standard error into the data set before it, and give averages,
    by their numbers, the `covariances` in those plain files."""
    zipped, root = is_zipped(path), _parsed(path)
    for parent in list(root.walk()):
        data_sets = parent.blocks(EVOKED_BLOCK)
        for average, following in pairwise(data_sets):
            if errors := _errors(following):
                average.children[-1:-1] = errors
                parent.children = [each for each in parent.children if each is not following]
    for number, average in enumerate(_data_sets(root)):
        if number in covariances:
            stored = _parsed(covariances[number])
            average.children[-1:-1] = stored.blocks(COVARIANCE_BLOCK)
    path.write_bytes(gzip.compress(_packed(root), 2, mtime=0) if zipped else _packed(root))


def _data_sets(root: _Node) -> list[_Node]:
    return [each for node in root.walk() for each in node.blocks(EVOKED_BLOCK)]


def copy_covariances(path: Path, folder: Path) -> dict[int, Path]:
    """Write each covariance in a plain file's data sets to a file in `folder`, by their numbers."""
    root, found = _parsed(path), {}
    header = list(takewhile(lambda each: not each.children, root.children))
    for number, data_set in enumerate(_data_sets(root)):
        if blocks := data_set.blocks(COVARIANCE_BLOCK):
            found[number] = folder / f"{number}-cov.fif"
            found[number].write_bytes(_packed(_Node(0, 0, b"", [*header, blocks[0]])))
    return found


def copy_errors(path: Path, copy: Path) -> bool:
    """Copy a plain file, with each attached error in its average's place. False if it has none."""
    root, found = _parsed(path), False
    for data_set in _data_sets(root):
        first = next(iter(data_set.blocks(*_ASPECT_BLOCKS)), None)
        if (errors := _errors(data_set)) and errors[0] is not first:
            data_set.children = [errors[0] if e is first else e for e in data_set.children]
            found = True
    if found:
        copy.write_bytes(_packed(root))
    return found
