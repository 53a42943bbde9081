"""What a FIF file holds and whether it is whole, without reading its data.

mne opens a file that was cut short as if it were complete, and tells kinds apart by name only.
"""

import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, cast

from workbench.core.errors import FileError
from workbench.io.fif.kinds import FifKind, kind_of
from workbench.io.fif.tags import BLOCK_END, BLOCK_START, Tag, starts_as_fif, tags_of
from workbench.io.fif.text import from_fif
from workbench.io.files.access import cut_short, is_zipped, reading, unzipped_size
from workbench.io.files.unzipped_copies import opened_unzipped

RAW_BLOCKS = {102, 112, 119}
EVOKED_BLOCK, COVARIANCE_BLOCK, EVENTS_BLOCK = 104, 355, 361

# These say nothing of their own: the root, a measurement, processed data, mne's, corrections.
_WRAPPERS = {999, 100, 103, 350, 500}
_POINTS_BLOCK, _REFERENCE_BLOCK, _BAD_CHANNELS_BLOCK = 107, 118, 359
_ROLE, _PART_NUMBER, _PART_NAME = 115, 117, 118
_PREVIOUS, _NEXT = 1, 2
_ASPECT_KIND, _TRANSFORM, DATA_BUFFER, _FRAME, _NAME_LIST = 210, 222, 300, 3506, 3507
_WORTH_A_COPY = 1 << 23


@dataclass
class FifOutline:
    """The structure of a FIF file.

    `blocks` are all that occur, and `top_blocks` those that are no part of another thing.

    `buffers` has the position, length in bytes and type code of each run of raw samples. `bads` are
    as the file spells them; mne drops those that differ from a channel's own name. The parts of a
    split file are numbered from 0. One that is linked by its number alone has its usual name here.
    """

    kind: FifKind = FifKind.UNKNOWN
    blocks: set[int] = field(default_factory=set)
    top_blocks: set[int] = field(default_factory=set)
    buffers: list[tuple[int, int, int]] = field(default_factory=list)
    bads: list[str] = field(default_factory=list)
    previous_part: str | None = None
    next_part: str | None = None
    previous_number: int | None = None
    next_number: int | None = None


def _open(path: Path) -> IO[bytes]:
    return cast(IO[bytes], gzip.open(path)) if is_zipped(path) else path.open("rb", buffering=0)


def is_fif(path: Path) -> bool:
    with _open(path) as file:
        return starts_as_fif(file)


@contextmanager
def walked(path: Path) -> Iterator[tuple[IO[bytes], Iterator[Tag]]]:
    """Yield the file's unzipped content and its tags.

    A long gzipped file is walked several times and then read, so it is unzipped once.
    """
    is_long = is_zipped(path) and path.stat().st_size > _WORTH_A_COPY
    try:
        with opened_unzipped(path) if is_long else _open(path) as opened:
            file = cast(IO[bytes], opened)
            size = unzipped_size(path) if isinstance(file, gzip.GzipFile) else file.seek(0, 2)
            yield file, tags_of(file, size, path)
    except EOFError:
        raise cut_short(path) from None


def outline(path: Path) -> FifOutline:
    """Walk the tags, and raise a `FileError` if the file ends before they do."""
    found, has_transform, points_frame = FifOutline(), False, None
    aspects: set[int] = set()
    link: dict[int, Tag] = {}
    # Each open block, and whether what it holds is at the top.
    within = [(0, True)]
    with walked(path) as (file, tags):
        for tag in tags:
            block, is_top = within[-1]
            if tag.kind == BLOCK_START:
                found.blocks.add(block := tag.integer(file))
                within.append((block, is_top and block in _WRAPPERS))
                if is_top and block not in _WRAPPERS:
                    found.top_blocks.add(block)
            elif tag.kind == BLOCK_END and len(within) > 1:
                if within.pop()[0] == _REFERENCE_BLOCK:
                    _note_link(found, link, file, path.name)
                    link = {}
            elif block == _REFERENCE_BLOCK:
                link[tag.kind] = tag
            elif tag.kind == DATA_BUFFER and block in RAW_BLOCKS:
                found.buffers.append((tag.position, tag.length, tag.code))
            elif tag.kind == _NAME_LIST and block == _BAD_CHANNELS_BLOCK:
                found.bads = found.bads or tag.text(file).split(":")
            elif tag.kind == _ASPECT_KIND:
                aspects.add(tag.integer(file))
            elif tag.kind == _TRANSFORM:
                has_transform |= is_top
            elif tag.kind == _FRAME and block == _POINTS_BLOCK:
                points_frame = tag.integer(file)
    found.kind = kind_of(found.top_blocks, aspects, has_transform, points_frame)
    return found


def holds(path: Path, kind: FifKind) -> bool:
    """Return whether `path` is a FIF file of that kind.

    One that cannot be read is not; its reader will say why.
    """
    with suppress(FileError), reading(path, "a FIF file"):
        return is_fif(path) and outline(path).kind is kind
    return False


def _note_link(found: FifOutline, link: dict[int, Tag], file: IO[bytes], own_name: str) -> None:
    role = link[_ROLE].integer(file) if _ROLE in link else None
    number = link[_PART_NUMBER].integer(file) if _PART_NUMBER in link else None
    stored = link[_PART_NAME].text(file) if _PART_NAME in link else ""
    name = from_fif(stored.replace("\\", "/").rpartition("/")[2])
    if role == _NEXT:
        found.next_number = number
        found.next_part = name or part_name(own_name, 1 if number is None else number)
    elif role == _PREVIOUS:
        found.previous_number = number
        found.previous_part = name or part_name(own_name, number or 0)


def part_name(name: str, number: int) -> str:
    """Return the usual name of the part `number`, by the `name` of any other part."""
    if re.search(r"_split-\d+", name):
        return re.sub(r"_split-\d+", f"_split-{number + 1:02}", name)
    suffix = f"-{number}" if number > 0 else ""
    return re.sub(r"(?:-\d+)?(\.fif(?:\.gz)?)?$", rf"{suffix}\1", name, count=1, flags=re.I)
