"""4D, KIT and Artemis123 files, told by their content, and FIL files, told by their names."""

import os
import struct
from pathlib import Path

_KIT_ENTRY_BYTES = 16
_4D_POSITION_MASK, _4D_MARK = 0x7FFFFFFF, b"Bts"
_ARTEMIS_MARK = b"<start main header>"
FIL_ENDINGS = {
    "header": "_meg.json",
    "channels": "_channels.tsv",
    "positions": "_positions.tsv",
    "frame": "_coordsystem.json",
}


def _bytes_of(path: Path, position: int, count: int) -> bytes:
    """Empty if they cannot be had. A negative `position` counts from the end."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            file.seek(position, os.SEEK_END if position < 0 else os.SEEK_SET)
            return file.read(count)
    except (OSError, ValueError, OverflowError):
        return b""


def is_kit(path: Path) -> bool:
    """Return whether the file is a KIT recording.

    A KIT file begins with its directory, whose first entry describes the directory itself.
    """
    if path.suffix.lower() in (".sqd", ".con"):
        return True
    if len(start := _bytes_of(path, 0, 20)) < 20:
        return False
    offset, size, room, count, following = struct.unpack("<5I", start)
    return (offset, size) == (0, _KIT_ENTRY_BYTES) and 10 < count <= room <= following // size


def is_4d(path: Path) -> bool:
    """Return whether the file is a 4D run, which ends with the position of its header."""
    if len(end := _bytes_of(path, -8, 8)) < 8:
        return False
    stored = int.from_bytes(end)
    places = (-(-each // 8) * 8 for each in (stored, stored & _4D_POSITION_MASK))
    return any(_bytes_of(path, place + 2, len(_4D_MARK)) == _4D_MARK for place in places)


def runs_of_4d(folder: Path) -> list[Path]:
    named = sorted(folder.glob("[ce],rf*"))
    return named or (
        sorted(filter(is_4d, folder.iterdir())) if any(folder.glob("*config*")) else []
    )


def artemis_samples(path: Path) -> Path | None:
    """Return the .bin file of the Artemis123 recording whose samples or header `path` names."""
    if path.suffix not in (".bin", ".txt"):
        return None
    is_header = _ARTEMIS_MARK in _bytes_of(path.with_suffix(".txt"), 0, 64)
    return path.with_suffix(".bin") if is_header else None


def fil_samples(path: Path) -> Path | None:
    """Return the X_meg.bin of the FIL recording whose samples or tables `path` names."""
    for ending in FIL_ENDINGS.values():
        if path.name.endswith(ending):
            samples = path.with_name(path.name.removesuffix(ending) + "_meg.bin")
            return samples if samples.is_file() else None
    return path if path.name.endswith("_meg.bin") and not artemis_samples(path) else None


def runs_of_fil(folder: Path) -> list[Path]:
    return sorted(filter(fil_samples, folder.glob("[!.]*_meg.bin")))


def runs_of_artemis(folder: Path) -> list[Path]:
    return sorted(filter(artemis_samples, folder.glob("*.bin")))
