"""Text files, in whichever encoding and with whichever line ends they were saved."""

import math
from pathlib import Path

import charset_normalizer

from workbench.core.errors import FileError
from workbench.core.feedback import note

_LARGEST_TEXT, MOST_LINES = 200_000_000, 2_000_000
_DOCUMENTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf", b"%PDF-")
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]


def decoded(content: bytes, name: str) -> str:
    """Return the text of UTF-8, of UTF-16 or -32 with its mark, or of Windows-1252.

    The last comes with a warning, and other bytes are refused. `name` is what these call them.
    """
    # The library's statistics take the "°" of a short UTF-8 file for "Â°". With a sample of one
    # byte and no threshold, it goes by the mark and by which encoding fits all the bytes.
    match = charset_normalizer.from_bytes(
        content,
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        cp_isolation=_ENCODINGS,
        preemptive_behaviour=False,
    ).best()
    if match is None or "\0" in (text := str(match).rstrip("\0\x1a")):
        raise FileError(f"{name} is not a text file in a known encoding. Save it as UTF-8.")
    if match.encoding == "cp1252":
        note(
            f"{name} is not UTF-8, and was taken for Windows-1252. If letters look wrong, "
            "save it as UTF-8."
        )
    return text


def read_text(path: Path) -> str:
    """Return a file's `decoded` text, with "\\n" for each line end."""
    if path.stat().st_size > _LARGEST_TEXT:
        raise FileError(f"{path} is too large for a text table (over 200 MB).")
    if not path.is_file():
        raise FileError(f"{path} is a folder or a device. Give a text file.")
    content = path.read_bytes()
    if content.startswith(_DOCUMENTS):
        raise FileError(
            f"{path} is a workbook, a document or an archive, not plain text. Save it as text: "
            "a table as CSV UTF-8."
        )
    text = decoded(content, path.name).replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MOST_LINES:
        raise FileError(f"{path} is past the limit of {MOST_LINES:,} lines. Split it.")
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n")  # Joined files have a mark each.
