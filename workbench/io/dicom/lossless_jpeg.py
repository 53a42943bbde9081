"""Grey-scale lossless JPEG (ITU-T T.81, Annex H), in which hospital archives often keep MRIs.

Of pydicom's two decoders for it, one is under the GPL, and the other ends the process on a
damaged file.
"""

import re
import struct

import numpy as np

from workbench.core.data import Array

_FRAME, _HUFFMAN, _SCAN, _RESTART_INTERVAL = 0xC3, 0xC4, 0xDA, 0xDD
_MARKER = re.compile(rb"\xff+([^\xff])")
_RESTART = re.compile(rb"\xff+[\xd0-\xd7]")
_END_OF_SCAN = re.compile(rb"\xff+[^\x00\xd0-\xd7\xff]")


def _huffman_tables(segment: bytes) -> dict[int, Array]:
    """By number, the code's length and its category (65536, 2) for any next 16 bits."""
    tables = {}
    while segment:
        lengths = np.repeat(np.arange(1, 17), list(segment[1:17]))
        categories = np.frombuffer(segment, np.uint8, len(lengths), 17)
        shares = 1 << (16 - lengths)
        if shares.sum() > 1 << 16 or categories.max() > 16:
            raise ValueError("its JPEG code table is impossible")
        table = tables[segment[0] & 15] = np.zeros((1 << 16, 2), np.uint8)
        table[: shares.sum()] = np.repeat(np.column_stack([lengths, categories]), shares, axis=0)
        segment = segment[17 + len(lengths) :]
    return tables


def decoded(stream: bytes, rows: int, columns: int) -> Array:
    """Return the image (rows, columns) as unsigned 16-bit numbers.

    A damaged one is a `ValueError`.
    """
    from workbench.io.dicom.lossless_jpeg_kernels import decode_rows

    segments, tables, at = dict[int, bytes](), dict[int, Array](), 2
    while _SCAN not in segments:
        if not (marker := _MARKER.match(stream, at)):
            raise ValueError("its JPEG header is broken")
        kind, start = marker[1][0], marker.end()
        at = start + int.from_bytes(stream[start : start + 2], "big")
        segments[kind] = stream[start + 2 : at]
        if kind == _HUFFMAN:
            tables |= _huffman_tables(segments[kind])
    if len(segments.get(_FRAME, b"")) != 9 or len(segments[_SCAN]) != 6:
        raise ValueError("its JPEG image is not lossless and grey")
    precision, *shape = struct.unpack_from(">BHH", segments[_FRAME])
    _, _, table, predictor, _, shift = segments[_SCAN]
    interval, rest = divmod(int.from_bytes(segments.get(_RESTART_INTERVAL, b""), "big"), columns)
    is_known = table >> 4 in tables and 1 <= predictor <= 7 and shift < precision <= 16
    if shape != [rows, columns] or rest or not is_known:
        raise ValueError("its JPEG header is inconsistent")
    end = _END_OF_SCAN.search(stream, at)
    runs, interval = _RESTART.split(stream[at : end.start() if end else None]), interval or rows
    if len(runs) * interval < rows:
        raise ValueError("its JPEG image ends early")
    image, first = np.zeros((rows, columns), np.uint16), 1 << (precision - shift - 1)
    for row, run in zip(range(0, rows, interval), runs, strict=False):
        coded = np.frombuffer(run.replace(b"\xff\0", b"\xff"), np.uint8)
        used = decode_rows(coded, tables[table >> 4], predictor, first, image[row : row + interval])
        # Damage shows as a bad code, or as more bytes or fewer than the pixels take.
        if not max(len(coded) - 2, 0) <= used <= len(coded):
            raise ValueError("its JPEG image is broken")
    return image << shift
