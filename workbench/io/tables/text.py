"""Text files, in whichever encoding and with whichever line ends they were saved."""

import codecs
from pathlib import Path

from workbench.core.errors import FileError
from workbench.core.feedback import warn

_LARGEST_TEXT, MOST_LINES = 200_000_000, 2_000_000
_DOCUMENTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf", b"%PDF-")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _legacy_text(content: bytes) -> str:
    """Windows-1252; but a few stray bytes in UTF-8 do not garble the rest."""
    text = content.decode("utf-8", "surrogateescape")
    strays = len(text) - len(text.encode("utf-8", "ignore").decode())
    if len(text) - len(text.encode("ascii", "ignore")) < 2 * strays:
        return content.decode("cp1252", "replace")
    letters = bytes(range(128, 256)).decode("cp1252", "replace")
    return text.translate(dict(enumerate(letters, 0xDC80)))


def read_text(path: Path) -> str:
    """Decode UTF-8, or UTF-16 or -32 by its mark; anything else as Windows-1252, with a warning."""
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
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2] and len(content) % 2 == 0:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = _legacy_text(content.removeprefix(codecs.BOM_UTF8))
        if "\0" not in text.rstrip("\0"):
            warn(
                f"{path.name} is not UTF-8, and was taken for Windows-1252. If letters look wrong, "
                "save it as UTF-8."
            )
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise FileError(f"{path} is not a text file.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MOST_LINES:
        raise FileError(f"{path} is past the limit of {MOST_LINES:,} lines. Split it.")
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n")  # Joined files have a mark each.
