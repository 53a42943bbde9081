"""FIF files changed byte by byte, as other programs leave them. No product code is used."""

import struct

HEADER = struct.Struct(">iiii")
NOTHING, PART_NAME = 108, 118


def tags(content):
    """The position, kind, type and length of each tag, in the order of the disk."""
    at = 0
    while at < len(content):
        kind, code, length, _ = HEADER.unpack_from(content, at)
        yield at, kind, code, length
        at += HEADER.size + length


def blank(path, unwanted):
    content = bytearray(path.read_bytes())
    for at, kind, _, _ in tags(content):
        if kind == unwanted:
            struct.pack_into(">i", content, at, NOTHING)
    path.write_bytes(content)


def scrambled(content, by):
    """The same file with all but two tags in reverse on the disk, amid remains of deleted ones.

    They are found `by` the "chain" or the "directory" alone.
    """
    old = list(tags(content))
    out, places = bytearray(content[: old[2][0]]), {0: 0, 1: old[1][0]}
    for number, (at, _, _, length) in reversed(list(enumerate(old))[2:]):
        out += HEADER.pack(300, 4, 4, -1) + bytes(4)
        places[number] = len(out)
        out += content[at : at + HEADER.size + length]
    pointer = -1
    if by == "chain":
        for number, at in places.items():
            struct.pack_into(">i", out, at + 12, places.get(number + 1, -1))
    else:
        entries = [HEADER.pack(*tag[1:], places[number]) for number, tag in enumerate(old)]
        directory, pointer = b"".join([*entries, HEADER.pack(-1, -1, -1, -1)]), len(out)
        out += HEADER.pack(102, 32, len(directory), -1) + directory
    struct.pack_into(">i", out, places[1] + HEADER.size, pointer)
    return bytes(out)


def with_blocks(*blocks):
    """A file of empty blocks. A tuple is a block followed by those in it."""

    def packed(block):
        kind, *inner = block if isinstance(block, tuple) else (block,)
        start, end = (HEADER.pack(tag, 3, 4, 0) + kind.to_bytes(4) for tag in (104, 105))
        return start + b"".join(map(packed, inner)) + end

    start = HEADER.pack(100, 31, 20, 0) + bytes(20) + HEADER.pack(101, 3, 4, 0) + b"\xff" * 4
    return start + b"".join(map(packed, blocks)) + HEADER.pack(NOTHING, 0, 0, -1)
