"""The zip file of a packed study: plain files, and a list of their SHA-256 checksums."""

import hashlib
import io
import json
import os
import re
import shutil
import stat
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO

from workbench.core.errors import FileError
from workbench.core.feedback import progress
from workbench.io.files.access import reading

MANIFEST = "packed-study.json"
ENDING = ".study.zip"
FORMAT_VERSION = 1
MOST_FILES = 100_000
MOST_BYTES = 1 << 42
MOST_EXPANSION = 100
# The other methods are expanded without a bound on memory.
BOUNDED_METHODS = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}
_MOST_INDEX_BYTES = 1 << 25
_SMALL_BYTES, _SMALL_ARRAYS = 1 << 26, 1 << 30
_BLOCK = 1 << 20
_WHAT = "a packed study"


class _Guarded(io.BufferedReader):
    """zipfile reads its whole index at once, before the entries can be counted."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size and size > _MOST_INDEX_BYTES:
            raise _too_large(Path(self.name), f"{_MOST_INDEX_BYTES >> 20} MiB of names")
        return super().read(size)


def _too_large(path: Path, limit: str) -> FileError:
    return FileError(f"{path} is past the limit of {limit}. Copy the study's folder instead.")


def is_packed(path: Path) -> bool:
    """Return whether the file is a packed study, by its name or its content.

    Any other zip file may hold DICOM.
    """
    if path.suffix.lower() != ".zip" or not path.is_file():
        return False
    if path.name.lower().endswith(ENDING):
        return True
    with (
        suppress(FileError),
        reading(path, _WHAT),
        _Guarded(io.FileIO(path)) as file,
        zipfile.ZipFile(file) as zipped,
    ):
        return MANIFEST in zipped.namelist()
    return False


def check_expansion(path: Path) -> None:
    """Refuse a result such as .npz, a zip file, if it would unpack to too much in memory."""
    if not path.is_file() or path.suffix.lower() == ".zip":
        return
    with _Guarded(io.FileIO(path)) as file:
        if file.read(4) != b"PK\x03\x04":
            return
        with zipfile.ZipFile(file) as zipped:
            entries = zipped.infolist()
    most = max(MOST_EXPANSION * path.stat().st_size, _SMALL_ARRAYS)
    unusual = {entry.compress_type for entry in entries} - BOUNDED_METHODS
    if unusual or sum(entry.file_size for entry in entries) > most:
        raise FileError(
            f"{path} may unpack to over {MOST_EXPANSION} times its size. Write it again with "
            "MEG Workbench."
        )


def _is_plain(name: str) -> bool:
    """Whether the name stays inside the folder, on any system."""
    if re.search(r"[\\\0\ud800-\udfff]|(^|/).:" + "|:" * (os.name == "nt"), name):
        return False
    return all(part.strip(". ") for part in name.split("/"))


def _copier(total: int) -> Callable[[IO[bytes], IO[bytes]], str]:
    """Copies streams of `total` bytes in all, with progress, and gives each one's checksum."""
    done = 0

    def copy(source: IO[bytes], target: IO[bytes]) -> str:
        nonlocal done
        digest = hashlib.sha256()
        while block := source.read(_BLOCK):
            progress(min(done / max(total, 1), 1.0))
            digest.update(block)
            done += target.write(block)
        return digest.hexdigest()

    return copy


def _check_size(path: Path, count: int, total: int) -> None:
    if count > MOST_FILES:
        raise _too_large(path, f"{MOST_FILES:,} files")
    if total > MOST_BYTES:
        raise _too_large(path, f"{MOST_BYTES >> 40} TiB")


def write_archive(files: Mapping[str, Path], path: Path) -> None:
    """Write `files`, given by their names in the archive, into a zip file.

    Samples hardly shrink, so none is compressed.
    """
    for name, file in files.items():
        if not _is_plain(name) or name == MANIFEST:
            raise FileError(f"An archive cannot hold a file named as {str(file)!r}. Rename it.")
    sizes = {name: file.stat().st_size for name, file in files.items()}
    _check_size(Path(path.name), len(files) + 1, sum(sizes.values()))
    copy, checksums = _copier(sum(sizes.values())), {}
    with zipfile.ZipFile(path, "w") as zipped:
        for name, file in files.items():
            entry = zipfile.ZipInfo.from_file(file, name, strict_timestamps=False)
            if not os.access(file, os.R_OK):
                raise FileError(f"{file} cannot be read: permission denied.")
            with file.open("rb") as source, zipped.open(entry, "w", force_zip64=True) as target:
                checksums[name] = copy(source, target)
        manifest = {"format": FORMAT_VERSION, "sha256": checksums}
        zipped.writestr(MANIFEST, json.dumps(manifest, indent=1))


def extract_archive(path: Path, folder: Path) -> None:
    """Write the files into an empty `folder`. The index is checked before any is written."""
    with reading(path, _WHAT), _Guarded(io.FileIO(path)) as file, zipfile.ZipFile(file) as zipped:
        entries = _checked_entries(path, zipped)
        checksums = _checksums(path, zipped, entries)
        total = sum(entry.file_size for entry in entries.values())
        if total > (free := shutil.disk_usage(folder).free):
            raise FileError(
                f"{path} needs {total / 1e9:.2f} GB, and {free / 1e9:.2f} GB are free. "
                "Unpack it on another disk."
            )
        copy = _copier(total)
        for name, expected in checksums.items():
            target = folder.joinpath(*PurePosixPath(name).parts)
            with zipped.open(entries[name]) as source:
                try:
                    target.parent.mkdir(parents=True, exist_ok=True)
                    with target.open("xb") as written:
                        checksum = copy(source, written)
                        written.flush()
                        os.fsync(written.fileno())
                except OSError as error:
                    raise FileError(
                        f"{name!r} of {path} cannot be written: {error.strerror or error}."
                    ) from error
            if checksum != expected:
                raise _altered(path, f"{name!r} does not have its checksum")


def _altered(path: Path, sign: str) -> FileError:
    return FileError(f"{path} is damaged or was altered: {sign}. Pack the study again.")


def _checked_entries(path: Path, zipped: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """zipfile reads no more of an entry than the size in the index, so those sizes bind."""
    listed = zipped.infolist()
    total = sum(entry.file_size for entry in listed)
    _check_size(path, len(listed), total)
    if total > max(MOST_EXPANSION * path.stat().st_size, _SMALL_BYTES):
        raise _too_large(path, f"{MOST_EXPANSION} times its size when unpacked")
    entries = {}
    for entry in listed:
        name = entry.filename.removesuffix("/")
        if not _is_plain(name):
            raise _altered(path, f"{name!r} leads outside the study")
        if stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR):
            raise _altered(path, f"{name!r} is a link or a device")
        if entry.flag_bits & 1:
            raise FileError(f"{path} needs a password. Extract it, and open the folder.")
        if entry.compress_type not in BOUNDED_METHODS:
            raise _altered(path, f"{name!r} is compressed in an unusual way")
        if name in entries:
            raise _altered(path, f"{name!r} is in it twice")
        if not entry.is_dir():
            entries[name] = entry
    return entries


def _checksums(
    path: Path, zipped: zipfile.ZipFile, entries: Mapping[str, zipfile.ZipInfo]
) -> dict[str, str]:
    if MANIFEST not in entries:
        raise FileError(
            f"{path} is not a packed study: it has no {MANIFEST}. Extract it with another program."
        )
    if entries[MANIFEST].file_size > _MOST_INDEX_BYTES:
        raise _too_large(path, f"{_MOST_INDEX_BYTES >> 20} MiB of names")
    with zipped.open(MANIFEST) as file:
        manifest = json.loads(file.read(entries[MANIFEST].file_size))
    if manifest["format"] > FORMAT_VERSION:
        raise FileError(f"{path} was packed by a newer MEG Workbench. Update the program.")
    checksums: dict[str, str] = manifest["sha256"]
    if odd := sorted(checksums.keys() ^ (entries.keys() - {MANIFEST})):
        raise _altered(path, f"{odd[0]!r} is {'missing' if odd[0] in checksums else 'not listed'}")
    return checksums
